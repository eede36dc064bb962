"""The probability of collapse as a function of the controls: sampled on a grid, and interpolated.

A share of paths has no gradient. With the same noise in every cell, it is as smooth as it can be.
"""

import json
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.scipy.ndimage import map_coordinates

from jaxfish.arrays import AnyArray, Device
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.verbs.calibrate.options import Options
from jaxfish.verbs.noise import noise

ROUNDS = 3  # of refinement, after which the table is finer than its sampling error
# Along each control, by their number. Each node costs a whole ensemble.
_NODES = {1: 17, 2: 9}


class RiskTable(NamedTuple):
    nodes: AnyArray  # (controls, nodes), ascending
    values: AnyArray  # with an axis for each control

    def __call__(self, controls: jax.Array) -> jax.Array:
        places = np.arange(self.nodes.shape[1], dtype=float)
        index = [
            jnp.interp(x, nodes, places) for x, nodes in zip(controls, self.nodes, strict=True)
        ]
        return map_coordinates(self.values, index, order=1, mode="nearest")


class Risk:
    """The table starts even. Each refinement draws half of its nodes in around a point."""

    def __init__(self, model: Model, options: Options, device: Device, progress: bool) -> None:
        ranges = options.control
        if len(ranges) not in _NODES:
            raise JaxfishError(f"collapse_probability takes one or two controls, not {len(ranges)}")
        self._names, self._paths = list(ranges), options.paths
        self._noise = partial(
            noise,
            model,
            kind=options.kind,
            paths=options.paths,
            until=options.until,
            times=2,
            collapse=options.collapse,
            seed=options.seed,
            device=device,
            progress=progress,
        )
        count = _NODES[len(ranges)]
        low, high = np.array(list(ranges.values())).T
        self._coarse = np.linspace(low, high, count // 2 + 1, axis=1)
        self.table = self._tabulated(np.linspace(low, high, count, axis=1))

    def refine(self, controls: np.ndarray) -> None:
        rows = []
        for x, nodes, coarse in zip(controls, self.table.nodes, self._coarse, strict=True):
            right = int(np.searchsorted(nodes, x).clip(1, len(nodes) - 1))
            fine = np.linspace(nodes[right - 1], nodes[right], len(nodes) - len(coarse))
            rows.append(np.sort(np.append(coarse, fine)))
        self.table = self._tabulated(np.array(rows))

    def note(self, controls: np.ndarray) -> str:
        cell = self._sampled(controls[:, None]).squeeze(self._names)
        low, high = cell["collapse_probability_interval"].to_numpy()
        text = f"the probability of collapse here is {float(cell['collapse_probability']):.4g}"
        text += f" in {self._paths:,} paths (95% confidence: {low:.4g} to {high:.4g})"
        return f"{text}; some paths failed" if cell["failed_paths"] else text

    def _tabulated(self, nodes: np.ndarray) -> RiskTable:
        """A path that failed, or could not start, counts against the control."""
        axes, places = zip(*(np.unique(row, return_inverse=True) for row in nodes), strict=True)
        result = self._sampled(axes)
        worst = result["collapse_probability"].fillna(1) + result["failed_paths"] / self._paths
        return RiskTable(nodes, worst.clip(max=1).to_numpy()[np.ix_(*places)])

    def _sampled(self, nodes: AnyArray) -> xr.Dataset:
        result = self._noise(dict(zip(self._names, nodes, strict=True)))
        options = json.loads(result.attrs["options"])
        self.recorded = {key: options[key] for key in ("paths", "collapse")}
        return result
