"""The loop that integrates one trajectory for a window.

A window is a number of steps, not a time. So it is as long as each lane's own motion needs, and
no lane waits for another.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray, Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import SIGNED_FLOOR, System
from jaxfish.numerics.ode.log_coordinates import SMALLEST, Position, drained
from jaxfish.numerics.ode.orbit_statistics import OrbitStatistics, Scaling, Section, observe
from jaxfish.numerics.ode.step_control import Mode, SolverState, StepSettings, attempt, is_running
from jaxfish.programs.scalars import EPS, Scalar, Vector, logarithm, some
from jaxfish.solvers.integration.trajectories.kernels import unpacked
from jaxfish.solvers.kernels import parameters_of

SAMPLES = 64  # of the latest peak, in a window: enough to fill a band of an orbit diagram
BLOCKS = 4  # in a window, whose rates of stretching show the error of the exponent
# Of its scale. A stock below a millionth of its start is lost for any practical end.
COLLAPSE_LEVEL = 1e-6
# Times its scale. No poor scale is so far off, and the rates are still finite.
UNBOUNDED = 1e30
NOISE = 30  # times rtol: the error of a level between two steps
# Times the cell's time scale. Over a longer step, slopes are only rounding.
_LONGEST_CURVED = 1e8
# Of that. The clock then starts anew, to keep its digits for quick steps.
_CLOCK_RANGE = 1e-4
_LONG_STEP = 300  # times the cell's time scale; no explicit step is so long at a simple root
_ENDS_OF_BLOCKS = slice(SAMPLES // BLOCKS - 1, None, SAMPLES // BLOCKS)


class LaneInputs(NamedTuple):
    """For each lane."""

    tangent: PerLane
    size: PerLane
    counted: PerLane
    time_scale: PerLane
    stop: PerLane  # the most time that the window may take


class Shared(NamedTuple):
    defaults: AnyArray
    axis_of: AnyArray
    scale: AnyArray
    rtol: AnyArray
    steps: AnyArray  # between samples
    may_turn_stiff: AnyArray


class Window(NamedTuple):
    """What was seen. `span`, `rise`, `top`, `reach` and `miss` are in levels."""

    state: PerLane
    low: PerLane
    high: PerLane
    span: PerLane
    rise: PerLane
    top: PerLane
    fell: PerLane
    duration: PerLane
    reach: PerLane
    period: PerLane
    miss: PerLane
    peaks: PerLane  # (SAMPLES, states, lanes)
    clocks: PerLane  # (BLOCKS, lanes)
    stretches: PerLane  # likewise: the logarithm of the tangent's growth so far


@lru_cache(maxsize=64)
def window_kernel(system: System, mode: Mode, stretching: bool, device: Device) -> Kernel:
    """From (table, axes, LaneInputs) to the new table, the new tangent and the Window."""
    return Kernel(partial(_window, system, mode, stretching), device)


def _window(
    system: System,
    mode: Mode,
    stretching: bool,
    rows: jax.Array,
    axes: jax.Array,
    inputs: LaneInputs,
    shared: Shared,
) -> tuple[list[jax.Array], list[jax.Array], Window]:
    n, lane, scale = len(system.bounds), unpacked(list(rows)), list(shared.scale)
    if stretching:
        lane = lane._replace(tangent=Position(list(inputs.tangent[:n]), list(inputs.tangent[n:])))
    parameters = parameters_of(axes, shared.defaults, shared.axis_of)
    step_settings = StepSettings(
        parameters,
        drained(system, lane.position.base, parameters),
        inputs.stop,
        jnp.where(shared.may_turn_stiff, jnp.inf, 0.0),
        jnp.asarray(shared.rtol),
        [shared.rtol * SIGNED_FLOOR * x for x in scale],
        jnp.asarray(jnp.inf),
        {},
        long_step=_LONG_STEP * inputs.time_scale,
    )
    own = (list(inputs.size), list(inputs.counted), inputs.time_scale)
    section, first = _section_at(system, lane, step_settings, scale, *own)

    def step(_: object, carry: Any) -> Any:
        lane, statistics, stop, stretch = carry
        moved = attempt(system, mode, lane, step_settings._replace(stop=stop))
        moved = jax.tree.map(partial(jnp.where, is_running(mode, lane, stop)), moved, lane)
        moved, h, stop, stretch = _tidied(
            system, mode, moved, lane.time, stop, stretch, section, scale
        )
        return moved, observe(system, statistics, section, moved, step_settings, h), stop, stretch

    def sample(carry: Any, _: object) -> Any:
        _, statistics, _, stretch = carry = jax.lax.fori_loop(0, shared.steps, step, carry)
        return carry, (statistics.peak, statistics.clock, stretch)

    carry = (lane, first, step_settings.stop, 0.0)
    (lane, last, _, _), (peaks, clocks, stretches) = jax.lax.scan(sample, carry, length=SAMPLES)
    states, ends = partial(section.scaling.states, system), _ENDS_OF_BLOCKS
    window = Window(
        lane.position.state(),
        states(last.low),
        states(last.high),
        [high - low for high, low in zip(last.high, last.low, strict=True)],
        [end - start for end, start in zip(last.level, first.level, strict=True)],
        last.high,
        last.fell,
        last.clock,
        jnp.sqrt(last.reach),
        last.period,
        jnp.sqrt(last.miss),
        jnp.stack(states(peaks), axis=1),
        clocks[ends],
        stretches[ends],
    )
    tangent = jax.tree.leaves(lane.tangent) if stretching else list(inputs.tangent)
    return jax.tree.leaves(lane._replace(tangent=None)), tangent, window


def _section_at(
    system: System,
    lane: SolverState,
    step_settings: StepSettings,
    scale: Vector,
    size: Vector,
    counted: Vector,
    time: Scalar,
) -> tuple[Section, OrbitStatistics]:
    # A state that can reach zero in finite time needs a logarithm without a pole.
    unit = [
        jnp.where(step_settings.drained[i], SIGNED_FLOOR * scale[i], SMALLEST)
        if lower == 0
        else size[i]
        for i, (lower, _) in enumerate(system.bounds)
    ]
    scaling = Scaling(unit, counted)
    level, slope = (
        scaling.levels(system, lane.position),
        scaling.slopes(system, lane, step_settings),
    )
    normal = [time * x * weight for x, weight in zip(slope, counted, strict=True)]
    collapse_level = scaling.levels(system, Position.of([COLLAPSE_LEVEL * x for x in scale]))
    section = Section(
        scaling, level, normal, collapse_level, NOISE * step_settings.rtol, _LONGEST_CURVED * time
    )
    return section, OrbitStatistics.at(level, slope)


def _tidied(
    system: System,
    mode: Mode,
    lane: SolverState,
    before: Scalar,
    stop: Scalar,
    stretch: Scalar,
    section: Section,
    scale: Vector,
) -> tuple[SolverState, Scalar, Scalar, Scalar]:
    """The lane after an attempt, the time that it moved by, its stop and its stretching."""
    h = lane.time - before
    # After a long crawl the clock is too coarse for a quick jump, so it starts again.
    stuck = (lane.step < EPS * lane.time) & (lane.step > SMALLEST) & (lane.time < stop)
    anew = stuck | (lane.time > _CLOCK_RANGE * section.longest)
    after = jnp.where(stuck, float(mode), lane.mode)
    huge = some(abs(u) > UNBOUNDED * x for u, x in zip(lane.position.base, scale, strict=True))
    stop = jnp.where(anew, stop - lane.time, stop)
    lane = lane._replace(
        time=jnp.where(anew, 0.0, lane.time), mode=jnp.where(huge, float(Mode.DIVERGED), after)
    )
    if lane.tangent is not None:
        length = section.scaling.length(system, lane.position, lane.tangent)
        lane = lane._replace(tangent=jax.tree.map(lambda x: x * (1 / length), lane.tangent))
        stretch += logarithm(length)
    return lane, h, stop, stretch
