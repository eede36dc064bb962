"""`policy` on 256 problems, beside a loop over CasADi with IPOPT that is as accurate.

The loop is what a careful user would write. It is built once with the price and the discount as
parameters, uses Radau collocation in logarithms on a lengthening mesh, and gets the fewest
intervals that meet the tolerance. It is given each steady state, for its guess and its final
value, at no cost. `policy` also finds those, the best constant control and its checks.
"""

import importlib.util
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import jaxfish as jf
from benchmarks.timing import best_in_turn, seconds

TOLERANCE, HORIZON = 1e-4, 40.0
DISCOUNTS = np.linspace(0.02, 0.2, 16)
CLARK = Path(__file__).parents[2] / "tests/reference/policy/clark.toml"


class Case(NamedTuple):
    model: str
    control: str
    ends: tuple[float, float]
    prices: np.ndarray
    flows: Callable[..., Any]  # the rates and the rent, written again for CasADi


def clark(u: Any, effort: Any, p: Any) -> Any:
    harvest = p["q"] * effort * u[0]
    return [p["r"] * u[0] * (1 - u[0] / p["K"]) - harvest], p["p"] * harvest - p["c"] * effort


def two_zone(u: Any, tau: Any, p: Any) -> Any:
    x, y, z, effort = (u[k] for k in range(4))
    migration = p["sigma1"] * x - p["sigma2"] * y
    return [
        p["r1"] * x * (1 - x / p["K1"]) - migration - p["m"] * x * z - p["q"] * effort * x,
        p["r2"] * y * (1 - y / p["K2"]) + migration,
        p["alpha"] * z * (1 - z / (p["gamma"] * x)),
        p["mu"] * (p["q"] * (p["p"] - tau) * x - p["c"]) * effort,
    ], (p["p"] * p["q"] * x - p["c"]) * effort


CASES = {
    "clark": Case(str(CLARK), "E", (0, 60), np.linspace(3, 10, 16), clark),
    "two_zone": Case("two_zone", "tau", (0, 15), np.linspace(15, 16, 16), two_zone),
}


def ipopt_loop(
    case: Case, model: jf.Model, ours: xr.Dataset, intervals: int, tolerance: float
) -> Callable[[], Any]:
    import casadi as ca

    n, nodes = len(model.states), ca.collocation_points(3, "radau")
    slopes, _, weights = (np.array(x) for x in ca.collocation_coeff(nodes))
    price, discount, rent = (ca.SX.sym(name) for name in ("price", "discount", "rent"))
    rest, shadow = ca.SX.sym("rest", n), ca.SX.sym("shadow", n)
    controls, logs = ca.SX.sym("controls", intervals), ca.SX.sym("logs", n, 3 * intervals)
    times = HORIZON * np.expm1(np.linspace(0, 5, intervals + 1)) / np.expm1(5)
    start, value, defects = ca.DM(np.log(list(model.states.values()))), 0, []
    for k, length in enumerate(np.diff(times)):
        points = ca.horzcat(start, logs[:, 3 * k : 3 * k + 3])
        for j, node in enumerate(nodes):
            state = ca.exp(points[:, j + 1])
            rates, earned = case.flows(state, controls[k], {**model.parameters, "p": price})
            defects.append(points @ slopes[:, j] - length * ca.vertcat(*rates) / state)
            value += (
                weights[j, 0] * length * ca.exp(-discount * (times[k] + node * length)) * earned
            )
        start = points[:, -1]
    value += ca.exp(-discount * HORIZON) * (rent / discount + ca.dot(shadow, ca.exp(start) - rest))
    problem = {
        "x": ca.vertcat(controls, ca.vec(logs)),
        "p": ca.vertcat(price, discount, rent, rest, shadow),
        "f": -value,
        "g": ca.vertcat(*defects),
    }
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": tolerance}}
    solver = ca.nlpsol("solver", "ipopt", problem, quiet)
    lower, upper = (
        np.r_[[end] * intervals, [x] * logs.numel()]
        for end, x in zip(case.ends, (-np.inf, np.inf), strict=True)
    )
    calls = []
    for p, d in product(case.prices, DISCOUNTS):
        cell = ours.sel(p=p, discount=d)
        guess = np.r_[
            [cell.steady_control] * intervals, np.tile(np.log(cell.steady_state), 3 * intervals)
        ]
        calls.append(
            {
                "x0": guess,
                "p": np.r_[p, d, float(cell.steady_rent), cell.steady_state, cell.shadow_price],
            }
        )

    def loop() -> np.ndarray:
        return np.array(
            [-float(solver(**call, lbx=lower, ubx=upper, lbg=0, ubg=0)["f"]) for call in calls]
        )

    return loop


def run() -> None:
    if not importlib.util.find_spec("casadi"):
        print("\nThe comparison of policy needs casadi")
        return
    print(f"\n{'256 policies':30}{'seconds':>9}{'error':>8}{'ratio':>7}")
    for name, case in CASES.items():
        _compare(name, case)


def _compare(name: str, case: Case) -> None:
    model = jf.load_model(case.model)
    options = {"control": {case.control: case.ends}, "discount": DISCOUNTS, "progress": False}
    solve = partial(jf.policy, model, {"p": case.prices}, **options, device="cpu")
    first, ours = seconds(solve), solve()
    truth = ipopt_loop(case, model, ours, 640, 1e-10)()
    runs = {f"{name}, policy": lambda: solve().value.to_numpy().ravel()}

    def error(run: Callable[[], np.ndarray]) -> float:
        return float(np.max(abs(run() / truth - 1)))

    # As accurate as `policy` promises to be, and as it is.
    for wanted in (TOLERANCE, error(*runs.values())):
        for intervals in (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320):
            loop = ipopt_loop(case, model, ours, intervals, wanted / 10)
            if error(loop) <= wanted:
                break
        runs[f"  IPOPT, {intervals} intervals"] = loop
    times = best_in_turn(runs)
    for title, time in times.items():
        print(f"  {title:28}{time:9.2f}{error(runs[title]):8.0e}{time / min(times.values()):7.1f}")
    print(f"  {'  the first call of policy':28}{first:9.2f}")
