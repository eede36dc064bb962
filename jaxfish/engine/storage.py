"""How a lane holds its arrays: small ones as scalars, and large ones in memory, under real loops.

Scratch memory is laid out as [index][lane]. An index that all lanes share is then one plain load,
and any other is a gather. A large result is not stored at all while one operation alone reads it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxfish.engine.arithmetic import Arithmetic
from jaxfish.engine.code import BOOL, INT, POINTER, Scalar, Scope, Value, type_name
from jaxfish.programs.array_rules import (
    Array,
    ArrayRules,
    Element,
    Index,
    Rule,
    Shape,
    at,
    flat,
)
from jaxfish.programs.folding import is_known

SMALL = 32  # elements. A loop compiles as slowly as about this many copies of its body
_SHORT_SUM = 6  # terms that are written out even inside a loop
_BYTE = np.dtype(np.uint8)  # what memory holds of a boolean


@dataclass(eq=False)
class Buffer:
    """`place` turns an index into an address, and `holds` counts the reads that are yet to come.

    A buffer that is `shared` has one copy for all lanes. One with a `mask` may be overwritten, and
    holds something of value only in the lanes of that mask.
    """

    place: Callable[[Any], Value]
    shared: bool = False
    mask: Scalar | None = None
    holds: int = 0


class Cells(Array):
    """Scalars, in registers as far as LLVM has them."""

    def __init__(self, storage: "Storage", aval: Any, cells: list[Element]) -> None:
        super().__init__(aval.shape, storage.dtype_of(aval))
        self._storage, self.cells = storage, cells
        self._spilled: tuple[Scope, Array] | None = None

    def at(self, index: Index) -> Element:
        if all(isinstance(k, int) for k in index):
            return self.cells[flat(index, self.shape)]
        storage, code = self._storage, self._storage.code
        if before := storage.before_loops:  # a load is quicker than a choice in every pass
            if self._spilled is None or not self._spilled[0].is_open:
                with code.back_in(before):
                    self._spilled = before, storage.in_memory(self)
            return self._spilled[1].at(index)
        (_, value), *others = self._candidates(index)
        result = self.cells[value]
        for is_meant, place in others:
            result = code.where(is_meant, self.cells[place], result)
        return result

    def put(self, index: Index, value: Element, only_if: Element = np.True_) -> None:
        code = self._storage.code
        for is_meant, place in self._candidates(index):
            is_hit = code.apply("and", is_meant, only_if)
            self.cells[place] = code.where(is_hit, value, self.cells[place])

    def _candidates(self, index: Index) -> list[tuple[Scalar, int]]:
        """Each place that an index may mean, and whether it does."""
        found: list[tuple[Scalar, int]] = [(np.True_, 0)]
        for k, n in zip(index, self.shape, strict=True):
            if isinstance(k, int):
                found = [(flag, place * n + k) for flag, place in found]
            else:
                found = [
                    (k.equals(j) & flag, place * n + j) for flag, place in found for j in range(n)
                ]
        return found


class Memory(Array):
    def __init__(self, storage: "Storage", aval: Any, buffer: Buffer) -> None:
        super().__init__(aval.shape, storage.dtype_of(aval))
        self._storage, self.buffer = storage, buffer
        self._held = _BYTE if self.dtype == BOOL else self.dtype

    def at(self, index: Index) -> Element:
        code, address = self._storage.code, self._address(index)
        if address.varying:
            gather = f"{{r}} = call {{t}} @llvm.masked.gather({self._spread(0)}, {{t}} poison)"
            value = code.pin(self._held, True, gather, address)
        else:
            load = f"{{r}} = load {{t}}, {{0}}, align {self._held.itemsize}"
            value = code.pin(self._held, not self.buffer.shared, load, address)
        return self._storage.cast(value, self.dtype)

    def put(self, index: Index, value: Element, only_if: Element = np.True_) -> None:
        storage, code, address = self._storage, self._storage.code, self._address(index)
        if self.buffer.mask is not None and self.buffer.mask is not storage.mask:
            only_if = code.apply("and", only_if, storage.mask)
        if not (is_known(only_if) and only_if):
            value = code.where(only_if, value, self.at(index))
        value = code.value(storage.cast(value, self._held), varying=True)
        if address.varying:
            code.effect(f"call void @llvm.masked.scatter({{0}}, {self._spread(1)})", value, address)
        else:
            code.effect(f"store {{0}}, {{1}}, align {self._held.itemsize}", value, address)

    def _spread(self, operand: int) -> str:
        return f"{{{operand}}}, i32 {self._held.itemsize}, <{{width}} x i1> splat (i1 true)"

    def _address(self, index: Index) -> Value:
        address = self.buffer.place(self._storage.cast(flat(index, self.shape), INT))
        if self.buffer.shared or not address.varying:
            return address
        return self._storage.offset(address, type_name(self._held), self._storage.lanes)


class Table(Array):
    """A constant. It goes to memory only if some index of it is unknown."""

    def __init__(self, storage: "Storage", values: np.ndarray) -> None:
        super().__init__(values.shape, values.dtype)
        self._storage, self._values = storage, values

    def at(self, index: Index) -> Element:
        if all(isinstance(k, int) for k in index):
            return self._values[tuple(index)]
        return self._storage.table(self._values).at(index)


class View(Array):
    """Its elements are computed where they are read, at a `cost`, from some `buffers`."""

    def __init__(self, shape: Shape, dtype: np.dtype, rule: Rule, sources: Any, cost: int) -> None:
        super().__init__(shape, dtype)
        self._rule = rule
        self.buffers = frozenset().union(*map(buffers_of, sources))
        self.cost: int = cost + sum(x.cost for x in sources if isinstance(x, View))

    def at(self, index: Index) -> Element:
        return self._rule(index)


def buffers_of(x: object) -> frozenset[Buffer]:
    if isinstance(x, Memory):
        return frozenset([x.buffer])
    return x.buffers if isinstance(x, View) else frozenset()


class Storage(ArrayRules):
    """`mask` says which lanes are at work.

    A kernel finds each array in its `%table`, as an address and the bytes from one row to the next.
    """

    def __init__(self, arrays: int) -> None:
        self.code = code = Arithmetic()
        self.mask: Scalar = np.True_
        self.before_loops: Scope | None = None  # while it is inside the loops over an array
        self.lanes = code.named(INT, "%lanes", varying=True)  # 0, 1, 2 ...
        self.slots = 0  # of scratch memory, each with 8 bytes for each lane
        self.tables: list[np.ndarray] = []  # which follow the other arrays
        self._arrays, self._tables = arrays, dict[int, tuple[np.ndarray, Memory]]()

    @staticmethod
    def dtype_of(aval: Any) -> np.dtype:
        """A key for random numbers is held as its 64 bits."""
        return aval.dtype if isinstance(aval.dtype, np.dtype) else np.dtype(np.uint64)

    def apply(self, name: str, *operands: Element, **options: Any) -> Element:
        return self.code.apply(name, *operands, **options)

    def whole_number(self, x: Element) -> Any:
        return int(x) if is_known(x) else x

    def offset(self, pointer: Value, unit: str, count: Scalar) -> Value:
        return self.code.emit(POINTER, f"getelementptr {unit}, {{0}}, {{1}}", pointer, count)

    def argument(self, number: int, aval: Any, shared: bool) -> Memory:
        """An array of the host's. Unless it is `shared`, its lanes lie side by side in rows."""
        code, unit = self.code, f"[{self.dtype_of(aval).itemsize} x i8]"
        with code.back_in(code.once):
            first, stride = (
                code.pin(
                    dtype, False, "{r} = load {t}, {0}", self.offset(table, "i64", np.int64(k))
                )
                for table in [code.named(POINTER, "%table")]
                for k, dtype in enumerate((POINTER, INT), 2 * number)
            )
        if shared:
            return Memory(self, aval, Buffer(partial(self.offset, first, unit), shared=True))
        first = self.offset(first, unit, code.lane)
        return Memory(self, aval, Buffer(lambda row: self.offset(first, "i8", stride * row)))

    def table(self, values: np.ndarray) -> Memory:
        if id(values) not in self._tables:
            memory = self.argument(self._arrays + len(self.tables), values, shared=True)
            self._tables[id(values)] = values, memory  # which keeps its identity from being reused
            self.tables.append(np.ascontiguousarray(values))
        return self._tables[id(values)][1]

    def scratch(self, aval: Any) -> Memory:
        first, base = np.int64(self.slots), self.code.named(POINTER, "%scratch")
        self.slots += math.prod(aval.shape)

        def place(k: Scalar) -> Value:
            return self.offset(base, "{slot}", self.apply("add", k, first))

        return Memory(self, aval, Buffer(place, mask=self.mask))

    def copy(self, source: Array | Element, target: Array) -> Any:
        self.each(target.shape, lambda index: target.put(index, at(source, index)))
        return target

    def in_memory(self, x: Array) -> Array:
        if isinstance(x, Cells) and all(map(is_known, x.cells)):
            return self.table(np.array(x.cells, x.dtype).reshape(x.shape))
        return self.copy(x, self.scratch(x))

    def computed(self, x: Any) -> Any:
        """As an array whose elements cost nothing to read again."""
        return self.in_memory(x) if isinstance(x, View) and x.cost else x

    def owned(self, x: Array) -> Memory:
        """Memory that may be overwritten: its own, if nothing else will read that."""
        if isinstance(x, Memory) and x.buffer.mask is not None and x.buffer.holds == 1:
            return Memory(self, x, Buffer(x.buffer.place, mask=x.buffer.mask))
        return self.copy(x, self.scratch(x))

    def view(self, aval: Any, rule: Rule, sources: Sequence[Any], cost: int = 0) -> Any:
        if not aval.shape:
            return rule(())
        if math.prod(aval.shape) > SMALL:
            return View(aval.shape, self.dtype_of(aval), rule, sources, cost)
        return Cells(self, aval, list(map(rule, np.ndindex(aval.shape))))

    def reshaped(self, x: Any, aval: Any, order: Any = None) -> Any:
        if order is None and isinstance(x, Memory) and aval.size > SMALL:
            return Memory(self, aval, x.buffer)
        return super().reshaped(x, aval, order)

    def folded_view(self, aval: Any, over: Shape, term: Callable[..., Any], combine: str) -> Any:
        dtype, size, count = self.dtype_of(aval), math.prod(aval.shape), math.prod(over)
        is_small = max(size, count) <= SMALL and size * count <= 8 * SMALL

        def rule(index: Index) -> Element:
            if is_small or count <= _SHORT_SUM:
                return self.combined(combine, [term(index, k) for k in np.ndindex(over)], dtype)
            first = self.code.value(_neutral(combine, dtype), varying=True)
            add = partial(self.apply, combine)
            return self._over(over, lambda k, so_far: [add(so_far, term(index, k))], [first])[0]

        if is_small or size == 1:
            return self.view(aval, rule, ())
        result = self.scratch(aval)
        self._over(aval.shape, lambda index: result.put(index, rule(index)), [])
        return result

    def draft(self, aval: Any, start: Array | None = None, writes: Shape = ()) -> Array:
        if max(math.prod(aval.shape), math.prod(writes)) > SMALL:
            return self.scratch(aval) if start is None else self.owned(start)
        return Cells(self, aval, [start and start.at(k) for k in np.ndindex(aval.shape)])

    def each(self, shape: Shape, body: Callable[[Index], None]) -> None:
        if math.prod(shape) > SMALL:
            self._over(shape, body, [])
        else:
            for index in np.ndindex(shape):
                body(index)

    def _over(
        self, shape: Shape, body: Callable[..., Any], carried: list[Any], index: Index = ()
    ) -> list[Any]:
        """Nested loops, in which `body(index, *carried)` gives what is carried on, if anything."""
        if len(index) == len(shape):
            return body(index, *carried) or []
        if (length := shape[len(index)]) == 1:
            return self._over(shape, body, carried, [*index, 0])
        outer, self.before_loops = self.before_loops, self.before_loops or self.code.scope
        _, *last = self.code.loop(
            [np.int64(0), *carried],
            lambda now: now[0] < length,
            lambda now: [now[0] + 1, *self._over(shape, body, now[1:], [*index, now[0]])],
        )
        self.before_loops = outer
        return last


def hold(x: Any, count: int) -> Any:
    """Count so many more reads of the memory behind an array."""
    for buffer in buffers_of(x):
        buffer.holds += count
    return x


def elements(x: Array | Element) -> list[Element]:
    return [at(x, index) for index in np.ndindex(x.shape)] if isinstance(x, Array) else [x]


def _neutral(combine: str, dtype: np.dtype) -> np.generic:
    if combine in ("max", "min") and dtype.kind != "b":
        ends = (
            (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        return dtype.type(ends[combine == "min"])
    return ~dtype.type(0) if combine in ("and", "min") else dtype.type(combine == "mul")
