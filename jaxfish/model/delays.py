"""The past values that a model reads, each as a further parameter of its equations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from jax.extend.core import jaxpr_as_fun

from jaxfish.errors import JaxfishError
from jaxfish.model.traced import Traced
from jaxfish.model.tracing import TIME, Function, Recording, Values, as_dict
from jaxfish.text import OPAQUE


class Delays(NamedTuple):
    """A *term* is one state at one lag. Each field has an entry for each term."""

    names: tuple[str, ...]  # as in "delay(x, lag)"
    states: tuple[int, ...]
    groups: tuple[int, ...]  # the first term that has the same lag
    lags: Traced  # of the parameters alone


def find_delays(
    functions: Sequence[Function], states: Sequence[str], parameters: Sequence[str]
) -> tuple[Delays, list[Function]]:
    """The terms that the functions read, and functions that take those as parameters."""
    clocked = [*states] if TIME in (*states, *parameters) else [*states, TIME]
    lags = Traced(Recording(partial(_lags, functions, states), clocked, parameters))
    for use, read in lags.sources.items():
        if moving := read.intersection(clocked):
            raise JaxfishError(
                f"the lag {lags.formulas[use]:.80} depends on {min(moving)}; a state-dependent or "
                "time-dependent lag is not supported, so write it in the parameters alone"
            )
    texts = {use: f"lag {use}" if x == OPAQUE else x for use, x in lags.formulas.items()}
    terms = {
        f"delay({x}, {text})": (i, use) for use, text in texts.items() for i, x in enumerate(states)
    }
    rewritten: list[Function] = [
        partial(_reading, function, k, texts) for k, function in enumerate(functions)
    ]
    every = (Traced(Recording(f, states, [*parameters, *terms])).sources for f in rewritten)
    read = set[str]().union(*(names for sources in every for names in sources.values()))
    terms = {name: term for name, term in terms.items() if name in read}
    uses = [use for _, use in terms.values()]

    def own_lags(_: Values, p: Values) -> dict[str, Any]:
        found = jaxpr_as_fun(lags.finite)(*[0.0] * len(clocked), *p)
        values = dict(zip(lags.names, found, strict=True))
        return {name: values[use] for name, use in zip(terms, uses, strict=True)}

    delays = Delays(
        tuple(terms),
        tuple(i for i, _ in terms.values()),
        tuple(map(uses.index, uses)),
        Traced(Recording(own_lags, (), parameters)),
    )
    return delays, rewritten


def _lags(functions: Sequence[Function], states: Sequence[str], u: Values, p: Values) -> Any:
    """By the number of the function and of the use within it."""
    lags: dict[str, Any] = {}
    present = {name: u[name] for name in states}

    def past(number: int, before: int, lag: Any) -> Mapping[str, Any]:
        lags[f"{number}.{len(lags) - before}"] = lag
        return present

    for k, function in enumerate(functions):
        function(Values("state", present, lambda: u[TIME], partial(past, k, len(lags))), p)
    return lags


def _reading(
    function: Function,
    number: int,
    texts: Mapping[str, str],
    u: Values,
    p: Values,
) -> Any:
    """A term that is no parameter is one that nothing reads."""
    present, given = as_dict(u), as_dict(p)
    uses = (text for use, text in texts.items() if use.startswith(f"{number}."))

    def past(_: Any) -> Mapping[str, Any]:
        text = next(uses)
        return {x: given.get(f"delay({x}, {text})", now) for x, now in present.items()}

    return function(Values("state", present, lambda: u[TIME], past), p)
