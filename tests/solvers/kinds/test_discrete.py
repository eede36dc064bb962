import jax
import numpy as np
import pytest
from support import ROOT, bifurcations, near, notes, words

import jaxfish as jf

FOLDER = ROOT / "tests/reference/kinds"
RICKER, HENON, SEASON = (
    jf.load_model(FOLDER / f"{x}.toml") for x in ("ricker", "henon", "closed_season")
)
STAGES = jf.load_model(ROOT / "sweeps/stages.toml")


def test_a_map_over_a_grid_and_through_a_store(tmp_path):
    grid = {"r": np.linspace(0.1, 4, 60), "h": np.linspace(0, 0.95, 60)}
    found = jf.scan(RICKER, grid, store=tmp_path / "map.zarr", tile_cells=2000)
    growth = (found.r + np.log(1 - found.h)).values
    expected = np.select([growth < 0, growth < 2], ["collapsed", "stable"], "unstable")
    assert np.array_equal(words(found.regime), expected)
    assert found.attrs["model_kind"] == "map"


def test_a_multiplier_on_the_unit_circle_decides_nothing():
    found = jf.equilibria(RICKER.set(r=2))
    assert (words(found.status), words(found.degeneracy).tolist()) == (
        "undecided",
        ["none", "centre"],
    )


def test_the_orbits_of_a_map_solve_it():
    found = jf.branches(RICKER, {"r": (1.5, 2.7)}, cycles=True, at=2.6, doublings=2)
    assert found.orbit_length.values.tolist() == [1, 2, 4]
    assert "a further doubled family was left out" in notes(found)
    there = found.isel(cycle=found.cycle_value.values == 2.6)
    assert there.cycle_stable.values.tolist() == [0, 1]
    orbit = there.cycle_points[1, :, 0].values
    np.testing.assert_allclose(orbit * np.exp(2.6 * (1 - orbit / 100)), np.roll(orbit, -1), 1e-10)
    multiplier = np.prod(1 - 2.6 * orbit / 100)
    assert there.multipliers[1, 0] == pytest.approx(multiplier)


def test_a_bubble_is_one_family_between_two_doublings():
    model = jf.Model(
        lambda u, p: {"x": u.x * jax.numpy.exp((2.2 - p.s**2) * (1 - u.x))},
        {"x": 0.5},
        {"s": 0},
        time="discrete",
    )
    found = jf.branches(model, {"s": (-1, 1)}, cycles=True)
    assert bifurcations(found) == near(("PD", -(0.2**0.5)), ("PD", 0.2**0.5))
    assert words(found.family_end).tolist() == ["period doubling"]
    assert found.family_to.item() == pytest.approx(0.2**0.5)


def test_the_curves_of_a_map_against_their_closed_forms():
    found = jf.curves(HENON, {"a": (-0.9, 2), "b": (-1.2, 0.5)}, lines=3)
    (a, b), types = found.value.values.T, words(found.sample_type)
    misfits = {"LP": a + (1 - b) ** 2 / 4, "PD": a - 3 * (1 - b) ** 2 / 4, "NS": b + 1}
    assert (sorted(words(found.curve_type)), notes(found)) == (["LP", "NS", "PD"], "")
    for kind, misfit in misfits.items():
        np.testing.assert_allclose(misfit[types == kind], 0, atol=1e-8)


def test_periods_chaos_and_collapse():
    found = jf.attractors(RICKER, {"r": [-0.5, 1.5, 2.3, 2.68, 3, 3.12]})
    kinds = ["collapse", "equilibrium", "cycle", "cycle", "chaos", "cycle"]
    assert words(found.kind).tolist() == kinds
    assert found.period.values[[2, 3, 5]].tolist() == [2, 8, 3]
    x, total = 0.2, 0.0
    for _ in range(100_000):
        x, total = x * np.exp(3 * (1 - x)), total + np.log(abs(1 - 3 * x)) + 3 * (1 - x)
    assert found.lyapunov[4] == pytest.approx(total / 100_000, rel=0.02)


def test_a_torus_and_an_escape():
    assert words(jf.attractors(STAGES.set(b=45, h=0.3), orbit=False).kind) == "torus"
    assert words(jf.attractors(HENON.set(a=2.4), orbit=False).kind) == "unbounded"
    assert words(jf.simulate(HENON.set(a=2.4), until=50).status) == "diverged"


def test_a_map_is_discounted_by_the_year(x64):
    outputs = dict.fromkeys(("harvest", "rent"), lambda u, p: p.h * u.x)

    def field(u, p):
        return {"x": 4 * (1 - p.h) * u.x / (1 + (1 - p.h) * u.x)}

    model = jf.Model(field, {"x": 2}, {"h": 0.5}, outputs=outputs, time="discrete")
    best = jf.economics(model, control={"h": (0, 0.7)}, discount=0.1).sel(point="golden_rule")
    escapement = best.state.item() - best.harvest.item()
    assert 4 / (1 + escapement) ** 2 == pytest.approx(1.1)
    assert jf.present_value(model, discount=0.1, until=3) == pytest.approx(1 + 1 / 1.1 + 1 / 1.21)
    assert jf.stability_margin(model) == pytest.approx(np.log(2))


def stock_and_catch(closed, effort=20.0):
    """At the start of the year, and over it. In 1/x, each part of the year is linear."""
    net, fishing = 0.9 - 0.05 * effort, 0.05 * effort
    rest, fall = np.exp(-0.9 * closed), np.exp(-net * (1 - closed))
    start = (1 - fall * rest) / (fall * (1 - rest) / 100 + 0.009 * (1 - fall) / net)
    opening = 1 / (rest / start + (1 - rest) / 100)
    return start, fishing * (net * (1 - closed) - np.log(start / opening)) / 0.009


def test_a_closed_season_over_a_grid():
    closed, effort = np.linspace(0.02, 0.98, 40), np.linspace(1, 40, 41)
    found = jf.scan(SEASON, {"closed": closed, "E": effort})
    with np.errstate(invalid="ignore"):
        expected = stock_and_catch(*np.ix_(closed, effort))[0]
    assert set(words(found.status).flat) == {"ok"}
    np.testing.assert_allclose(found.state.max("equilibrium")[..., 0], expected.clip(0), atol=1e-8)


def test_the_length_of_a_closed_season_can_be_the_control():
    def catch(u, p):
        return 0.05 * p.E * u.x * (u.t % 1 >= p.closed)

    model = jf.Model(
        lambda u, p: {"x": 0.9 * u.x * (1 - u.x / 100) - catch(u, p)},
        {"x": 50},
        {"closed": 0.4, "E": 20},
        outputs={"harvest": catch, "rent": catch},
        period=1,
    )
    best = jf.economics(model, control={"closed": (0.15, 0.9)}, samples=17).sel(point="msy")
    lengths = np.linspace(0.5, 0.6, 100_001)
    catches = stock_and_catch(lengths)[1]
    assert best.control.item() == pytest.approx(lengths[catches.argmax()], abs=1e-5)
    assert best.harvest.item() == pytest.approx(catches.max(), rel=1e-9)


def test_a_fit_finds_the_season_in_its_calendar():
    times = 0.25 + np.arange(24) / 4
    path = jf.simulate(SEASON, times=times, rtol=1e-11).state.values[:, 0]
    data = {"year": 1990 + times, "stock": path * np.exp(1e-5 * np.sin(9 * times))}
    start = SEASON.set(closed=0.3, x=path[0])
    found = jf.fit(start, data, observe={"stock": "x"}, free=["closed"], starts=2)
    assert found.estimate.item() == pytest.approx(0.4, rel=1e-4)
