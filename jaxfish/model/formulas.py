"""Formulas that refer to each other: equations, outputs, named quantities and functions."""

import re
from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import jax

from jaxfish.errors import JaxfishError
from jaxfish.model.expression import PAST, Delay, Expression, parse
from jaxfish.model.lookup_tables import LookupTable
from jaxfish.model.quantities import check_name
from jaxfish.model.tracing import TIME, Named, Values, as_array, earlier

# These limits are far above any model written by hand, and keep a hostile file quick to refuse.
MAX_NAMED = 2000
MAX_TERMS = 50_000  # with every call of a function written out
MAX_CALL_DEPTH = 50
MAX_ARGUMENTS = 100


class Formulas:
    """`inputs` are the states and parameters. A definition's key is `name` or `name(x, y)`."""

    def __init__(
        self,
        inputs: Sequence[str],
        equations: Mapping[str, object],
        outputs: Mapping[str, object],
        definitions: Mapping[str, object],
        tables: Mapping[str, LookupTable],
    ) -> None:
        if len(definitions) > MAX_NAMED:
            raise JaxfishError(
                f"the model has {len(definitions):,} definitions; the limit is {MAX_NAMED:,}"
            )
        self._inputs, heads = list(inputs), {key: head_of(key) for key in definitions}
        names = dict.fromkeys(inputs)
        for name, _ in (*heads.values(), *((name, ()) for name in (*outputs, *tables))):
            if name in names:
                raise JaxfishError(f"{name} names more than one state, parameter or formula")
            names[name] = None
        self._arguments = {name: arguments for name, arguments in heads.values() if arguments}
        self._knows_time = TIME not in names
        self._tables, functions = tables, {*self._arguments, *tables}
        self._names = {name: None for name in (*names, TIME) if name not in functions}
        self._arities = {name: len(arguments) for name, arguments in self._arguments.items()}
        self._arities |= {PAST: 2, **dict.fromkeys(tables, 1)}
        self._terms = 0

        self.equations = {k: self._parsed(x, f"equation {k}") for k, x in equations.items()}
        self.outputs = {k: self._parsed(x, f"output {k}") for k, x in outputs.items()}
        self.definitions = {
            key: self._parsed(text, f"definition {key}", heads[key][1])
            for key, text in definitions.items()
        }
        self._named = self.outputs | {heads[key][0]: x for key, x in self.definitions.items()}
        self._needs = {
            name: (x.names - set(self._arguments.get(name, ()))).union(x.calls)
            for name, x in self._named.items()
        }
        self._order = self._sorted()
        self._check_expansion()

    def rates_at(self, u: Values, p: Values) -> Named:
        return self._evaluate(self.equations, u, p)

    def outputs_at(self, u: Values, p: Values) -> Named:
        return self._evaluate(self.outputs, u, p)

    def _evaluate(self, wanted: Mapping[str, Expression], u: Values, p: Values) -> Named:
        needed = {name for x in wanted.values() for name in (*x.names, *x.calls)}
        for name in reversed(self._order):
            needed |= self._needs[name] if name in needed else set()
        values = dict(zip(self._inputs, [*u, *p], strict=True))
        if self._knows_time and TIME in needed:
            values[TIME] = u[TIME]

        def call(name: str, *given: jax.Array) -> jax.Array:
            own = dict(zip(self._arguments[name], given, strict=True))
            return self._named[name](ChainMap(own, values), functions)

        def past(formula: Expression, lag: jax.Array) -> jax.Array:
            return self._evaluate({"": formula}, earlier(u, lag), p)[""]

        functions: dict[str, Any] = {PAST: past}
        functions |= {name: partial(_looked_up, table) for name, table in self._tables.items()}
        functions |= {name: partial(call, name) for name in self._arguments}
        for name in self._order:
            if name in needed and name not in functions:
                values[name] = self._named[name](values, functions)
        return {name: expression(values, functions) for name, expression in wanted.items()}

    def _parsed(self, text: object, where: str, arguments: Collection[str] = ()) -> Expression:
        if type(text) not in (str, int, float):
            raise JaxfishError(f"{where:.120} must be a formula in quotes")
        names = ChainMap(dict.fromkeys(arguments), self._names)
        expression = parse(str(text), names, where[:120], self._arities)
        for step in expression.all_steps:
            if isinstance(step, Delay) and (own := step.formula.names.intersection(arguments)):
                raise JaxfishError(f"{where:.120}: its argument {min(own)} has no past to delay")
        self._terms += sum(1 for _ in expression.all_steps)
        _check_terms(self._terms)
        return expression

    def _sorted(self) -> list[str]:
        needs = {name: sorted(x & self._named.keys()) for name, x in self._needs.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = " -> ".join(error.args[1])
            raise JaxfishError(f"formulas are defined in a circle: {circle:.300}") from None

    def _check_expansion(self) -> None:
        terms, depth = dict.fromkeys(self._tables, 1), dict.fromkeys(self._tables, 0)

        def written_out(expression: Expression) -> int:
            return len(expression.steps) + sum(terms[name] for name in expression.calls)

        for name in self._order:
            terms[name] = written_out(self._named[name])
            depth[name] = 1 + max((depth[x] for x in self._named[name].calls), default=0)
            if depth[name] > MAX_CALL_DEPTH:
                raise JaxfishError(
                    f"functions are nested deeper than the limit of {MAX_CALL_DEPTH}"
                )
        quantities = (count for name, count in terms.items() if name not in self._arguments)
        _check_terms(sum(quantities) + sum(map(written_out, self.equations.values())))


def _looked_up(table: LookupTable, place: Any) -> Any:
    return table(as_array(place))


def _check_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise JaxfishError(
            f"the formulas, written out, have more than the limit of {MAX_TERMS:,} terms"
        )


def head_of(key: str) -> tuple[str, list[str]]:
    match = re.fullmatch(r"([^(]*)\((.*)\)", key.strip())
    name, *arguments = (x.strip() for x in ([match[1], *match[2].split(",")] if match else [key]))
    for word in (name, *arguments):
        check_name(word, "definition or its argument")
    if len(set(arguments)) < len(arguments) or len(arguments) > MAX_ARGUMENTS:
        raise JaxfishError(f"{name} takes up to {MAX_ARGUMENTS} arguments, with different names")
    return name, arguments
