import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import EASY, FISHERIES, QUOTA, SIGNED, classic, classic_runs, model, words

import jaxfish as jf

LOGISTIC = jf.load_model("modified_logistic")


def verdict(result):
    return tuple(words(result[name]).tolist() for name in ("kind", "motion", "status"))


def fate(system, **options):
    return jf.attractors(system, orbit=False, **options)


def assert_cycle(result, period, low, high, rtol):
    assert verdict(result) == ("cycle", "cycle", "ok")
    assert result.period == pytest.approx(period, rel=rtol)
    np.testing.assert_allclose([result.minimum, result.maximum], [low, high], rtol=rtol)


@pytest.mark.parametrize("cycle", FISHERIES["modified_logistic"]["limit_cycles"])
def test_cycles_of_the_modified_logistic(cycle):
    x, effort = cycle["point_on_cycle"]
    found = fate(LOGISTIC.set(**cycle["params"], x=1.001 * x, E=effort))
    assert_cycle(found, cycle["period"], cycle["min"], cycle["max"], 1e-4)


def test_the_cycle_of_two_prey():
    (cycle,) = FISHERIES["two_prey"]["limit_cycles"]
    start = dict(zip("xyz", cycle["initial_state"], strict=True))
    found = fate(jf.load_model("two_prey").set(**cycle["params"], **start))
    assert_cycle(found, cycle["period"], cycle["min"], cycle["max"], 1e-5)


@pytest.mark.parametrize(
    ("name", "run"),
    [p for p in classic_runs("cycles") if any(c["stable"] for c in p.values[1]["cycles"])],
)
def test_the_stable_cycles_of_the_classics(name, run):
    for cycle in (c for c in run["cycles"] if c["stable"]):
        low, high = (np.array(list(cycle[end].values())) for end in ("min", "max"))
        system = classic(name)[0].set(**run["set"], **{run["parameter"]: cycle["value"]})
        box = dict(zip(system.states, zip(low, high, strict=True), strict=True))
        found = fate(system, starts=40, box=box, max_steps=50_000)
        (k,) = np.flatnonzero(abs(found.attractor_period / cycle["period"] - 1) < 1e-5)[:1]
        ends = [found.attractor_minimum[k], found.attractor_maximum[k]]
        if np.sign(np.sum(ends)) != np.sign(np.sum([low, high])):  # its mirror image
            ends = -np.flip(ends, axis=0)
        np.testing.assert_allclose(ends, [low, high], rtol=1e-4)


def test_lorenz():
    lorenz = classic("lorenz")[0]
    found = fate(lorenz.set(rho=28, x=0, y=0), max_steps=400_000)  # on a stable manifold
    assert verdict(found) == ("chaos", "chaos", "ok")
    assert abs(found.lyapunov - 0.906) < 3 * found.lyapunov_error < 0.02
    calm = fate(lorenz.set(rho=20))
    assert verdict(calm) == ("equilibrium", "equilibrium", "ok")
    np.testing.assert_allclose(abs(calm.state), [(8 / 3 * 19) ** 0.5] * 2 + [19])
    assert not np.isfinite(fate(lorenz.set(rho=28), until=20).period)


def test_period_doubling_of_hastings_powell():
    result = jf.attractors(classic("hastings_powell")[0], {"b1": [2.28, 2.3, 2.37, 2.385]})
    np.testing.assert_allclose(result.period, [60.6, 2 * 60.8, 136, 2 * 136.7], rtol=0.015)
    peaks = result.maxima.sel(variable="z").round(4).values
    assert [len(set(row[~np.isnan(row)])) for row in peaks] == [1, 2, 2, 4]


def test_a_torus_is_told_from_a_resonance():
    rates = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
    rates |= {"u": "u*(1 - u^2 - v^2) - w*v", "v": "v*(1 - u^2 - v^2) + w*u"}
    result = jf.attractors(model(rates, dict.fromkeys(rates, SIGNED), w=1), {"w": [2**0.5, 1.5]})
    assert words(result.kind).tolist() == ["torus", "cycle"]
    assert result.period[1] == pytest.approx(4 * np.pi)


