"""Reading how a model treats time, and checking its lags and its period against its values."""

from collections.abc import Collection, Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.expression import parse
from jaxfish.model.kinds import Timing
from jaxfish.model.quantities import value_of
from jaxfish.values import number

_TIMES = ("continuous", "discrete")
_PROBES = 4096  # times, so that a pulse of a thousandth of the period is met
_PERIODS_APART = (1, 7, 100)  # so that a slow trend or a late change shows too
# Of a rate's range over the period. A period such as 6.283185 is meant for 2 pi, and passes.
_SAME_RATE = 1e-5


def read_timing(time: object, period: object, parameters: Collection[str]) -> Timing:
    if not isinstance(time, str) or time.lower() not in _TIMES:
        raise JaxfishError(f"the model has an {unknown('kind of time', time, _TIMES)}")
    is_discrete = time.lower() == "discrete"
    if period is None:
        return Timing(is_discrete)
    if is_discrete:
        raise JaxfishError("a yearly map has no period: each of its steps is one year")
    text = period if isinstance(period, str) else repr(number(period, "the period"))
    return Timing(period=parse(text, parameters, "the period").text)


def check_timing(dynamics: Dynamics, scales: list[float], values: Mapping[str, ArrayLike]) -> None:
    """`values` has all the parameters. Those that vary are arrays, which broadcast together."""
    with jax.enable_x64(True), jax.debug_nans(False), jax.disable_jit(), np.errstate(all="ignore"):
        if dynamics.delays:
            _check_lags(dynamics, _sampled(values))
        if dynamics.period:
            _check_period(dynamics, scales, _sampled(values))


def _sampled(values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {name: random.choice(np.ravel(x).astype(float), _PROBES) for name, x in values.items()}


def _check_lags(dynamics: Dynamics, values: dict[str, np.ndarray]) -> None:
    assert dynamics.delays
    lags = dynamics.delays.lags
    found = jax.vmap(lambda own: lags([], own), axis_size=_PROBES)(
        [values[x] for x in lags.arguments]
    )
    for name, lag in zip(lags.names, map(np.asarray, found), strict=True):
        if (wrong := lag[(lag < 0) | np.isinf(lag)]).size:
            raise JaxfishError(
                f"the lag of {name:.100} would be {wrong.min():g}; a lag must be finite, "
                "and not negative"
            )


def _check_period(dynamics: Dynamics, scales: list[float], values: dict[str, np.ndarray]) -> None:
    assert dynamics.period
    period = np.broadcast_to(value_of(dynamics.period, values), _PROBES)
    if (wrong := period[~((period > 0) & (period < np.inf))]).size:
        raise JaxfishError(f"the period would be {wrong[0]:g}; it must be positive and finite")
    if not dynamics.is_forced:
        raise JaxfishError(
            "the model has a period, but none of its equations depends on the time t"
        )
    assert dynamics.clocked
    rates, random = dynamics.clocked.rates, np.random.default_rng(0)
    state = [x * random.uniform(0.5, 1, _PROBES) for x in scales]
    own = [values[name] for name in rates.arguments[len(scales) + 1 :]]

    def at(time: np.ndarray) -> np.ndarray:
        return np.array(jax.vmap(rates)([*state, time], own))[:-1]

    time = period * random.random(_PROBES)
    first = at(time)
    swing = np.nan_to_num(abs(at(period * random.random(_PROBES)) - first)).max(axis=1)[:, None]
    for count in _PERIODS_APART:
        later = time + count * period
        differs = abs(at(later) - first) > count * _SAME_RATE * swing + 1e-11 * abs(first)
        if differs.any():
            row, lane = np.argwhere(differs)[0]
            raise JaxfishError(
                f"the equations do not have the period {period[lane]:g}: that of "
                f"{rates.names[row]} differs between t = {time[lane]:.4g} and t = {later[lane]:.4g}"
            )
