"""Names for the arrays that pass between modules, each with its shape.

A batch has its lanes last. A *lane* is one of the many points that a kernel computes at once.
"""

from typing import Annotated, Any, TypeAlias, TypeVar

import jax
import numpy as np

States = Annotated[np.ndarray, "float (states, lanes)"]
Parameters = Annotated[np.ndarray, "float (axes, lanes): only the parameters that vary"]
Indices = Annotated[np.ndarray, "int (lanes,): numbers of cells, tasks or lanes"]
Mask = Annotated[np.ndarray, "bool (lanes,)"]

# An argument of a kernel, which the host makes with NumPy and the kernel reads with JAX.
AnyArray: TypeAlias = np.ndarray | jax.Array
# For a function that answers in the kind of array that it is given.
Array = TypeVar("Array", np.ndarray, jax.Array)
# A result of a kernel. Inside the kernel it is one lane's scalar, or nested lists of scalars, and
# on the host it is a NumPy array with the lanes last. No static type covers both.
PerLane: TypeAlias = Any

Device: TypeAlias = jax.Device
