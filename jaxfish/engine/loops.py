"""What can be told of a loop before it is compiled: how often it runs, and what its lanes share."""

from collections.abc import Sequence
from typing import Any

from jaxfish.engine.code import is_varying
from jaxfish.engine.storage import SMALL
from jaxfish.programs.array_rules import Array
from jaxfish.programs.folding import ELEMENTWISE, folded, is_known
from jaxfish.programs.program import Program, Step

# Enough for the stages of a solver of diffrax on a small model, whose tableau then folds away.
_MOST_TRIPS, _MOST_OPERATIONS = 16, 4000
_TINY = 1200  # operations, beside which the carrying of values would cost as much again
_INDEXING = {"dynamic_slice", "dynamic_update_slice", "gather", "scatter"}


def is_scalar_step(program: Program, step: Step) -> bool:
    return step.primitive.name in ELEMENTWISE and not (
        program.types[step.writes[0]].shape or program.types[step.reads[0]].shape
    )


def is_worth_writing_out(trips: int, body: Program) -> bool:
    """It is, if it is tiny, or if that may turn the indices of small arrays into constants."""
    names = {step.primitive.name for step in body.steps}
    size = sum(min(body.types[step.writes[0]].size, SMALL) for step in body.steps)
    has_small_table = any(
        step.primitive.name in _INDEXING and body.types[step.reads[0]].size <= SMALL
        for step in body.steps
    )
    most = _MOST_OPERATIONS if has_small_table else _TINY
    is_short = trips <= _MOST_TRIPS and trips * size <= most
    return trips <= 1 or (is_short and names.isdisjoint(("while", "scan")))


def known_trips(test: Program, body: Program, operands: list[Any], a: int, b: int) -> int | None:
    """Of a `while` that is to be written out. Its operands for the body lie from `a` to `b`."""
    carried, trips = operands[b:], 0
    while is_worth_writing_out(trips, body):
        (goes_on,) = _known_results(test, [*operands[:a], *carried])
        if not goes_on:
            return None if goes_on is None else trips
        carried, trips = _known_results(body, [*operands[a:b], *carried]), trips + 1
    return None


def trips_after_the_first(
    test: Program, body: Program, operands: list[Any], a: int, b: int, k: int, starts: list[Any]
) -> int | None:
    """As `known_trips`, if the first trip takes carried value k from one start to the other."""
    early, late, *others = ([*operands[: b + k], x, *operands[b + k + 1 :]] for x in starts)
    if others or _known_results(body, early[a:])[k] != starts[1]:
        return None
    trips = known_trips(test, body, late, a, b)
    return trips if trips and known_trips(test, body, early, a, b) == trips + 1 else None


def shared_carries(body: Program, constants: Sequence[Any], carried: Sequence[Any]) -> set[int]:
    """The scalars that begin alike in all lanes, and stay so."""
    arguments = enumerate([*constants, *carried])
    alike = {n for n, x in arguments if not (isinstance(x, Array) or is_varying(x))}
    while True:
        shared = alike.union(body.constants)
        for step in body.steps:
            if is_scalar_step(body, step) and shared.issuperset(step.reads):
                shared.update(step.writes)
        results = enumerate(body.results[: len(carried)], len(constants))
        if not (lost := alike.intersection(k for k, n in results if n not in shared)):
            return {n - len(constants) for n in alike if n >= len(constants)}
        alike -= lost


def _known_results(program: Program, arguments: Sequence[Any]) -> list[Any]:
    """None for each that is not a constant."""
    values = {n: x[()] for n, x in program.constants.items()} | dict(enumerate(arguments))
    for step in program.steps:
        if is_scalar_step(program, step):
            operands = [values.get(n) for n in step.reads]
            values[step.writes[0]] = folded(step.primitive.name, operands, step.options)
        elif step.primitive.name == "reduce_or" and not program.types[step.reads[0]].shape:
            values[step.writes[0]] = values.get(step.reads[0])  # as in the loops of Equinox
    return [x if is_known(x := values.get(n)) else None for n in program.results]
