"""What each of JAX's operations on arrays does to single elements.

An array is a function from an index to a scalar. A rule is written once, for indices that may be
whole numbers or the counters of loops. So it serves both to unroll an array and to loop over it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from jax.lax import GatherScatterMode

from jaxfish.programs.folding import ELEMENTWISE, is_known
from jaxfish.programs.program import Step

Element: TypeAlias = Any  # a NumPy constant, or whatever stands for an unknown scalar
Index: TypeAlias = Sequence[Any]  # of whole numbers, or of unknown ones that have their operators
Shape: TypeAlias = tuple[int, ...]
Rule: TypeAlias = Callable[[Index], Element]

_REDUCTIONS = {"sum": "add", "prod": "mul", **{x: x for x in ("max", "min", "and", "or", "xor")}}
_SCATTERS = {"scatter": None, **{f"scatter-{x}": x for x in ("add", "sub", "mul", "min", "max")}}


class UnsupportedError(Exception):
    """There is no rule for this operation, or none for these operands."""


class Array(ABC):
    def __init__(self, shape: Sequence[int], dtype: np.dtype) -> None:
        self.shape, self.dtype, self.size = tuple(shape), dtype, math.prod(shape)

    @abstractmethod
    def at(self, index: Index) -> Element: ...

    def put(self, index: Index, value: Element, only_if: Element = np.True_) -> None:
        raise NotImplementedError


def at(x: Array | Element, index: Index) -> Element:
    """A scalar, and an axis of length one, are the same at every index."""
    if not isinstance(x, Array):
        return x
    return x.at([k if length > 1 else 0 for k, length in zip(index, x.shape, strict=True)])


def shape_of(x: Array | Element) -> Shape:
    return x.shape if isinstance(x, Array) else ()


def flat(index: Index, shape: Shape) -> Any:
    """The place of an element, with the last axis running fastest."""
    return sum(k * math.prod(shape[axis + 1 :]) for axis, k in enumerate(index))


class ArrayRules(ABC):
    """A subclass says what a scalar operation does, and how arrays are held.

    An array with no axes is always passed as its one element.
    """

    @abstractmethod
    def apply(self, name: str, *operands: Element, **options: Any) -> Element:
        """A primitive on scalars."""

    @abstractmethod
    def whole_number(self, x: Element) -> Any:
        """An integer, as an entry of an index."""

    @abstractmethod
    def view(self, aval: Any, rule: Rule, sources: Sequence[Any], cost: int = 0) -> Any:
        """The array whose elements a rule gives, at the `cost` of so many operations for each."""

    @abstractmethod
    def folded_view(self, aval: Any, over: Shape, term: Callable[..., Any], combine: str) -> Any:
        """Its element at an index combines `term(index, inner)` for each index `over` a shape."""

    @abstractmethod
    def draft(self, aval: Any, start: Array | None = None, writes: Shape = ()) -> Array:
        """An array to `put` elements into, as `each` goes over the shape `writes`."""

    @abstractmethod
    def each(self, shape: Shape, body: Callable[[Index], None]) -> None: ...

    def elementwise(self, step: Step, operands: Sequence[Element]) -> Element:
        return self.apply(step.primitive.name, *operands, **step.options)

    def product(self, left: Element, right: Element) -> Element | None:
        """A term of a matrix product, or None to leave it out."""
        return self.apply("mul", left, right)

    def results(self, step: Step, operands: list[Any], avals: Sequence[Any]) -> list[Any]:
        name, options, aval = step.primitive.name, step.options, avals[0]
        if name in ELEMENTWISE and all(len(shape_of(x)) in (0, aval.ndim) for x in operands):

            def rule(index: Index) -> Element:
                return self.elementwise(step, [at(x, index) for x in operands])

            return [self.view(aval, rule, operands, cost=1)]
        if name in ("split", "unstack"):
            return self._parts(operands[0], avals, options["axis"], options.get("sizes"))
        if name in ("concatenate", "stack", "pad"):
            return [self._joined(name, operands, aval, options)]
        if name == "dynamic_update_slice":
            return [self._updated(aval, *operands)]
        if name in _SCATTERS:
            return [self._scattered(aval, _SCATTERS[name], *operands, **options)]
        if name.removeprefix("reduce_") in _REDUCTIONS:
            return [self._reduced(aval, _REDUCTIONS[name[7:]], operands[0], options["axes"])]
        if name == "dot_general":
            return [self._contracted(aval, *operands, **options)]
        if name == "gather":
            return [self.view(aval, self._gathering(aval, *operands, **options), operands, cost=1)]
        if name == "iota":
            return [self.view(aval, lambda i: self.cast(i[options["dimension"]], aval.dtype), [])]
        if name == "reshape":
            return [self.reshaped(operands[0], aval, options.get("dimensions"))]
        source = self._source(name, operands, options)
        return [self.view(aval, lambda index: at(operands[0], source(index)), operands[:1])]

    def cast(self, x: Element | int, dtype: np.dtype) -> Element:
        x = np.int64(x) if isinstance(x, int) else x
        return x if x.dtype == dtype else self.apply("convert_element_type", x, new_dtype=dtype)

    def reshaped(self, x: Any, aval: Any, order: Any = None) -> Any:
        if order is not None:
            raise UnsupportedError("reshape in another order")
        shape = shape_of(x)
        keeps_axes = [n for n in shape if n > 1] == [n for n in aval.shape if n > 1]

        def rule(index: Index) -> Element:
            if keeps_axes:
                long = (k for k, n in zip(index, aval.shape, strict=True) if n > 1)
                return at(x, [next(long) if n > 1 else 0 for n in shape])
            place = flat(index, aval.shape)
            return at(x, [place // math.prod(shape[k + 1 :]) % n for k, n in enumerate(shape)])

        return self.view(aval, rule, [x])

    def _source(self, name: str, operands: list[Any], options: Any) -> Callable[[Index], Index]:
        """For an operation that only moves elements: from where each one comes."""
        shape = shape_of(operands[0]) if operands else ()
        axes = range(len(shape))
        match name:
            case "broadcast_in_dim":
                return lambda i: [i[k] for k in options["broadcast_dimensions"]]
            case "squeeze":
                kept = [k for k in axes if k not in options["dimensions"]]
                return lambda i: [i[kept.index(k)] if k in kept else 0 for k in axes]
            case "transpose":
                return lambda i: [i[options["permutation"].index(k)] for k in axes]
            case "rev":
                turned = options["dimensions"]
                return lambda i: [shape[k] - 1 - i[k] if k in turned else i[k] for k in axes]
            case "tile":
                return lambda i: [i[k] % shape[k] for k in axes]
            case "slice":
                starts, strides = options["start_indices"], options["strides"] or [1] * len(shape)
                return lambda i: [int(starts[k]) + i[k] * int(strides[k]) for k in axes]
            case "dynamic_slice":
                corner = self._corner(operands[1:], shape, options["slice_sizes"])
                return lambda i: [corner[k] + i[k] for k in axes]
        raise UnsupportedError(name)

    def _corner(self, starts: Sequence[Element], shape: Shape, window: Shape) -> list[Any]:
        """Of a window, which is moved so that it lies inside the array."""
        corner = []
        for start, length, size in zip(starts, shape, window, strict=True):
            room = np.int64(length - size)
            inside = self.apply("clamp", np.int64(0), self.cast(start, room.dtype), room)
            corner.append(self.whole_number(inside) if room else 0)
        return corner

    def _parts(self, x: Array, avals: Sequence[Any], axis: int, sizes: Any) -> list[Any]:
        def part(aval: Any, first: int) -> Any:
            def rule(i: Index) -> Element:
                if sizes is None:
                    return x.at([*i[:axis], first, *i[axis:]])
                return x.at([*i[:axis], first + i[axis], *i[axis + 1 :]])

            return self.view(aval, rule, [x])

        lengths = [1] * len(avals) if sizes is None else map(int, sizes)
        return list(map(part, avals, accumulate(lengths, initial=0)))

    def _joined(self, name: str, operands: list[Any], aval: Any, options: Any) -> Any:
        if not aval.ndim:
            return operands[0]
        whole = self.draft(aval)

        def copy(x: Any, place: Callable[[Index], Index]) -> None:
            self.each(shape_of(x), lambda i: whole.put(place(i), at(x, i)))

        if name == "pad":
            (x, filling), margins = operands, np.array(options["padding_config"]).tolist()
            if np.min(margins) < 0:
                raise UnsupportedError("pad with a negative margin")
            self.each(whole.shape, lambda i: whole.put(i, filling))
            copy(x, lambda i: [m[0] + k * (m[2] + 1) for k, m in zip(i, margins, strict=True)])
            return whole
        axis, first = options["axis" if name == "stack" else "dimension"], 0
        for x in operands:
            if name == "stack":
                copy(x, lambda i, k=first: [*i[:axis], k, *i[axis:]])  # type: ignore[misc]
            else:
                copy(x, lambda i, k=first: [*i[:axis], k + i[axis], *i[axis + 1 :]])  # type: ignore[misc]
            first += 1 if name == "stack" else x.shape[axis]
        return whole

    def _updated(self, aval: Any, *operands: Any) -> Any:
        x, update, *starts = operands
        if not aval.ndim:
            return update
        corner = self._corner(starts, x.shape, update.shape)
        whole = self.draft(aval, x, update.shape)
        self.each(update.shape, lambda i: whole.put(_sum(corner, i), update.at(i)))
        return whole

    def _window(
        self, x: Any, indices: Any, batch: Index, axes: Any, sizes: Shape, mode: Any
    ) -> tuple[list[Any], Element]:
        """The corner of one window of a gather or a scatter, and whether the window counts."""
        indexed, batched, batch_axes = axes
        starts: list[Element] = [np.int64(0)] * len(sizes)
        for k, axis in enumerate(indexed):
            starts[axis] = self.cast(indices.at([*batch, k]), np.dtype(np.int64))
        corner, counts = self._corner(starts, shape_of(x), sizes), np.True_
        if mode == GatherScatterMode.FILL_OR_DROP:
            unmoved = (self.apply("eq", starts[k], self.cast(corner[k], _INT)) for k in indexed)
            counts = reduce(lambda a, b: self.apply("and", a, b), unmoved, counts)
        for axis, k in zip(batched, batch_axes, strict=True):
            corner[axis] = batch[k]
        return corner, counts

    def _gathering(self, aval: Any, *operands: Any, **options: Any) -> Rule:
        (x, indices), d, sizes = operands, options["dimension_numbers"], options["slice_sizes"]
        axes = d.start_index_map, d.operand_batching_dims, d.start_indices_batching_dims
        hidden = {*d.collapsed_slice_dims, *d.operand_batching_dims}

        def rule(index: Index) -> Element:
            batch, offset = _apart(index, d.offset_dims, hidden, len(sizes))
            corner, counts = self._window(x, indices, batch, axes, sizes, options["mode"])
            value = at(x, _sum(corner, offset))
            if is_known(counts) and counts:
                return value
            return self.apply("select_n", counts, aval.dtype.type(options["fill_value"]), value)

        return rule

    def _scattered(self, aval: Any, combine: str | None, *operands: Any, **options: Any) -> Any:
        (x, indices, updates), d = operands, options["dimension_numbers"]
        if not aval.ndim or (combine is None and options["update_jaxpr"] is not None):
            raise UnsupportedError("this form of scatter")
        axes = (
            d.scatter_dims_to_operand_dims,
            d.operand_batching_dims,
            d.scatter_indices_batching_dims,
        )
        hidden, shape = {*d.inserted_window_dims, *d.operand_batching_dims}, shape_of(updates)
        sizes = tuple(max(n, 1) for n in _apart(shape, d.update_window_dims, hidden, aval.ndim)[1])
        whole = self.draft(aval, x, shape)

        def put(index: Index) -> None:
            batch, offset = _apart(index, d.update_window_dims, hidden, aval.ndim)
            corner, counts = self._window(x, indices, batch, axes, sizes, options["mode"])
            place, value = _sum(corner, offset), at(updates, index)
            whole.put(
                place, self.apply(combine, whole.at(place), value) if combine else value, counts
            )

        self.each(shape, put)
        return whole

    def _reduced(self, aval: Any, combine: str, x: Any, axes: Sequence[int]) -> Any:
        if not axes:
            return x
        order = np.argsort([*(k for k in range(len(x.shape)) if k not in axes), *axes]).tolist()

        def term(index: Index, inner: Index) -> Element:
            both = [*index, *inner]
            return x.at([both[k] for k in order])

        return self.folded_view(aval, tuple(x.shape[k] for k in axes), term, combine)

    def _contracted(self, aval: Any, *operands: Any, **options: Any) -> Any:
        summed, batched = options["dimension_numbers"]

        def term(index: Index, inner: Index) -> Element | None:
            free, factors = iter(index[len(batched[0]) :]), []
            for x, own, shared in zip(operands, summed, batched, strict=True):
                given = dict(zip(own, inner, strict=True)) | dict(zip(shared, index, strict=False))
                place = [given[k] if k in given else next(free) for k in range(len(shape_of(x)))]
                factors.append(self.cast(at(x, place), aval.dtype))
            return self.product(*factors)

        over = tuple(operands[0].shape[k] for k in summed[0])
        return self.folded_view(aval, over, term, "or" if aval.dtype == bool else "add")

    def combined(self, name: str, terms: Sequence[Element | None], dtype: np.dtype) -> Element:
        """In order, as they would be written out. With no terms it is the neutral element."""
        present = [term for term in terms if term is not None]
        if not present:
            return dtype.type(name in ("mul", "and"))
        return reduce(lambda a, b: self.apply(name, a, b), present)


_INT = np.dtype(np.int64)


def _sum(first: Index, second: Index) -> Index:
    return [a + b for a, b in zip(first, second, strict=True)]


def _apart(index: Index, window_axes: Sequence[int], hidden: set[int], rank: int) -> Any:
    """Which window an index names, and its place in that, which is 0 along the `hidden` axes."""
    within = (index[k] for k in window_axes)
    batch = [k for axis, k in enumerate(index) if axis not in window_axes]
    return batch, [0 if axis in hidden else next(within) for axis in range(rank)]
