"""Names for the arrays that pass between modules, each with its shape.

A batch has its lanes last. A *lane* is one of the many points that a kernel computes at once.
"""

from typing import Annotated, TypeAlias

import jax
import numpy as np

States = Annotated[np.ndarray, "float (states, lanes)"]
Parameters = Annotated[np.ndarray, "float (axes, lanes): only the parameters that vary"]
Jacobians = Annotated[np.ndarray, "float (states, states, lanes)"]
Indices = Annotated[np.ndarray, "int (lanes,): numbers of cells, tasks or lanes"]
Mask = Annotated[np.ndarray, "bool (lanes,)"]

# For a record that is built from one kind of array and reaches its reader as the other, as the
# arguments and the results of a kernel do.
AnyArray: TypeAlias = np.ndarray | jax.Array

Device: TypeAlias = jax.Device