def test_bistable_basins():
    system, reference = jf.load_model("two_prey"), FISHERIES["two_prey"]["bistable_basins"]
    system = system.set(**reference["params"], z=2)
    result = jf.attractors(system, {"x": [20, 150], "alpha": [0.02, 0.001], "y": [150, 20, 200]})
    for run, lost in zip(reference["runs"], "yx", strict=True):
        cell = result.sel(alpha=0.02, x=run["initial_state"][0], y=run["initial_state"][1])
        assert verdict(cell) == ("collapse", "equilibrium", "ok")
        assert cell["variable"][cell.collapsed == 1] == lost
        np.testing.assert_allclose(cell.state, run["final_state"], rtol=1e-7)
        np.testing.assert_allclose(cell.attractor_maximum[cell.basin], cell.state)
    assert result.n_attractors.values.tolist() == [2, 1]
    np.testing.assert_allclose(result.share, [[5 / 6, 1 / 6], [1, 0]])


def test_shares_and_times_under_a_quota():
    """The stock is lost below the lower root, 20, and for a quota above 25 from anywhere."""
    result = jf.attractors(QUOTA, {"H": [16, 34]}, starts=50, box={"x": (0, 100)})
    np.testing.assert_allclose(result.share, [[0.8, 0.2], [1, 0]], atol=0.021)
    assert words(result.attractor_kind)[0].tolist() == ["equilibrium", "collapse"]
    expected = 100 / 30 * (np.arctan(30 / 30) + np.arctan(50 / 30))
    assert result.collapse_time[1, 0] == pytest.approx(expected, rel=1e-4)


def test_the_unbounded_predator():
    result = jf.attractors(jf.load_model("gompertz_reserve"), {"E": [5, 6.6, 6.7, 20]})
    assert words(result.kind).tolist() == ["unbounded", "unbounded", "equilibrium", "collapse"]
    assert result.maximum.sel(variable="z")[0] == np.inf


def test_a_crawl_past_a_saddle_is_still_a_cycle():
    found = fate(EASY.set(alpha=1.3, c=0.3, tau=0))

    def rates(_, w):
        x, effort = np.exp(np.minimum(w, 9))
        return 4 * x**0.3 * (1 - x) - effort, 4 * x - 0.3

    def crossing(_, w):
        return w[0] - np.log(0.075)

    crossing.direction = 1
    run = solve_ivp(rates, (0, 2000), [0, -1], "LSODA", events=crossing, rtol=1e-10, atol=1e-10)
    assert verdict(found) == ("cycle", "cycle", "ok")
    assert found.period == pytest.approx(np.diff(run.t_events[0])[-1], rel=1e-5)
    assert found.minimum[1] < 1e-50


def test_what_cannot_be_followed_is_flagged():
    assert verdict(fate(LOGISTIC.set(tau=1))) == ("collapse", "equilibrium", "may recover")
    assert verdict(fate(LOGISTIC.set(tau=10))) == ("collapse", "equilibrium", "ok")
    at_hopf = fate(EASY.set(tau=2, x=0.6), max_steps=5000)
    assert verdict(at_hopf) == ("undecided", "undecided", "not settled")
    edgy = model({"x": "sqrt(a - x) + 1"}, {"x": {"initial": 1, "max": 3}}, a=2)
    assert words(jf.attractors(edgy, {"a": [2, 4]}).status).tolist() == ["stalled", "held at bound"]


def test_a_map_agrees_with_the_closed_form_and_with_its_cells():
    random = np.random.default_rng(1)
    tau, c = random.uniform(1.7, 3.5, 9), random.uniform(0.9, 1.2, 7)
    result = jf.attractors(EASY, {"tau": tau, "c": c})
    stock = c / (4 - tau[:, None])
    expected = np.select([stock > 1, stock > 0.5], ["collapse", "equilibrium"], "cycle")
    assert (words(result.kind) == expected).all()
    alone = fate(EASY.set(tau=tau.min(), c=c.min()))
    assert alone.period.item() == pytest.approx(result.period[tau.argmin(), c.argmin()].item())


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"x": [1, 2]}, {"starts": 4}, "not both"),
        ({"x": [-1, 2]}, {}, "outside its bounds"),
        (None, {"box": {"x": (0, 1)}}, "give their number"),
        (None, {"starts": 4, "box": {"tau": (0, 1)}}, "unknown state"),
        (None, {"starts": 10**9}, "starts must be"),
        (None, {"until": 0}, "positive"),
    ],
)
def test_wrong_calls(grid, options, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.attractors(EASY, grid, **options)
