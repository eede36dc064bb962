"""Picking from a result what a picture shows."""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxfish.plots.colours import DOUBT
from jaxfish.plots.words import label, literal, settings
from jaxfish.results.labels import labels, tally
from jaxfish.text import counted

MAX_PANELS = 12  # more would be too small to read
MARGIN = "margin"
COUNTS = {"n_equilibria": "number of equilibria", "n_stable": "number of stable equilibria"}
OF_EQUILIBRIA = ("state", "stable", "abscissa")  # the variables behind a map of values
PROBABILITY, ATTRACTORS = "probability", "n_attractors"


def axes_of(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["status"].dims] if "status" in result else []


def quantity(result: xr.Dataset, name: str) -> xr.DataArray:
    """A state, an output or the margin, for each equilibrium."""
    if name in result["variable"].to_numpy():
        return result["state"].sel(variable=name)
    if "output" in result.coords and name in result["output"].to_numpy():
        return result["outputs"].sel(output=name)
    return -result["abscissa"]


def quantity_label(result: xr.Dataset, name: str) -> str:
    return "stability margin" if name == MARGIN else COUNTS.get(name) or label(result, name)


def panel_choices(result: xr.Dataset, across: list[str]) -> dict[str, np.ndarray]:
    """Evenly chosen places along the axes beyond a picture's own."""
    counts = dict.fromkeys(across, 1)
    for name in across * MAX_PANELS:
        grown = counts | {name: min(counts[name] + 1, result.sizes[name])}
        counts = grown if np.prod(list(grown.values())) <= MAX_PANELS else counts
    return {
        a: np.linspace(0, result.sizes[a] - 1, n).round().astype(int) for a, n in counts.items()
    }


def panels(result: xr.Dataset, across: list[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """A title and a slice for each choice."""
    for indices in product(*panel_choices(result, across).values()):
        panel = result.isel(dict(zip(across, indices, strict=True)))
        yield settings({name: panel[name] for name in across}), panel


def doubts(statuses: list[xr.DataArray]) -> tuple[int, str]:
    """How many cells have a status other than ok, and a legend's words for them."""
    counts = sum((Counter(tally(status)) for status in statuses), Counter[str]())
    if statuses and "tally" in statuses[0].attrs and counts.total() > counts["ok"]:
        counts = Counter(statuses[0].attrs["tally"])  # from before the result was thinned
    del counts["ok"]
    total = counts.total()
    return total, literal(f"{counted(total, 'cell')} {' or '.join(counts)}")


def status_remark(result: xr.Dataset) -> str:
    """For the title of a picture of one cell."""
    return literal(f"status: {labels(result['status']).item()}")


def doubt_key(result: xr.Dataset) -> list[Artist]:
    """The legend's key for the cells whose status is not ok, if there are any."""
    count, text = doubts([result["status"]])
    return [Line2D([], [], label=text, **DOUBT)] if count else []


def mark_on_axis(axes: Axes, x: np.ndarray) -> None:
    """Cross the values at which something is in doubt."""
    along = axes.get_xaxis_transform()
    axes.plot(x, 0 * x, transform=along, clip_on=False, in_layout=False, **DOUBT)


def runs(flags: np.ndarray) -> np.ndarray:
    """The start and the stop of each stretch that is flagged."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def by_stability(stable: np.ndarray, line: np.ndarray) -> list[np.ndarray]:
    """The stable, unstable and undecided runs. A segment is as whichever of its ends is decided."""
    joined, verdict = (np.diff(line) == 0) & (line[1:] >= 0), np.fmin(stable[:-1], stable[1:])
    return [runs(own & joined) for own in (verdict == 1, verdict == 0, np.isnan(verdict))]
