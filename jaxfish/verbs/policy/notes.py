"""Cautions on the result of `policy`."""

import numpy as np

from jaxfish.options.common import Ranges
from jaxfish.results.schema import Arrays
from jaxfish.verbs.policy.result import Regime, Status


def notes_on(control: Ranges, arrays: Arrays) -> list[str]:
    status, regime, name = arrays["status"], arrays["regime"], next(iter(control))
    no_constant = (
        (status == Status.OK) & (regime != Regime.RANDOM) & np.isnan(arrays["constant_value"])
    )
    remarks = {
        "the search did not converge, so no path is called optimal": status == Status.NOT_CONVERGED,
        "the rent can grow faster than it is discounted, so no path is best": status
        == Status.UNBOUNDED,
        f"no path of {name} was found that keeps the states within their bounds": status
        == Status.INFEASIBLE,
        "the best path found comes to no steady state while the discounted rent still counts: "
        "it may cycle, as in pulse fishing": regime == Regime.NO_STEADY_STATE,
        f"{name} ends on a bound of its range, so a wider range may be worth more": np.isin(
            regime, (Regime.LOWEST_CONTROL, Regime.HIGHEST_CONTROL)
        ),
        f"every constant {name} takes a state past its bounds, or has no finite value": no_constant,
    }
    return [
        remark if len(status) == 1 else f"in {where.sum():,} of {len(status):,} cells, {remark}"
        for remark, where in remarks.items()
        if where.any()
    ]
