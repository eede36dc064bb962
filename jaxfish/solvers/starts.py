"""Where Newton's method starts, given only the bounds and a rough scale.

The starts are random and even in the logarithm, since the units of a state are unknown and its
roots may lie decades from its initial value.
"""

from functools import cached_property, lru_cache

import numpy as np

from jaxfish.arrays import Indices

# Several times the starts of one search, so that neighbouring cells try different ones.
_TABLE_SIZE = 2**14
# How many decades on each side of the scale a start may lie, taken in turn.
_SPREADS = (0.5, 1.0, 2.0, 1.0, 3.0, 6.0, 2.0, 12.0)
# Every cell begins with the same few starts, so all cells pick the same point on a line.
_COMMON = 8


class Starts:
    """A fixed table of points, which different cells read from different places."""

    def __init__(
        self,
        initial: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        scale: np.ndarray,
        decades: float = np.inf,
    ) -> None:
        self.table = _table(decades, *(tuple(x.flat) for x in (lower, upper, scale))).copy()
        # The initial state, and points where a field may have a root but no slope to lead to it.
        for k, special in enumerate((initial, np.clip(0, lower, upper), upper)):
            usable = np.isfinite(special) & ~((lower == 0) & (special == 0))
            self.table[:, [k]] = np.where(usable, special, self.table[:, [k]])

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.table)

    def ascending(self, count: int) -> np.ndarray:
        """Points at even quantiles of each state, from its least start to its greatest."""
        return self._sorted[:, np.linspace(0, _TABLE_SIZE - 1, count).astype(int)]

    def fresh(self, cells: Indices, first: int, count: int) -> np.ndarray:
        """Starts number `first` onward, `count` for each cell in turn."""
        number = np.arange(first, first + count)
        own = (cells[:, None] * 7919 * len(_SPREADS) + number) % _TABLE_SIZE
        return self.table.take(np.where(number < _COMMON, number, own).ravel(), axis=1)


def between(first: np.ndarray, second: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Starts from pairs of roots: a saddle lies between two sinks, often in a narrow basin.

    Some take each state from one root or the other, which suits weakly coupled patches.
    """
    style, share = random.integers(4, size=first.shape[1]), random.random(first.shape[1])
    weight = np.where(style == 0, random.integers(3, size=first.shape) / 2, share)
    geometric = (style == 1) & (first > 0) & (second > 0)
    return np.where(
        geometric, first * (second / first) ** weight, first + weight * (second - first)
    )


@lru_cache(maxsize=4)
def _table(widest: float, *columns: tuple[float, ...]) -> np.ndarray:
    lower, upper, scale = np.array(columns)[..., None]
    random, shape = np.random.default_rng(0), (len(scale), _TABLE_SIZE)
    spread = np.resize(np.minimum(_SPREADS, widest), _TABLE_SIZE)
    # Half of the starts move all states together: in many dimensions, chance alone never does.
    together = random.integers(2, size=_TABLE_SIZE) * 0.9
    decades = together * random.uniform(-1, 1, _TABLE_SIZE)
    decades = spread * (decades + (1 - together) * random.uniform(-1, 1, shape))
    offset = scale * 10**decades
    signed = np.clip(0, lower, upper) + random.choice([-1, 1], shape) * offset
    table = np.where(lower >= 0, lower + offset, signed)

    with np.errstate(invalid="ignore"):
        even = lower + (upper - lower) * random.random(shape)
    boxed = np.isfinite(upper - lower)
    table = np.where(boxed & (random.random(_TABLE_SIZE) < 0.5), even, table)
    mirrored = np.where(table >= upper, upper - offset, lower + offset)
    return np.where((table > lower) & (table < upper), table, np.where(boxed, even, mirrored))
