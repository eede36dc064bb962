"""What the model predicts for each index, with derivatives, for a batch of estimates."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, Device
from jaxfish.engine.kernel import Kernel
from jaxfish.errors import JaxfishError
from jaxfish.model.expression import Expression
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import SIGNED_FLOOR
from jaxfish.numerics.ode.sensitivities import SolveSettings
from jaxfish.programs.scalars import Vector
from jaxfish.solvers.differentiable.inputs import ModelStructure, scales_of
from jaxfish.solvers.kinds.ode import Path
from jaxfish.verbs.fit.drives import SAME_DAY
from jaxfish.verbs.fit.series import Series

MAX_YEARS = 100_000  # each is a step, so a column of dates taken for years is refused
_RTOL = 1e-9  # far below the floor of sigma, so that the likelihood is smooth
_FIRST_BUDGET, _LAST_BUDGET = 3000.0, 300_000.0  # of steps: wild trials must not be slow


class Design(NamedTuple):
    """What is compiled."""

    structure: ModelStructure
    free: tuple[str, ...]
    driven: tuple[str, ...]
    indices: tuple[Expression, ...]
    yearly: bool
    ties: tuple[tuple[str, Expression], ...]

    def observe(self, values: Mapping[str, jax.Array], context: Vector | None = None) -> jax.Array:
        """The indices, from the states, the parameters, the free names and that of a path."""
        ordered = [values[name] for name in self.structure.dynamics.rates.arguments]
        known = {
            **values,
            **self.structure.named(
                ordered[: self.structure.n], ordered[self.structure.n :], context
            ),
        }
        return jnp.stack([index(known) + 0 * ordered[0] for index in self.indices])


class FitData(NamedTuple):
    inputs: AnyArray
    scale: AnyArray
    drives: AnyArray  # (driven, times)
    stops: AnyArray  # counted from the first time
    periods: AnyArray  # the column of the drives that holds up to each stop
    starts: AnyArray  # the stop that each time is
    observed_stops: AnyArray  # (2, times): the stops whose mean state is observed
    max_steps: AnyArray
    origin: AnyArray  # the first time, so that a season keeps its place in the calendar


class Prediction(NamedTuple):
    """Each has the estimates as its first axis."""

    indices: np.ndarray  # (indices, times)
    slopes: np.ndarray  # (indices, times, free)
    state: np.ndarray  # (times, states)
    state_slopes: np.ndarray  # (times, states, free)


class Predictor:
    def __init__(
        self,
        design: Design,
        model: Model,
        series: Series,
        middle: bool,
        device: Device,
        count_step: Callable[[], object],
    ) -> None:
        self.design, self._kernel, self._count_step = design, _kernel(design, device), count_step
        times = series.times - series.times[0]
        if design.yearly:
            _check_years(series.times)
            times = times.round()
            stops, observed_stops = np.arange(times[-1] + 1 + middle), [times, times + middle]
        else:
            observed_stops = [times + middle / 2] * 2
            stops = np.union1d(times, observed_stops)
        periods = np.maximum(np.searchsorted(times, stops) - 1, 0)
        inputs = np.array([*model.states.values(), *model.parameters.values()])
        self.data = FitData(
            inputs,
            scales_of(model),
            series.drives,
            stops,
            periods,
            starts=np.searchsorted(stops, times),
            observed_stops=np.searchsorted(stops, observed_stops),
            max_steps=np.array(_FIRST_BUDGET),
            origin=np.array(0.0 if design.yearly else series.times[0]),
        )

    def __call__(self, estimates: np.ndarray) -> Prediction:
        self._count_step()
        return Prediction(*self._kernel.on_rows(estimates, self.data))

    def allow_for(self, estimates: np.ndarray) -> None:
        """Raise the limit on steps to well above what these estimates need, if they can be run."""
        for budget in np.geomspace(_FIRST_BUDGET / 10, _LAST_BUDGET, 4):
            self.data = self.data._replace(max_steps=np.array(budget))
            if np.isfinite(self(estimates).indices).all(axis=(1, 2)).any():
                break
        else:
            budget = _FIRST_BUDGET / 10
        self.data = self.data._replace(max_steps=np.array(10 * budget))


def _check_years(times: np.ndarray) -> None:
    years = times - times[0]
    if (between := times[abs(years - years.round()) > SAME_DAY]).size:
        raise JaxfishError(
            f"a yearly fit needs whole years, and {between[0]:g} is not one after {times[0]:g}"
        )
    if years[-1] > MAX_YEARS:
        raise JaxfishError(f"a yearly fit can span {MAX_YEARS:,} years, not {years[-1]:,.0f}")


@lru_cache(maxsize=32)
def _kernel(design: Design, device: Device) -> Kernel:
    def predictions(estimates: jax.Array, data: FitData) -> tuple[jax.Array, ...]:
        predict = jax.jacfwd(partial(_predict, design, data), has_aux=True)
        (slopes, state_slopes), (indices, state) = predict(estimates)
        return indices, slopes, state, state_slopes

    return Kernel(predictions, device)


def _predict(design: Design, data: FitData, estimates: jax.Array) -> Any:
    values, inputs = inputs_at(design, data, estimates)
    states, context, _ = path_from(design.structure, data, inputs, _RTOL)
    indices = indices_on(design, data, values, states, context)
    predicted = indices, states[data.starts]
    return predicted, predicted


def inputs_at(
    design: Design, data: FitData, estimates: jax.Array
) -> tuple[dict[str, jax.Array], list[jax.Array]]:
    """Every value by name, and the inputs of a path."""
    names = design.structure.dynamics.rates.arguments
    values = dict(zip(names, data.inputs, strict=True))
    values.update(zip(design.free, estimates, strict=True))
    values.update({name: tie(values) for name, tie in design.ties})
    drives = dict(zip(design.driven, data.drives, strict=True))
    # A catchability that no equation reads needs no direction of its own.
    read = design.structure.kind.dynamics.needed
    return values, [drives.get(x, values[x]) if x in read else jnp.zeros(()) for x in names]


def indices_on(
    design: Design,
    data: FitData,
    values: dict[str, jax.Array],
    states: jax.Array,
    context: jax.Array,
) -> jax.Array:
    """From the states at every stop."""

    def observe(state: jax.Array, context: jax.Array, driven: dict[str, jax.Array]) -> jax.Array:
        named = dict(zip(design.structure.dynamics.rates.names, state, strict=True))
        return design.observe(values | driven | named, list(context))

    seen, beside = (x[data.observed_stops].mean(axis=0) for x in (states, context))
    drives = dict(zip(design.driven, data.drives, strict=True))
    return jax.vmap(observe, out_axes=1)(seen, beside, drives)


def path_from(
    structure: ModelStructure, data: FitData, inputs: list[jax.Array], rtol: float
) -> Path:
    initial = jax.lax.stop_gradient(abs(jnp.stack(inputs[: structure.n])))
    atol = list(rtol * SIGNED_FLOOR * jnp.where(initial > 0, initial, data.scale))
    stops, periods, max_steps = map(jnp.asarray, (data.stops, data.periods, data.max_steps))
    settings = SolveSettings(
        stops, periods, jnp.asarray(rtol), atol, max_steps, jnp.asarray(data.origin)
    )
    return structure.path(inputs, settings)
