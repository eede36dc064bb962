"""The surfaces on which a piecewise smooth field changes its formula.

Each `min`, `max`, `abs`, `sign`, `floor`, `ceil` or comparison that reads a state switches where a
function of the states, its *switching function*, passes through zero. Holding a switch on one side
gives the smooth piece of the field on that side, continued across the surface. These are the terms
of piecewise smooth systems (di Bernardo et al. 2008).
"""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.programs.program import RULE, Program, Step
from jaxfish.programs.scalars import Field, Scalar, Vector, every, total
from jaxfish.programs.structure import traced

_CORNERS = {"max", "min", "abs"}
_JUMPS = {"lt", "le", "gt", "ge", "sign", "floor", "ceil"}
# Random states. Different surfaces are not proportional at so many by chance.
_PROBES = 16
_PROPORTIONAL = 1e-9  # the relative spread of a ratio that is constant but for rounding


class Piece(NamedTuple):
    rates: Vector
    switching: Vector  # the switching function of each surface


class _Member(NamedTuple):
    """Where one operation switches. `heav(x - L)` and `x < L` do so on the same surface."""

    surface: int
    orientation: float


class Switches:
    """`jumps` says of each surface whether the field may jump there, or only has a corner.

    With `in_parameters`, surfaces that read no state count too.
    """

    def __init__(self, field: Field, states: int, parameters: int, in_parameters: bool) -> None:
        self._program = traced(field, states, parameters)
        self._sizes = states, parameters
        self._steps = switching_steps(self._program, states + parameters * in_parameters)
        self._ruled = switches_under_rules(self._program, self._steps.keys())
        names = [
            self._program.steps[k].primitive.name
            for k, shape in self._steps.items()
            for _ in range(math.prod(shape))
        ]
        self._members = [_Member(k, 1.0) for k in range(len(names))]
        if len(names) > 1:
            self._members = _by_surface(self._probed())
        jumping = {m.surface for m, x in zip(self._members, names, strict=True) if x in _JUMPS}
        self.jumps = tuple(k in jumping for k in sorted({m.surface for m in self._members}))

    def __len__(self) -> int:
        return len(self.jumps)

    @cached_property
    def sliding(self) -> tuple[int, ...]:
        """The jumps that change the rate of a state which they read. One in time is not such."""
        members, n = iter(self._members), self._sizes[0]
        states: dict[int, set[int]] = {i: {i} for i in range(n)}  # that each value is made from
        surfaces: dict[int, set[int]] = {}  # likewise
        read: dict[int, set[int]] = {}
        for k, step in enumerate(self._program.steps):
            made_from, switched = (
                set[int]().union(*(table.get(x, ()) for x in step.reads))
                for table in (states, surfaces)
            )
            for _ in range(math.prod(self._steps[k]) if k in self._steps else 0):
                switched.add(surface := next(members).surface)
                read.setdefault(surface, made_from)
            states.update(dict.fromkeys(step.writes, made_from))
            surfaces.update(dict.fromkeys(step.writes, switched))
        changed = [surfaces.get(x, ()) for x in self._program.results]
        return tuple(
            k
            for k, jumps in enumerate(self.jumps)
            if jumps and any(k in changed[i] for i in read[k])
        )

    def piece(self, state: Vector, parameters: Vector, sides: Mapping[int, Any]) -> Piece:
        """The field with some surfaces held, each on the side given by the sign of its entry.

        An entry may be traced. If it is zero or missing, the state decides the side as usual.
        """
        known = self._program.constants | dict(enumerate([*state, *parameters]))
        members, switching = iter(self._members), dict[int, Scalar]()
        is_natural: dict[int, Scalar] = {}
        for k, step in enumerate(self._program.steps):
            operands = [known[n] for n in step.reads]
            results = step(*operands)
            if inside := [is_natural[j] for j in self._ruled.get(k, ()) if j in is_natural]:
                results = ruled_where(every(inside), results, operands)
            if k in self._steps:
                shape, distance = self._steps[k], switching_function(step, operands)
                own = [next(members) for _ in range(math.prod(shape))]
                distances = list(distance.ravel()) if shape else [distance]
                for member, value in zip(own, distances, strict=True):
                    switching.setdefault(member.surface, value)
                if any(member.surface in sides for member in own):
                    held = [m.orientation * sides.get(m.surface, 0.0) for m in own]
                    side = jnp.array(held).reshape(shape) if shape else held[0]
                    piece = jnp.asarray(on_side(step, operands, jnp.greater(side, 0)))
                    is_fixed = all(isinstance(x, float) and x for x in held)
                    results = [piece if is_fixed else jnp.where(side == 0, results[0], piece)]
                    if self._ruled:
                        is_natural[k] = jnp.all((side == 0) | (side * distance > 0))
            known.update(zip(step.writes, results, strict=True))
        rates = [jnp.asarray(known[n]) for n in self._program.results]
        return Piece(rates, list(switching.values()))

    def blend(self, state: Vector, parameters: Vector, blends: Mapping[int, Any]) -> Piece:
        """The pieces mixed linearly across each of some surfaces, by a number from -1 to 1."""
        if not blends:
            return self.piece(state, parameters, {})
        terms = []
        for signs in product((-1.0, 1.0), repeat=len(blends)):
            rates, switching = self.piece(state, parameters, dict(zip(blends, signs, strict=True)))
            shares = [(1 + sign * x) / 2 for sign, x in zip(signs, blends.values(), strict=True)]
            terms.append((math.prod(shares), rates))
        # As changes from one piece, so that a rate which does not jump stays exactly as it is.
        return Piece(
            [
                last + total(share * (own[i] - last) for share, own in terms[:-1])
                for i, last in enumerate(rates)
            ],
            switching,
        )

    def can_meet(self, surfaces: Sequence[int]) -> bool:
        """Whether the surfaces may cross. Two thresholds on one stock, for example, do not."""
        normals = self._normals[:, list(surfaces)]
        return bool(np.any(np.linalg.matrix_rank(normals) == len(surfaces)))

    @cached_property
    def _normals(self) -> np.ndarray:
        """(probes, surfaces, states)."""
        normals = np.nan_to_num(self._probed(jax.jacfwd), posinf=0, neginf=0).transpose(2, 0, 1)
        return normals / np.maximum(abs(normals).max(axis=2, keepdims=True), 1e-300)

    def _probed(self, transform: Callable[..., Any] = lambda function: function) -> np.ndarray:
        """The switching functions at random states of a random model, with the probes last."""
        random, (states, parameters) = np.random.default_rng(0), self._sizes
        points = list(random.lognormal(0, 2, (states, _PROBES)))
        values = list(random.uniform(0.5, 2, parameters))
        with jax.enable_x64(True), jax.debug_nans(False), jax.ensure_compile_time_eval():
            return np.array(
                jax.vmap(transform(lambda u: self.piece(u, values, {}).switching))(points)
            )


