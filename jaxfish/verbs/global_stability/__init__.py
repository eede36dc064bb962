"""The verb `global_stability`."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.model.kinds import Need
from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.grammar import pairs_of
from jaxfish.options.settings import as_grid

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


Weights = Sequence[float | str] | Mapping[str, float | str]


class _WeightList(types.Option):
    def parse(self, words: Sequence[str], flag: str) -> Weights:
        """Split at the commas that are outside brackets."""
        parts, depth = [""], 0
        for piece in re.split("([(),])", words[-1]):
            depth += {"(": 1, ")": -1}.get(piece, 0)
            if piece == "," and not depth:
                parts.append("")
            else:
                parts[-1] += piece
        return pairs_of(parts, flag) if "=" in words[-1] else parts


@verb(
    example="selective_predator tau=5",
    settings=as_grid({1: 100, 2: 24, 3: 8}),
    needs=Need.AUTONOMOUS_FLOW,
)
def global_stability(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    weights: Annotated[Weights | None, _WeightList("W,W,...")] = None,
    dulac: Annotated[str | None, types.Formula()] = None,
    box: common.StateBox = None,
    samples: Annotated[int, types.Count(64, 2**22)] = 8192,
    seed: common.Seed = 0,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Search for a counterexample to a Volterra or Dulac function.

    The Volterra function V is the sum of w (u - u* - u* ln(u / u*)) over the states u, where u* is
    the equilibrium and w is a weight. A counterexample is a state at which V increases. That none
    was found in the box is evidence of global stability, and never a proof.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of each axis, by the name of a parameter or, for an initial value, a state.
        weights: A number or a formula for each state, in which a state's name means its value at
            the equilibrium. By default they are optimised. In Python they are a list or a dict.
        dulac: For two states, a function B such as "1/(x*E)". The search is then for both signs of
            the divergence of B times the rates. If it keeps one sign, there is no cycle.
        box: The range of a state to search. By default it runs from 1e-12 to 1,000 times the
            equilibrium. In Python it is a dict such as `{"x": (1, 100)}`.
        samples: How many points are tried before the local search.
        seed: Fixes those points.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with the `verdict`, the equilibrium `state`, the `weights`, the `box`, and any
        `counterexample` with the `rate` of change there, for each cell.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.global_stability(jf.load_model("modified_logistic"), {"alpha": [1, 3.5]})
        >>> jf.labels(result.verdict).values.tolist()
        ['no counterexample found in this box', 'counterexample']
    """
    from jaxfish.verbs.global_stability.compute import compute

    return compute(
        model,
        grid,
        weights=weights,
        dulac=dulac,
        box=box or {},
        samples=samples,
        seed=seed,
        conserved=conserved,
        run=run,
    )
