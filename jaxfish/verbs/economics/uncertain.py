"""The reference points in each draw of a posterior, and the control of best expected rent."""

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.model.model import Model
from jaxfish.results.draws import LEVELS, Draws
from jaxfish.results.schema import described
from jaxfish.values import Interval
from jaxfish.verbs.economics.reference_points import Candidates
from jaxfish.verbs.economics.reference_table import ReferenceTable
from jaxfish.verbs.economics.result import OF_DRAWS, Status
from jaxfish.verbs.economics.roles import roles_of

_DRAW = "number of the draw"  # no name of a model has a space in it


def over_draws(
    model: Model,
    draws: Draws,
    control: tuple[str, Interval],
    discount: float,
    samples: int,
    executor: Executor,
) -> tuple[xr.Dataset, list[str]]:
    """The further variables, and notes."""
    count = len(next(iter(draws.values.values())))
    table = ReferenceTable(model._over_draws(_DRAW, draws.values), count, *control, samples)
    table.roles = roles_of(model, control[0])
    cells = Grid({_DRAW: np.arange(count, dtype=float)})
    candidates = table.fill(slice(0, count), cells, np.full(count, discount), executor)
    controls = table.samples[table.samples >= table.low]
    rents, is_stable = _rents(candidates, controls, count)
    mean, levels = rents.mean(axis=0), list(LEVELS.values())
    best, value = _peak(controls, mean)
    arrays = {
        "best_expected_control": best,
        "best_expected_rent": value,
        "expected_control": controls,
        "expected_rent": mean,
        "rent_band": np.quantile(rents, levels, axis=0).T,
        "draw_control": table.arrays["control"],
        "draw_harvest": table.arrays["harvest"],
        "draw_rent": table.arrays["rent"],
    }
    remarks = {
        "the search for equilibria was incomplete": table.status >= Status.INCOMPLETE,
        "there is no fishery": table.status == Status.NO_FISHERY,
        "the steady state of best expected rent is not stable": ~is_stable[:, mean.argmax()],
    }
    notes = [f"in {x.sum():,} of {count:,} draws, {text}" for text, x in remarks.items() if x.any()]
    return xr.Dataset(described(OF_DRAWS, arrays), {"level": list(LEVELS)}), draws.notes + notes


def _rents(
    candidates: Candidates, controls: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of the fished steady state, a stable one if there is any, and else 0. Draws come first."""
    points = candidates.curves.points
    points = points.pick(np.isin(points.control, controls) & (points.at.harvest > 0))
    points = points.pick(np.lexsort((points.at.rent, points.stable == 1)))
    rents, is_stable = np.zeros((count, len(controls))), np.ones((count, len(controls)), bool)
    places = (points.cell, np.searchsorted(controls, points.control))
    rents[places], is_stable[places] = points.at.rent, points.stable != 0  # the last one stays
    return rents, is_stable


def _peak(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """By a parabola through the highest sample and its neighbours."""
    k = int(y.argmax())
    if not 0 < k < len(x) - 1:
        return x[k], y[k]
    bend, slope, _ = np.polyfit(x[k - 1 : k + 2] - x[k], y[k - 1 : k + 2], 2)
    return x[k] - slope / (2 * bend), y[k] - slope**2 / (4 * bend)
