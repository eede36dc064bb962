"""A verb's question, ready to be put to any part of a grid."""

import hashlib
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.model.model import Model
from jaxfish.results.provenance import dataset
from jaxfish.results.schema import Variables
from jaxfish.runner.runner import Runner
from jaxfish.runner.tile_task import Compute
from jaxfish.text import OPAQUE


class Job(NamedTuple):
    """Defaults that depend on the size of the grid are settled in `options`, before any tiling."""

    verb: str
    model: Model
    options: dict[str, Any]
    unlisted: Mapping[str, object] = {}  # options that show in the result itself

    def result(
        self,
        executor: Executor,
        variables: Variables,
        coordinates: Mapping[str, object],
        rows: Sequence[str] | None,
        notes: Sequence[str] | None = None,
    ) -> xr.Dataset:
        options = self.options | {"device": executor.device.platform}
        return dataset(self.verb, self.model, options, variables, coordinates, rows, notes)

    def run(
        self,
        compute: Compute,
        grid: Grid,
        runner: Runner,
        largest_tile: int | Callable[[], int],
        whole: Collection[str] = (),
    ) -> xr.Dataset:
        """`largest_tile` is in cells, and `whole` are axes that no tile may cut."""
        cells = largest_tile if callable(largest_tile) else lambda: largest_tile
        return runner.run(compute, grid, lambda: self._request(grid), cells, whole)

    def _request(self, grid: Grid) -> dict[str, str]:
        """All that the result depends on, by the words for each thing."""
        model, definition = self.model, self.model.to_dict()
        request = {"the verb": self.verb, "the model": model.name}
        request["the list of axes"] = ", ".join(grid.axes) or "empty"
        request |= {f"the axis {name}": axis_in_words(axis) for name, axis in grid.axes.items()}
        request["the list of states"] = ", ".join(model.states)
        request |= {
            f"the parameter {name}": repr(x)
            for name, x in model.parameters.items()
            if name not in grid.axes
        }
        for name, state in model._states.items():
            request[f"the initial {name}"] = state.tie.text if state.tie else repr(state.initial)
            request[f"the range of {name}"] = f"{state.lower!r} to {state.upper!r}"
            if state.history is not None:
                request[f"the history of {name}"] = state.history
        request |= {
            f"the {key}": definition[key] for key in ("time", "period") if key in definition
        }
        formulas = definition["equations"] | definition["outputs"]
        formulas |= definition.get("definitions", {})
        request |= {f"the formula for {name}": text for name, text in formulas.items()}
        if OPAQUE in formulas.values() or "tables" in definition:
            request["the checksum of the model's code"] = model._dynamics.checksum[:12]
        if model._level_set:
            request["the number of totals that are held"] = str(model._level_set.totals)
        options = {**self.options, **self.unlisted}
        return request | {f"the option {key}": json.dumps(x) for key, x in options.items()}


def axis_in_words(axis: np.ndarray) -> str:
    digest = hashlib.sha256(np.asarray(axis, "<f8").tobytes()).hexdigest()[:12]
    return f"{len(axis):,} values from {axis[0]:g} to {axis[-1]:g} (checksum {digest})"
