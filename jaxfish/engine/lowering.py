"""From the jaxpr of one lane to the instructions for a block of lanes.

A loop runs until its last lane ends, and a mask keeps the others as they were. A branch that no
lane takes is jumped over.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr

from jaxfish.engine.code import BOOL, Scalar, Value, is_varying
from jaxfish.engine.expansions import expanded
from jaxfish.engine.loops import (
    is_scalar_step,
    is_worth_writing_out,
    known_trips,
    shared_carries,
    trips_after_the_first,
)
from jaxfish.engine.storage import (
    SMALL,
    Memory,
    Storage,
    Table,
    View,
    buffers_of,
    elements,
    hold,
)
from jaxfish.programs.array_rules import Array, at, shape_of
from jaxfish.programs.folding import is_known
from jaxfish.programs.program import Program, Step, flattened

_COSTLIEST_VIEW = 24  # operations for an element, which bounds how deeply rules call each other
_Step = Callable[[list[Any]], list[Any]]
_REREADING = {"dot_general", "gather", "while", "scan", "cond"}


class Lowering(Storage):
    """The arrays of the kernel are the arguments, of which the last are `shared`, and the results.

    Where `traps`, one more result marks the lanes that came to a call of the host.
    """

    def __init__(self, closed: ClosedJaxpr, shared: int) -> None:
        inputs, outputs = closed.in_avals, [*closed.out_avals, ShapedArray((), BOOL)]
        super().__init__(len(inputs) + len(outputs))
        self._programs: dict[int, tuple[Any, Program]] = {}
        self._trap, self.traps = self.argument(self._arrays - 1, outputs[-1], False), False
        with np.errstate(all="ignore"):
            self._trap.put((), np.False_)
            arguments = [
                self._loaded(self.argument(k, aval, k >= len(inputs) - shared))
                for k, aval in enumerate(inputs)
            ]
            for k, result in enumerate(self._run(closed, arguments)):
                self.copy(result, self.argument(len(inputs) + k, outputs[k], False))
        self.code.finish()
        self._programs.clear()

    def instructions(self, width: int, slot_lanes: int, libm: str = "") -> dict[str, str]:
        """What is done `once`, the `body` for the lanes from `%lane` on, and their `library`.

        They read `%table`, and `%scratch`, in which a slot has room for so many lanes.
        """
        code, lanes = self.code, f"<{', '.join(f'i64 {k}' for k in range(width))}>"
        once, body = (
            code.rendered(scope, width, slot=f"[{slot_lanes} x i64]").replace("%lanes", lanes)
            for scope in (code.once, code.top)
        )
        return {"once": once, "body": body, "library": code.library(width, libm)}

    def _loaded(self, x: Memory) -> Any:
        with self.code.back_in(self.code.once if x.buffer.shared else self.code.top):
            return x if x.size > SMALL else self.view(x, x.at, [x])

    def _program(self, closed: ClosedJaxpr) -> Program:
        if id(closed) not in self._programs:
            self._programs[id(closed)] = closed, flattened(closed, expanded)
        return self._programs[id(closed)][1]

    def _run(self, closed: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
        program = self._program(closed)
        uses = Counter(n for step in program.steps for n in step.reads) + Counter(program.results)
        values = {n: Table(self, x) if x.ndim else x[()] for n, x in program.constants.items()}
        values.update((n, hold(x, uses[n])) for n, x in enumerate(arguments))
        for step in program.steps:
            operands = [values[n] for n in step.reads]
            if is_scalar_step(program, step):
                values[step.writes[0]] = self.elementwise(step, operands)
                continue
            avals = [program.types[n] for n in step.writes]
            operands = [self._readable(x, step, avals) for x in operands]
            for n, x in zip(step.writes, self._evaluated(step, operands, avals), strict=True):
                is_reread = isinstance(x, View) and (uses[n] > 1 or x.cost > _COSTLIEST_VIEW)
                values[n] = hold(self.computed(x) if is_reread else x, uses[n])
            for x in operands:
                hold(x, -1)
        return [hold(values[n], -1) for n in program.results]

    def _readable(self, x: Any, step: Step, avals: list[Any]) -> Any:
        """Computed first, if the step may read an element more than once."""
        if isinstance(x, View) and (step.primitive.name in _REREADING or avals[0].size > x.size):
            return hold(self.computed(hold(x, -1)), 1)
        return x

    def _evaluated(self, step: Step, operands: list[Any], avals: list[Any]) -> list[Any]:
        match step.primitive.name:
            case "while":
                return self._while(operands, avals, **step.options)
            case "scan":
                return self._scan(operands, avals, **step.options)
            case "cond":
                return self._cond(operands[0], operands[1:], avals, step.options["branches"])
            case "pure_callback" if self.code.scope.floor is not self.code.once:
                self._trap.put((), np.True_, self.mask)  # as when diffrax refuses its arguments
                self.traps = True
                return [self._zeros(aval) for aval in avals]
        return self.results(step, operands, avals)

    def _zeros(self, aval: Any) -> Any:
        return self.view(aval, lambda _: self.dtype_of(aval).type(0), [])

    @contextmanager
    def _only(self, lanes: Scalar) -> Iterator[None]:
        before, self.mask = self.mask, lanes
        yield
        self.mask = before

    def _cond(self, which: Any, operands: list[Any], avals: list[Any], branches: Any) -> list[Any]:
        number = which.dtype.type
        which = self.apply("clamp", number(0), which, number(len(branches) - 1))
        if is_known(which):
            return self._run(branches[which], operands)
        state = _State(self, [self._zeros(aval) for aval in avals], avals)

        scalars = state.scalars
        for k, branch in enumerate(branches):
            scalars = self._if(
                which.equals(k), partial(self._run, branch, operands), state, scalars
            )
        return state.values(scalars)

    def _if(
        self, condition: Value, body: Callable[[], list[Any]], state: "_State", old: list[Scalar]
    ) -> list[Any]:
        """The scalars of a state that `body` replaces where the condition holds."""
        code, lanes = self.code, condition & self.mask
        kept = [code.value(x, varying=True) for x in old]

        def taken() -> list[Scalar]:
            with self._only(lanes):
                new = state.replaced(body())
            return list(map(partial(code.where, lanes), new, kept))

        return code.when(code.anyone(lanes), taken, kept)

    def _while(self, operands: list[Any], avals: list[Any], **options: Any) -> list[Any]:
        test, body = options["cond_jaxpr"], options["body_jaxpr"]
        a, b = options["cond_nconsts"], len(operands) - len(avals)
        loop = self._program(test), self._program(body), operands, a, b

        def goes_on(now: list[Any]) -> Scalar:
            (result,) = self._run(test, [*operands[:a], *(hold(x, 1) for x in now)])
            for x in now:
                hold(x, -1)
            return result

        def step(now: list[Any]) -> list[Any]:
            return self._run(body, [*operands[a:b], *now])

        if (trips := known_trips(*loop)) is not None:
            return self._written_out(trips, step, operands[b:])
        # Some lanes may skip the first trip, as for the stage that diffrax keeps between steps.
        for k, x in enumerate(first := operands[b:]):
            starts = self.code.choices.get(x)
            if starts and (trips := trips_after_the_first(*loop, k, starts)):
                state = _State(self, [*first[:k], starts[0], *first[k + 1 :]], avals)
                trip = partial(step, state.values(state.scalars))
                later = state.values(self._if(x.equals(starts[0]), trip, state, state.scalars))
                return self._written_out(trips, step, [*later[:k], starts[1], *later[k + 1 :]])
        counters = shared_carries(self._program(body), operands[a:b], operands[b:])
        return self._loop(operands[b:], avals, goes_on, step, counters)

    def _scan(self, operands: list[Any], avals: list[Any], **options: Any) -> list[Any]:
        body, length, program = options["jaxpr"], options["length"], self._program(options["jaxpr"])
        if "ft_in" in options:  # from JAX 0.11
            a, count, _ = map(len, options["ft_in"].unpack())
        else:
            a, count = options["num_consts"], options["num_carry"]
        constants, carried, rows = operands[:a], operands[a : a + count], operands[a + count :]
        is_short = is_worth_writing_out(length, program)
        stacks = list(map(self.draft if is_short else self.scratch, avals[count:]))

        def put(stack: Array, k: Any, row: Any) -> None:
            self.each(shape_of(row), lambda index: stack.put([k, *index], at(row, index)))

        def step(now: list[Any]) -> list[Any]:
            k = self.whole_number(length - 1 - now[-1] if options["reverse"] else now[-1])
            results = self._run(body, [*constants, *now[:-1], *(self._row(x, k) for x in rows)])
            for stack, row in zip(stacks, results[count:], strict=True):
                put(stack, k, row)
            return [*results[:count], now[-1] + 1]

        first, types = [*carried, np.int64(0)], [*avals[:count], ShapedArray((), np.int64)]
        if is_short:
            return [*self._written_out(length, step, first)[:-1], *stacks]
        counters = {count, *shared_carries(program, constants, carried)}
        return [*self._loop(first, types, lambda x: x[-1] < length, step, counters)[:-1], *stacks]

    def _row(self, x: Array, k: Any) -> Any:
        return self.view(ShapedArray(x.shape[1:], x.dtype), lambda i: x.at([k, *i]), [x])

    def _written_out(self, trips: int, step: _Step, carried: list[Any]) -> list[Any]:
        for _ in range(trips):
            carried = [self.computed(x) for x in step(carried)]
        return carried

    def _loop(
        self,
        first: list[Any],
        avals: list[Any],
        goes_on: Callable[[list[Any]], Scalar],
        step: _Step,
        counters: set[int],
    ) -> list[Any]:
        """The lanes that still run agree on the `counters`, so those stay shared.

        Each lane also carries a copy of them, which stops when the lane does.
        """
        code, state, outer = self.code, _State(self, first, avals), self.mask
        shared = [sum(state.sizes[:k]) for k in sorted(counters)]
        count, running = len(state.scalars), list[Scalar]()

        def values(now: list[Value]) -> list[Any]:
            own = dict(enumerate(now[:count])) | dict(zip(shared, now[count:], strict=False))
            return state.values(list(own.values()))

        def anyone_goes_on(now: list[Value]) -> Scalar:
            condition = goes_on(values(now))
            if is_varying(condition):
                running.append(condition := now[-1] & condition)
            return code.anyone(condition)

        def masked_step(now: list[Value]) -> list[Scalar]:
            with self._only(lanes := running[0] if running else outer):
                new = state.replaced(step(values(now)))
            kept = map(partial(code.where, lanes), new, now) if running else new
            return [*kept, *(new[k] for k in shared), lanes]

        spread = partial(code.value, varying=True)
        start = [*map(spread, state.scalars), *(state.scalars[k] for k in shared), spread(outer)]
        last = code.loop(start, anyone_goes_on, masked_step)
        return state.values(last[:count]) if running else values(last)


class _State:
    """What a loop carries or a branch gives: scalars, and large arrays in memory of their own."""

    def __init__(self, lowering: Lowering, first: list[Any], avals: list[Any]) -> None:
        self._lowering, self._avals = lowering, avals
        self._memory = {k: lowering.owned(x) for k, x in enumerate(first) if avals[k].size > SMALL}
        self.sizes = [0 if k in self._memory else aval.size for k, aval in enumerate(avals)]
        self.scalars = self._scalars(first)

    def values(self, scalars: Sequence[Scalar]) -> list[Any]:
        lowering, left = self._lowering, iter(scalars)
        return [
            self._memory.get(k) or lowering.view(aval, lambda _: next(left), [])
            for k, aval in enumerate(self._avals)
        ]

    def replaced(self, values: list[Any]) -> list[Scalar]:
        """Store the large arrays, and give the scalars."""
        lowering, scalars = self._lowering, self._scalars(values)
        own, changed = {memory.buffer.place for memory in self._memory.values()}, []
        for k, memory in self._memory.items():
            new = values[k]
            if not (isinstance(new, Memory) and new.buffer.place is memory.buffer.place):
                reads_old = any(buffer.place in own for buffer in buffers_of(new))
                changed.append((lowering.in_memory(new) if reads_old else new, memory))
        for new, memory in changed:
            lowering.copy(new, memory)
        return scalars

    def _scalars(self, values: list[Any]) -> list[Scalar]:
        return [
            x for k, value in enumerate(values) if k not in self._memory for x in elements(value)
        ]
