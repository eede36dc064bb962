"""What successive windows of a moving trajectory add up to: a cycle, a torus or chaos.

A cycle returns to the same point of a Poincare section. A torus keeps its extent, and neither
closes nor stretches a tangent. Chaos has a positive Lyapunov exponent (Parker and Chua 1989), which
is the mean growth rate of a tangent that is renormalised at every step (Benettin et al. 1980).
"""

from typing import NamedTuple

import numpy as np

from jaxfish.solvers.integration.limit_sets.kernels import BLOCKS, Window

CLOSED = 1e-6  # the most by which a cycle misses its start, as a share of its reach
# Relative, between two windows. A slow spiral closes well, but changes by more.
_SAME_PERIOD = 1e-4
_SAME_EXTENT = 1e-3  # looser, since extremes are interpolated between steps
_TORUS_WINDOWS = 4  # in a row, over which the horizon grows about fivefold
# Relative. A torus fills in slowly, so its extremes still creep.
_TORUS_EXTENT = 3e-3
# Powers of e. Shear stretches a tangent only in proportion to the time.
_TORUS_STRETCH = 4.0
# Shear and a change of speed stretch a tangent too, but not by this many powers of e.
_CHAOS_STRETCH, _CHAOS_BLOCKS, _CHAOS_SIGMAS = 30.0, 4 * BLOCKS, 4.0


class Recurrence(NamedTuple):
    """The trajectories are the last axis."""

    top: np.ndarray  # of each level, in the last window
    extent: np.ndarray  # of the motion in that window
    period: np.ndarray  # if the orbit closed in it, and else NaN
    sums: np.ndarray  # over blocks, of the products of (1, time, stretch) with themselves
    calm: np.ndarray  # the number of windows in a row that looked like a torus
    calm_stretch: np.ndarray  # over those

    @classmethod
    def none(cls, states: int, count: int) -> "Recurrence":
        top = np.full((states, count), np.nan)
        unseen = np.full(count, np.nan)
        zero = np.zeros(count)
        return cls(top, unseen, unseen, np.zeros((3, 3, count)), zero, zero)

    def after(
        self, window: Window, counted: np.ndarray, noise: float, tangent: np.ndarray
    ) -> "Recurrence":
        """`tangent` says where one was followed, and has had time to align."""
        extent = np.linalg.norm(window.span * counted, axis=0)
        closed = (window.period > 0) & (window.miss <= CLOSED * window.reach + noise)
        time, stretch = (np.diff(x, axis=0, prepend=0) for x in (window.clocks, window.stretches))
        blocks = np.where(tangent, np.stack([time > 0, time, stretch]), 0)
        calm_stretch = self.calm_stretch + window.stretches[-1]
        calm = tangent & (abs(extent - self.extent) < _TORUS_EXTENT * extent)
        calm &= np.all(
            counted * abs(window.top - self.top) < _TORUS_EXTENT * window.span + noise, 0
        )
        calm &= abs(calm_stretch) < _TORUS_STRETCH
        return Recurrence(
            window.top,
            extent,
            np.where(closed, window.period, np.nan),
            self.sums + np.einsum("ibl,jbl->ijl", blocks, blocks),
            np.where(calm, self.calm + 1, 0),
            np.where(calm, calm_stretch, 0),
        )

    def repeats(self, earlier: "Recurrence") -> np.ndarray:
        """Two windows must agree, since chaos passes close to unstable cycles."""
        same_period = abs(self.period - earlier.period) < _SAME_PERIOD * self.period
        return same_period & (abs(self.extent - earlier.extent) < _SAME_EXTENT * self.extent)

    def winds(self, window: Window) -> np.ndarray:
        return (self.calm >= _TORUS_WINDOWS) & (window.period == 0)

    def exponent(self) -> tuple[np.ndarray, np.ndarray]:
        """The largest Lyapunov exponent, and its standard error from the spread of the blocks."""
        (count, time, stretch), (_, time_time, both), (_, _, stretch_stretch) = self.sums
        rate = stretch / time
        spread = np.maximum(stretch_stretch - 2 * rate * both + rate**2 * time_time, 0)
        return rate, np.sqrt(spread * count / (count - 1)) / time

    def diverges(self, window: Window, precision: np.ndarray) -> np.ndarray:
        rate, error = self.exponent()
        enough = (self.sums[0, 0] >= _CHAOS_BLOCKS) & (self.sums[0, 2] > _CHAOS_STRETCH)
        goes_on = window.stretches[-1] > 0.5 * rate * window.duration  # or it was a transient
        return enough & goes_on & (error < np.minimum(precision, 1 / _CHAOS_SIGMAS) * rate)
