"""Moving rough starting values into the units of the data.

A change of units multiplies each quantity by a power of a factor and leaves the equations as they
are. The powers that do so are found from the slopes of the equations, at random points.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.engine.devices import find_device
from jaxfish.engine.kernel import Kernel
from jaxfish.verbs.fit.predictions import Design
from jaxfish.verbs.fit.series import Series

_TURNOVER = 2.0  # a typical drive moves a state by this many times its size, over the whole series


class Units(NamedTuple):
    """Logarithms of factors on the free values."""

    shift: np.ndarray  # brings the model to the size of the data
    by_drive: np.ndarray  # (free, drives): adds 1 to the logarithm of a drive's size


def units_of(design: Design, values: Mapping[str, float], series: Series) -> Units:
    """`values` are those of the states, the parameters and the free names."""
    names, n = list(values), design.structure.n
    drives = [names.index(name) for name in design.driven]
    point = np.array(list(values.values()))
    point[drives] = abs(series.drives).mean(axis=1)
    scalable = np.array(
        [name in (*design.free, *design.driven, *dict(design.ties)) for name in names]
    )

    noise = np.random.default_rng(0).normal(0, 0.3, (4 * scalable.sum() + 8, len(names)))
    points = np.vstack([point, point * np.exp(noise * (scalable | (np.arange(len(names)) < n)))])
    results, slopes = _slopes(design, tuple(names)).on_rows(points)
    powers = _symmetries(results, slopes * points[:, None], scalable, n)

    effect = abs(slopes[0, :n][:, drives] * point[drives] / point[:n, None])
    effect = np.where(effect < np.inf, effect, 0).max(axis=0) * np.ptp(series.times) / _TURNOVER
    levels = np.nanmean(abs(series.observed), axis=1) / abs(results[0, n:])
    wanted = np.nan_to_num(np.log(np.append(effect, levels)), posinf=0, neginf=0)
    anchors = np.vstack([powers[drives], powers[len(names) :]])
    moves = powers[[names.index(name) for name in design.free]] @ np.linalg.pinv(anchors, 1e-6)
    return Units(moves @ wanted, moves[:, : len(drives)])


def _symmetries(
    results: np.ndarray, slopes: np.ndarray, scalable: np.ndarray, n: int
) -> np.ndarray:
    """Columns of powers, for the values and then the indices, that leave the equations unchanged.

    `slopes` are in the logarithms of the values. By Euler's identity, for each rate or index g,
    the powers times the slopes sum to g's own power times g.
    """
    indices = results.shape[1] - n
    terms = np.pad(slopes, [(0, 0), (0, 0), (0, indices)])
    terms[:, range(n + indices), [*range(n), *range(-indices, 0)]] -= results
    unknown = np.append(scalable, np.ones(indices, dtype=bool))
    sizes = abs(slopes).sum(axis=2) + abs(results)
    equations = terms[..., unknown] / sizes[..., None]
    equations = equations[np.isfinite(equations).all(axis=2)]
    padded = np.vstack([equations, np.zeros((unknown.sum(),) * 2)])
    _, misses, directions = np.linalg.svd(padded, full_matrices=False)
    return np.eye(len(unknown))[:, unknown] @ directions[misses < 1e-9].T


@lru_cache(maxsize=32)
def _slopes(design: Design, names: tuple[str, ...]) -> Kernel:
    def rates_and_indices(point: jax.Array) -> jax.Array:
        n, count = design.structure.n, len(design.structure.dynamics.rates.arguments)
        rates = design.structure.system.field(list(point[:n]), list(point[n:count]))
        return jnp.append(jnp.stack(rates), design.observe(dict(zip(names, point, strict=True))))

    def both(point: jax.Array) -> Any:
        return rates_and_indices(point), jax.jacfwd(rates_and_indices)(point)

    return Kernel(both, find_device("cpu"))
