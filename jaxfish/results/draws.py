"""The draws of a posterior, for other verbs and for ArviZ."""

import json
from collections.abc import Collection
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.files import load_result

LEVELS = {"low": 0.025, "median": 0.5, "high": 0.975}
USUAL_COUNT = 400  # with which a share of 95% has a standard error of 1%


class Draws(NamedTuple):
    values: dict[str, np.ndarray]
    notes: list[str]


def with_draws(source: object) -> xr.Dataset:
    """The result of a fit with a posterior, or the path of one."""
    is_path = isinstance(source, str | PathLike)
    result = load_result(source) if isinstance(source, str | PathLike) else source
    if not isinstance(result, xr.Dataset):
        raise JaxfishError(f"expected the result of a fit, or its path, not {source!r:.80}")
    if "draws" not in result or result["draws"].dims != ("chain", "draw", "quantity"):
        verb = result.attrs.get("verb")
        cause = "a fit without --posterior" if verb == "fit" else f"a result of {verb}, and no fit"
        raise JaxfishError(
            f"{source if is_path else 'the result'} holds no posterior draws: it is {cause}"
        )
    return result


def joint_draws(source: object, parameters: Collection[str], count: int | None) -> Draws:
    """Evenly chosen draws of the fitted parameters. The first year's states are left out."""
    result = with_draws(source)
    fitted = json.loads(result.attrs["options"])["in_equations"]
    if lacking := [name for name in fitted if name not in parameters]:
        raise JaxfishError(
            f"the posterior has draws of {', '.join(lacking)}, which the model lacks; its "
            f"parameters are {', '.join(parameters)}"
        )
    names = [name for name in result["parameter"].to_numpy().tolist() if name in parameters]
    if not names:
        raise JaxfishError("the posterior has draws of none of the model's parameters")
    table = result["draws"].sel(quantity=names).to_numpy().reshape(-1, len(names))
    count = min(count or USUAL_COUNT, len(table))
    chosen = table[((np.arange(count) + 0.5) * len(table) / count).astype(int)]
    notes = [] if result["converged"] else ["the draws are from a sampler that did not converge"]
    return Draws(dict(zip(names, chosen.T, strict=True)), notes)


def to_arviz(result: xr.Dataset | str | PathLike[str]) -> Any:
    """Convert the draws of a Bayesian fit for ArviZ, which the extra `bayes` installs.

    Args:
        result: What `fit` returned with `posterior=True`, or the path at which it was saved.

    Returns:
        ArviZ's own container, with the groups `posterior`, `sample_stats` and `observed_data`.

    Example:
        >>> import jaxfish as jf
        >>> try:
        ...     jf.to_arviz(jf.equilibria(jf.load_model("modified_logistic")))
        ... except jf.JaxfishError as error:
        ...     print(error)
        the result holds no posterior draws: it is a result of equilibria, and no fit
    """
    result = with_draws(result)
    try:
        import arviz
    except ImportError:
        raise JaxfishError("this needs ArviZ: install jaxfish's extra 'bayes'") from None
    posterior = result["draws"].to_dataset("quantity")
    if "msy_draws" in result and "msy" not in posterior:
        posterior["msy"] = result["msy_draws"]
    groups = {
        "posterior": posterior,
        "sample_stats": result["divergent"].astype(bool).to_dataset(name="diverging"),
        "observed_data": result["observed"].to_dataset("series"),
    }
    is_old = arviz.__version__.startswith("0.")
    return arviz.InferenceData(**groups) if is_old else xr.DataTree.from_dict(groups)
