"""What the linearisation says of an equilibrium, as a set of traits in one small integer.

A hyperbolic equilibrium is stable if every eigenvalue has a negative real part (Perko 2001). On a
face, it is unstable if some absent state can invade (Hofbauer and Sigmund 1998).
"""

from collections.abc import Callable, Mapping, Sequence
from enum import IntFlag
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.arrays import PerLane
from jaxfish.numerics.eigenvalues import Discs, eigenvalue_discs, trustworthy
from jaxfish.numerics.linearisation import Point, Residual, System, linearise_within, residual
from jaxfish.programs.scalars import Condition, Scalar, Vector, every, is_single, some, total

INVASION = 1e-12  # of its scale: the trace of an absent state that tests whether it would grow
# Times its rounding bound. The bound is of first order, so a sign needs a margin.
CLEAR_GROWTH = 8
_CLEARANCE = 4  # radii between a real part and zero, for float32 to be trusted with its sign
# Present states would shift by about INVASION in answer to a trace, so its growth must exceed that.
_CLEAR_OF_FEEDBACK = 1e8
_OUTNUMBERED = 1e-9  # the share of a rare trace beside a common one: too small to affect it


class Trait(IntFlag):
    GROWING = 1  # some eigenvalue has a positive real part
    DECAYING = 2
    TURNING = 4  # some eigenvalue is complex
    ZERO_EIGENVALUE = 8
    IMAGINARY_PAIR = 16
    SINGULAR = 32
    # Beyond what the eigenvalues say. A semi-stable point does both.
    REPELS = 64
    ATTRACTS = 128
    UNKNOWN = 256


# In place of traits, which never come together so: the rightmost roots could not be found.
UNRESOLVED = Trait.SINGULAR | Trait.ZERO_EIGENVALUE | Trait.IMAGINARY_PAIR


class Invasion(NamedTuple):
    let_in: tuple[int, ...]
    zero: float  # what stands for the states that stay absent


class Stability(NamedTuple):
    abscissa: PerLane
    traits: PerLane


def spectral_traits(discs: Discs) -> PerLane:
    """For scalars in a kernel, or rows of lanes on the host."""
    parts = list(zip(*discs, strict=True))
    neutral = [abs(real) <= radius for real, _, radius in parts]
    turning = [abs(imaginary) > radius for _, imaginary, radius in parts]
    holds = {
        Trait.GROWING: some(real > radius for real, _, radius in parts),
        Trait.DECAYING: some(real < -radius for real, _, radius in parts),
        Trait.TURNING: some(turning),
        Trait.ZERO_EIGENVALUE: some(n & ~t for n, t in zip(neutral, turning, strict=True)),
        Trait.IMAGINARY_PAIR: some(n & t for n, t in zip(neutral, turning, strict=True)),
    }
    return total(flag * float(trait) for trait, flag in holds.items())


def quick_stability(
    system: System,
    point: Point,
    state_error: Vector,
    blocks: Sequence[Sequence[int]],
    invasions: Sequence[Invasion],
) -> Stability:
    """The whole verdict in one pass, or UNKNOWN where more care is needed.

    The Jacobian is expected to be block triangular, with `blocks` in the order of the diagonal
    and zeros above it.
    """
    _, matrix, error, sure = linearise_within(system, point, state_error)
    spectrum = Discs([], [], [])
    for k, block in enumerate(blocks):
        discs = eigenvalue_discs(
            *([[m[i][j] for j in block] for i in block] for m in (matrix, error))
        )
        sure &= trustworthy(discs) if len(block) > 1 else discs.radius[0] < jnp.inf
        if is_single(matrix[0][0]):
            sure &= _well_apart(discs)
        for j in (j for later in blocks[k + 1 :] for j in later):
            sure &= every(matrix[i][j] == 0 for i in block)
        spectrum = Discs(*(whole + list(part) for whole, part in zip(spectrum, discs, strict=True)))

    defined = abs(total(residual(system, point).rate)) < jnp.inf
    traits = jnp.where(sure, spectral_traits(spectrum), float(Trait.UNKNOWN))
    traits = jnp.where(defined, traits, float(Trait.SINGULAR))
    if invasions:
        invaded = is_invaded(
            lambda state: residual(system, point._replace(state=state)),
            point.state,
            point.scale,
            invasions,
        )
        traits += invaded * float(Trait.REPELS)
    return Stability(jnp.where(defined, reduce(jnp.maximum, spectrum.real), jnp.nan), traits)


def _well_apart(discs: Discs) -> Scalar:
    """From the imaginary axis and from each other, so that float64 would name the same kind."""
    parts = list(zip(*discs, strict=True))
    return every(
        [_CLEARANCE * radius < abs(real) for real, _, radius in parts]
        + [
            abs(a[0] - b[0]) + abs(a[1] - b[1]) > 2 * (a[2] + b[2])
            for a, b in combinations(parts, 2)
        ]
    )


def growth_margin(any_present: Condition | bool) -> Scalar | float:
    """How many times its noise the growth of a trace must be."""
    return CLEAR_GROWTH + any_present * _CLEAR_OF_FEEDBACK


def is_invaded(
    rates_at: Callable[[list[PerLane]], Residual],
    state: Sequence[PerLane],
    scale: Sequence[PerLane],
    invasions: Sequence[Invasion],
) -> PerLane:
    """Whether some absent states grow when let in, whichever others are let in with them.

    They must grow alone, and in company either grow or gain on all the others. This is for scalars
    in a kernel, or rows of lanes on the host.
    """
    absent = sorted({i for invasion in invasions for i in invasion.let_in})
    margin = growth_margin(len(absent) < len(state))

    def with_traces(shares: Mapping[int, float], zero: float = 0.0) -> list[Scalar]:
        return [
            INVASION * shares[i] * scale[i] if i in shares else u + zero
            for i, u in enumerate(state)
        ]

    company = []
    for common in (absent, *(x.let_in for x in invasions)) if len(invasions) > 1 else ():
        trial = with_traces({i: 1.0 if i in common else _OUTNUMBERED for i in absent})
        rate = rates_at(trial).rate
        company.append({i: rate[i] / trial[i] for i in absent})

    verdicts = []
    for let_in, zero in invasions:
        rate, rounding = rates_at(with_traces(dict.fromkeys(let_in, 1.0), zero))
        verdict = every(rate[i] > margin * rounding[i] for i in let_in)
        if company:
            grows = every(growth[i] > 0 for growth in company for i in let_in)
            pairs = [(i, j) for i in let_in for j in absent if j not in let_in]
            gains = [growth[i] > growth[j] for growth in company for i, j in pairs]
            verdict &= grows | every(gains) if gains else grows
        verdicts.append(verdict)
    return some(verdicts)
