"""What a trajectory does, gathered step by step: extremes, peaks, returns and stretching.

It is seen in *levels*, which have no units: the logarithm of a state that is never negative, and
any other state over its size. Between steps, a level follows the cubic that fits both slopes. A
return is a crossing of the Poincare section through the start (Parker and Chua 1989).
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.filippov import Resolution
from jaxfish.numerics.ode.log_coordinates import SMALLEST, LogCoordinates, Position
from jaxfish.numerics.ode.step_control import SolverState, StepSettings
from jaxfish.programs.scalars import Scalar, Vector, logarithm, total

# A return counts if it misses its start by less than this share of the way it went, give or take
# the error of the steps, and never by more than the second share.
_CLOSE, _FAR = 3e-4, 1e-2


class Scaling(NamedTuple):
    """How states become levels."""

    unit: Vector  # divides a signed state, and is added to any other before the logarithm
    counted: Vector  # 1, or 0 for a state that is dying out and so never returns

    def levels(self, system: System, position: Position) -> Vector:
        return [
            logarithm(base + unit) + depth if lower == 0 else base / unit
            for base, depth, unit, (lower, _) in zip(
                *position, self.unit, system.bounds, strict=True
            )
        ]

    def states(self, system: System, levels: Vector) -> Vector:
        return [
            jnp.maximum(jnp.exp(level) - unit, SMALLEST) if lower == 0 else level * unit
            for level, unit, (lower, _) in zip(levels, self.unit, system.bounds, strict=True)
        ]

    def slopes(self, system: System, lane: SolverState, step_settings: StepSettings) -> Vector:
        resolution = Resolution(step_settings.rtol, step_settings.atol)
        coordinates = LogCoordinates(
            system,
            lane.position,
            step_settings.parameters,
            step_settings.drained,
            jnp.zeros(()),
            resolution,
        )
        return [
            slope / jnp.where(log, 1.0, unit + u * (lower == 0))
            for slope, log, u, unit, (lower, _) in zip(
                coordinates.slope,
                coordinates.logarithmic,
                coordinates.start,
                self.unit,
                system.bounds,
                strict=True,
            )
        ]

    def length(self, system: System, position: Position, tangent: Position) -> Scalar:
        changes = (
            d_base / (base + unit) + d_depth if lower == 0 else d_base / unit
            for base, d_base, d_depth, unit, (lower, _) in zip(
                position.base, *tangent, self.unit, system.bounds, strict=True
            )
        )
        return jnp.sqrt(total(change**2 for change in changes))


class Section(NamedTuple):
    """What stays the same during a lane's window. The section passes through its start."""

    scaling: Scaling
    start: Vector
    normal: Vector
    collapse_level: Vector  # the level below which a state counts as lost
    noise: Scalar  # of a level
    longest: Scalar  # over a longer step, the rounding of a slope would bend the cubic


class OrbitStatistics(NamedTuple):
    level: Vector
    slope: Vector
    low: Vector
    high: Vector
    peak: Vector  # the latest local maximum
    fell: Vector  # when the state last went below the level of extinction
    clock: Scalar
    reach: Scalar  # the square of the greatest distance from the start
    period: Scalar  # the time of the first close return, or zero
    miss: Scalar  # the square of its distance from the start

    @classmethod
    def at(cls, level: Vector, slope: Vector) -> "OrbitStatistics":
        zero = jnp.zeros_like(level[0])
        never = [zero + jnp.nan] * len(level)
        return cls(level, slope, level, level, never, never, zero, zero, zero, zero)


class _Cubic(NamedTuple):
    """On 0 to 1."""

    constant: Scalar
    linear: Scalar
    square: Scalar
    cube: Scalar

    @classmethod
    def between(cls, first: Scalar, last: Scalar, leaving: Scalar, arriving: Scalar) -> "_Cubic":
        rise = last - first
        return cls(first, leaving, 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise)

    def __call__(self, s: Scalar) -> Scalar:
        return self.constant + s * (self.linear + s * (self.square + s * self.cube))

    def derivative(self) -> "_Cubic":
        return _Cubic(self.linear, 2 * self.square, 3 * self.cube, jnp.zeros(()))

    def root(self, steps: int) -> Scalar:
        """For a cubic that changes sign."""
        s = -self.constant / (self.linear + self.square + self.cube)
        for _ in range(steps):
            better = s - self(s) / self.derivative()(s)
            s = jnp.where((better >= 0) & (better <= 1), better, s)
        return s


def observe(
    system: System,
    statistics: OrbitStatistics,
    section: Section,
    lane: SolverState,
    step_settings: StepSettings,
    h: Scalar,
) -> OrbitStatistics:
    """Take in a step of length `h`, which has brought the lane to where it is."""
    level, slope = (
        section.scaling.levels(system, lane.position),
        section.scaling.slopes(system, lane, step_settings),
    )

    cubics, records = [], []
    for i, (first, last) in enumerate(zip(statistics.level, level, strict=True)):
        ends = (h * statistics.slope[i], h * slope[i])
        smooth = (h < section.longest) & (abs(ends[0]) + abs(ends[1]) < 1e3 + 9 * abs(last - first))
        leaving, arriving = (jnp.where(smooth, end, last - first) for end in ends)
        cubics.append(cubic := _Cubic.between(first, last, leaving, arriving))
        turn = jnp.where(leaving * arriving < 0, cubic(cubic.derivative().root(1)), last)
        falls = (first >= section.collapse_level[i]) & (last < section.collapse_level[i])
        when = statistics.clock + h * cubic._replace(
            constant=first - section.collapse_level[i]
        ).root(2)
        record = (
            jnp.minimum(statistics.low[i], jnp.minimum(turn, last)),
            jnp.maximum(statistics.high[i], jnp.maximum(turn, last)),
            jnp.where((leaving > 0) & (arriving <= 0), turn, statistics.peak[i]),
            jnp.where(falls, when, statistics.fell[i]),
        )
        records.append(record)
    low, high, peak, fell = map(list, zip(*records, strict=True))
    returns = _returns(statistics, section, cubics, level, h)
    return OrbitStatistics(level, slope, low, high, peak, fell, statistics.clock + h, *returns)


def _returns(
    statistics: OrbitStatistics, section: Section, cubics: list[_Cubic], level: Vector, h: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    def across(vector: Vector) -> Scalar:
        return total(x * normal for x, normal in zip(vector, section.normal, strict=True))

    def offset(point: Vector) -> Vector:
        parts = zip(point, section.start, section.scaling.counted, strict=True)
        return [counted * (x - start) for x, start, counted in parts]

    before, *terms = zip(*cubics, strict=True)
    side = _Cubic(across(offset(before)), *map(across, terms))
    s = side.root(2)
    miss = total(x**2 for x in offset([cubic(s) for cubic in cubics]))
    reach = jnp.maximum(statistics.reach, total(x**2 for x in offset(level)))
    close = miss < jnp.minimum(_CLOSE**2 * reach + section.noise**2, _FAR**2 * reach)
    first = (side.constant < 0) & (across(offset(level)) >= 0) & close & (statistics.period == 0)
    period = jnp.where(first, statistics.clock + s * h, statistics.period)
    return reach, period, jnp.where(first, miss, statistics.miss)
