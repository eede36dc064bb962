"""The work of `equilibria`: a scan that keeps everything and searches every cell."""

import xarray as xr

from jaxfish.batch.grid import Grid
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, RunOptions
from jaxfish.results.schema import names_in
from jaxfish.solvers.kinds import kind_of
from jaxfish.verbs.equilibria.result import VARIABLES, with_hurwitz
from jaxfish.verbs.scan import compute as scan


def compute(
    model: Model, grid: GridValues | None, conserved: bool | str, run: RunOptions
) -> xr.Dataset:
    checks.axis_names(Grid.checked(grid).axes, names_in(VARIABLES))
    return scan.compute(
        "equilibria",
        model,
        grid,
        outputs=True,
        spectrum=True,
        search_every_cell=True,
        conserved=conserved,
        run=run,
        finish=with_hurwitz if kind_of(model).is_flow else lambda result: result,
    )
