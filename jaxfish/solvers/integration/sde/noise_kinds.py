"""The kinds of noise. All are Ito, and independent from state to state."""

from collections.abc import Container
from enum import Enum

from jaxfish.arrays import Array
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model


class Kind(Enum):
    ADDITIVE = "additive"  # a dW
    PROPORTIONAL = "proportional"  # a u dW
    DEVIATION = "deviation"  # a (u - u*) dW

    def linearised(self, amplitude: Array, rest: Array) -> tuple[Array, Array]:
        """The inflow and the feedback of `numerics.moments`, at the equilibrium `rest`."""
        power = amplitude**2
        if self == Kind.ADDITIVE:
            return power, 0 * power
        if self == Kind.PROPORTIONAL:
            return power * rest**2, power
        return 0 * power * rest, power


def with_amplitudes(model: Model) -> Model:
    noisy = model._with_noise(model._amplitudes)
    if taken := [name for name in model._amplitudes if name not in noisy.parameters]:
        raise JaxfishError(f"{taken[0]} must be free to name a noise amplitude: rename it")
    return noisy


def require_noise(model: Model, varied: Container[str]) -> None:
    if not any(name in varied or model.parameters[name] for name in model._amplitudes):
        raise JaxfishError(f"there is no noise: set an amplitude, such as {model._amplitudes[0]}")
