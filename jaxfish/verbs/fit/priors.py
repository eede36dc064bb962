"""Prior distributions, and the unbounded coordinates in which they are sampled."""

import math
import re
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxfish.arrays import AnyArray
from jaxfish.errors import JaxfishError, unknown

_FORM = re.compile(r"\s*([\w-]{1,40})\s*\(([^,()]{1,40}),([^,()]{1,40})\)\s*")
_WEAK = 2.0  # in logarithms: 95% of such a prior lies within a factor of 50


class Family(Enum):
    LOGNORMAL = "lognormal"  # of the mean and standard deviation of the logarithm
    NORMAL = "normal"
    UNIFORM = "uniform"
    LOGUNIFORM = "loguniform"  # between the ends of the quantity itself

    @property
    def is_logarithmic(self) -> bool:
        return self in (Family.LOGNORMAL, Family.LOGUNIFORM)

    @property
    def is_flat(self) -> bool:
        return self in (Family.UNIFORM, Family.LOGUNIFORM)


class Prior(NamedTuple):
    """It is cut off at `lower` and `upper`."""

    family: Family
    first: float
    second: float
    lower: float = -math.inf
    upper: float = math.inf

    @classmethod
    def parse(cls, name: str, text: str) -> "Prior":
        try:
            word, *numbers = _FORM.fullmatch(text).groups()  # type: ignore[union-attr]
            first, second = (float(x.replace("\u2212", "-")) for x in numbers)
        except (AttributeError, ValueError):
            raise JaxfishError(
                f"the prior of {name} must be a family with two numbers, as in "
                f"lognormal(-1.4,0.5), not {text!r:.80}"
            ) from None
        if (word := word.lower().replace("-", "")) not in (known := [x.value for x in Family]):
            raise JaxfishError(f"the prior of {name} has an {unknown('family', word, known)}")
        family = Family(word)
        least = 0 if family == Family.LOGUNIFORM else -math.inf
        if family.is_flat and not least < first < second < math.inf:
            ends = "positive ends" if family.is_logarithmic else "finite ends"
            raise JaxfishError(f"the prior of {name} needs {ends} in ascending order, not {text}")
        if not family.is_flat and not (math.isfinite(first) and 0 < second < math.inf):
            raise JaxfishError(
                f"the prior of {name} needs a finite mean and a standard deviation above 0, "
                f"not {text}"
            )
        return cls(family, first, second)

    @classmethod
    def around(cls, median: float, spread: float = _WEAK) -> "Prior":
        """Rounded, so that its text gives it exactly."""
        return cls(Family.LOGNORMAL, round(math.log(median), 2), spread)

    @classmethod
    def recorded(cls, entry: Sequence[str]) -> "Prior":
        return cls(Family(entry[0]), *map(float, entry[1:]))

    @property
    def text(self) -> str:
        return f"{self.family.value}({self.first:.6g},{self.second:.6g})"

    def within(self, name: str, lower: float, upper: float) -> "Prior":
        low = self.first if self.family.is_flat else 0 if self.family.is_logarithmic else -math.inf
        cut = self._replace(
            lower=max(lower, low),
            upper=min(upper, self.second if self.family.is_flat else math.inf),
        )
        if not cut.lower < cut.upper:
            raise JaxfishError(
                f"the prior of {name}, {self.text}, lies outside its range, {lower:g} to {upper:g}"
            )
        return cut

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        own = self._distribution()
        return np.exp(own.ppf(shares)) if self.family.is_logarithmic else own.ppf(shares)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """The distribution function."""
        return self._distribution().cdf(np.log(values) if self.family.is_logarithmic else values)

    def is_repeated_by(self, draws: np.ndarray) -> bool:
        """Whether they lie within 0.4 standard deviations of it, and are two thirds as wide."""
        shares = self.shares(np.sort(draws))
        is_near = abs(shares - np.linspace(0, 1, len(draws))).max() < 0.15
        return bool(is_near and np.ptp(np.quantile(shares, [0.025, 0.975])) > 0.8)

    def _distribution(self) -> Any:
        """Of the logarithm, for a family that has one in its name."""
        with np.errstate(divide="ignore"):
            low, high = np.log(self[3:]) if self.family.is_logarithmic else self[3:]
        if self.family.is_flat:
            return stats.uniform(low, high - low)
        ends = ((end - self.first) / self.second for end in (low, high))
        return stats.truncnorm(*ends, self.first, self.second)


class Priors(NamedTuple):
    """Several, as arrays. A quantity with a lower end is sampled as its logarithm above that."""

    is_logarithmic: AnyArray
    mean: AnyArray
    precision: AnyArray  # 0 for a flat family
    lower: AnyArray
    upper: AnyArray
    unit: AnyArray  # of a quantity with no end

    @classmethod
    def of(cls, priors: Sequence[Prior]) -> "Priors":
        rows = [
            (
                x.family.is_logarithmic,
                x.first,
                0 if x.family.is_flat else x.second**-2,
                *x[3:],
                x.second,
            )
            for x in priors
        ]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def values(self, point: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The quantities, and the logarithm of the prior density of their coordinates."""
        has_low, has_high = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        low, high = jnp.where(has_low, self.lower, 0), jnp.where(has_high, self.upper, 0)
        is_open = ~has_low & ~has_high
        away = jnp.exp(jnp.where(has_low ^ has_high, point, 0))
        values = jnp.select(
            [is_open, has_low & has_high, has_low],
            [point * self.unit, low + (high - low) * jax.nn.sigmoid(point), low + away],
            high - away,
        )
        between = jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)
        stretch = jnp.select([is_open, has_low & has_high], [0 * point, between], point)
        logarithm = jnp.log(jnp.where(self.is_logarithmic, values, 1))
        own = jnp.where(self.is_logarithmic, logarithm, values)
        return values, jnp.sum(stretch - logarithm - self.precision * (own - self.mean) ** 2 / 2)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """NaN for a value outside its ends."""
        has_low, has_high = np.isfinite(self.lower), np.isfinite(self.upper)
        above = np.log(np.where(has_low, values - self.lower, 1))
        below = np.log(np.where(has_high, self.upper - values, 1))
        return np.select([has_low, has_high], [above - below, below], values / self.unit)


def chosen_priors(
    given: Mapping[str, str],
    defaults: Mapping[str, Prior],
    limits: Mapping[str, tuple[float, float]],
) -> dict[str, Prior]:
    for name in given.keys() - defaults.keys():
        raise JaxfishError(f"there is a prior for an {unknown('estimate', name, defaults)}")
    return {
        name: (Prior.parse(name, given[name]) if name in given else default).within(
            name, *limits[name]
        )
        for name, default in defaults.items()
    }
