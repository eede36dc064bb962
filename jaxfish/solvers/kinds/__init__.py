"""What differs between ODEs, delay equations, yearly maps and seasonal models.

Each kind says what its steady states are the roots of, finds their spectrum as exponents of growth,
and advances in time. The other solvers read only that, and `ode.py` describes each operation.
"""

from functools import lru_cache

from jaxfish.model.dynamics import Dynamics
from jaxfish.model.kinds import ModelKind
from jaxfish.model.model import Model
from jaxfish.solvers.kinds.delay import Delay
from jaxfish.solvers.kinds.ode import Ode, StateSpace
from jaxfish.solvers.kinds.seasonal import Seasonal
from jaxfish.solvers.kinds.yearly import YearlyMap

_CLASSES = {
    ModelKind.ODE: Ode,
    ModelKind.FORCED: Ode,
    ModelKind.DELAY: Delay,
    ModelKind.FORCED_DELAY: Delay,
    ModelKind.MAP: YearlyMap,
    ModelKind.FORCED_MAP: YearlyMap,
    ModelKind.SEASONAL: Seasonal,
}


def kind_of(model: Model) -> Ode:
    return _kind(model._dynamics, StateSpace.of(model))


@lru_cache(maxsize=128)
def _kind(dynamics: Dynamics, space: StateSpace) -> Ode:
    return _CLASSES[dynamics.kind](dynamics, space)
