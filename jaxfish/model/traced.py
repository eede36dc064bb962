"""A recorded function as the solvers call it: a program on a plain list of scalars."""

from collections.abc import Callable, Sequence
from functools import cached_property

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxfish.model.freezing import in_single_precision
from jaxfish.model.printing import formulas
from jaxfish.model.sigmoids import with_finite_sigmoids
from jaxfish.model.tracing import Recording
from jaxfish.programs.derived import strongly_typed
from jaxfish.programs.program import flattened
from jaxfish.programs.structure import dependence
from jaxfish.programs.unrolling import in_scalars


class Traced:
    """One function of the states and parameters, with named scalar results.

    It sees a past that equals the present, as it is at an equilibrium, and a time that is NaN.
    """

    def __init__(self, recording: Recording, single: bool = False) -> None:
        self.recording, self._single = recording, single
        self.arguments, self.names = (*recording.states, *recording.parameters), recording.names

    def __call__(
        self, state: Sequence[jax.typing.ArrayLike], parameters: Sequence[jax.typing.ArrayLike]
    ) -> list[jax.Array]:
        dtype = np.float32 if self._single else np.float64
        return self._compiled(*(strongly_typed(x, dtype) for x in (*state, *parameters)))

    def __reduce__(self) -> tuple[object, ...]:
        return Traced, (self.recording, self._single)

    @cached_property
    def program(self) -> ClosedJaxpr:
        """As the function was written, with its arrays and its calls."""
        program = self.recording.at_rest()
        return in_single_precision(program) if self._single else program

    @cached_property
    def finite(self) -> ClosedJaxpr:
        with jax.enable_x64(True):
            return with_finite_sigmoids(self.program)

    @cached_property
    def formulas(self) -> dict[str, str]:
        return dict(zip(self.names, formulas(self.program, self.arguments), strict=True))

    @cached_property
    def sources(self) -> dict[str, set[str]]:
        """The states and parameters that each result is computed from."""
        places = dependence(flattened(self.program), len(self.arguments))
        read = ({self.arguments[i] for i in own} for own in places)
        return dict(zip(self.names, read, strict=True))

    @cached_property
    def _compiled(self) -> Callable[..., list[jax.Array]]:
        """A trace that calls it gains one equation, however long the model is."""
        with jax.enable_x64(True):
            program = in_scalars(self.finite)

        def model(*values: jax.Array) -> list[jax.Array]:
            with jax.enable_x64(True):  # under which each constant keeps the type that it has
                return jaxpr_as_fun(program)(*values)

        return jax.jit(model)
