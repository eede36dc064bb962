"""The variables that `equilibria` adds to those of a scan."""

import xarray as xr

from jaxfish.numerics.hurwitz import hurwitz_determinants, polynomial_from_roots
from jaxfish.results import report_text
from jaxfish.results.schema import Variable, described

VARIABLES = {
    "polynomial": Variable(
        ("equilibrium", "coefficient"),
        "the coefficients of the characteristic polynomial, highest power first",
    ),
    "hurwitz": Variable(("equilibrium", "minor"), "the Routh-Hurwitz determinants"),
}


def with_hurwitz(result: xr.Dataset) -> xr.Dataset:
    polynomial = polynomial_from_roots(result["eigenvalues"].to_numpy())
    arrays = {"polynomial": polynomial, "hurwitz": hurwitz_determinants(polynomial)}
    return result.assign(described(VARIABLES, arrays, list(report_text.axes(result))))