@lru_cache(maxsize=64)
def switches_of(
    field: Field, states: int, parameters: int, in_parameters: bool = False
) -> Switches:
    return Switches(field, states, parameters, in_parameters)


def switching_steps(
    program: Program, states: int, also: Set[str] = frozenset()
) -> dict[int, tuple[int, ...]]:
    """The places and shapes of the steps that switch on a real value which depends on a state."""
    reached, found = set(range(states)), {}
    for k, step in enumerate(program.steps):
        if reached.intersection(step.reads):
            reached.update(step.writes)
            is_real = jnp.issubdtype(program.types[step.reads[0]].dtype, jnp.floating)
            if is_real and step.primitive.name in _CORNERS | _JUMPS | also:
                found[k] = program.types[step.writes[0]].shape
    return found


def switches_under_rules(program: Program, switches: Set[int]) -> dict[int, list[int]]:
    """For the place of each step `RULE` whose function switches, the places where it does."""
    writers = {n: k for k, step in enumerate(program.steps) for n in step.writes}
    found: dict[int, list[int]] = {}
    for k, step in enumerate(program.steps):
        if step.primitive is RULE:
            waiting, seen = list(step.reads[: len(step.writes)]), {*step.reads[len(step.writes) :]}
            for n in waiting:
                if n in writers and n not in seen:
                    seen.add(n)
                    waiting += program.steps[writers[n]].reads
                    if writers[n] in switches:
                        found.setdefault(k, []).append(writers[n])
    return found


def ruled_where(is_natural: Scalar, ruled: Vector, plain: Vector) -> list[Scalar]:
    """A rule knows only the side that its function takes. Elsewhere the held formula decides."""
    return [jnp.where(is_natural, x, y) for x, y in zip(ruled, plain, strict=False)]


def switching_function(step: Step, operands: list[Scalar]) -> Scalar:
    if step.primitive.name in ("floor", "ceil"):  # at the nearest of their steps
        return operands[0] - jnp.round(operands[0])
    return operands[0] - operands[1] if len(operands) == 2 else operands[0]


def on_side(step: Step, operands: list[Scalar], above: Scalar) -> Scalar:
    """What a step gives on the side where its switching function is positive, or on the other."""
    first, last = operands[0], operands[-1]
    match step.primitive.name:
        case "gt" | "ge":
            return above
        case "lt" | "le":
            return ~above
        case "max":
            return jnp.where(above, first, last)
        case "min":
            return jnp.where(above, last, first)
        case "abs":
            return jnp.where(above, first, -first)
        case "sign":
            return jnp.where(above, 1.0, -1.0)
        case "floor":
            return jnp.round(first) - jnp.where(above, 0.0, 1.0)
        case _:
            return jnp.round(first) + jnp.where(above, 1.0, 0.0)


def _by_surface(probed: np.ndarray) -> list[_Member]:
    """Operations whose switching functions are proportional share a surface."""
    leaders: list[np.ndarray] = []
    members = []
    for values in probed:
        for surface, leader in enumerate(leaders):
            with np.errstate(all="ignore"):
                ratio = values / leader
                alike = np.ptp(ratio) < _PROPORTIONAL * abs(ratio[0]) and np.ptp(leader) > 0
            if alike:
                members.append(_Member(surface, float(np.sign(ratio[0]))))
                break
        else:
            members.append(_Member(len(leaders), 1.0))
            leaders.append(values)
    return members
