"""`fit --posterior` against quadrature and the reference, and taxes chosen under its draws."""

import json
import warnings

import jax
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, stats
from support import GORDON, ROOT, fishery, model, notes

import jaxfish as jf
from jaxfish.cli.main import main
from jaxfish.verbs.fit.priors import Prior, Priors

pytest.importorskip("blackjax")
pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.FitWarning")

FOLDER = ROOT / "tests/reference/policy"
ALBACORE = ROOT.parent / "shared/samples/data/polacheck_albacore.csv"
GROWTH = model({"N": "r*N"}, {"N": 100.0}, r=0.1, unseen=1.0)
PRIORS = {
    "r": "normal(0.05,0.1)",
    "process_N": "lognormal(-2.3,0.3)",
    "sigma_count": "loguniform(0.08,0.3)",
    "unseen": "uniform(1,3)",
}


def counts(times):
    random = np.random.default_rng(3)
    walk = np.cumsum(0.1 * random.normal(size=len(times)) * np.sqrt(np.diff(times, prepend=-1)))
    values = 100 * np.exp(0.08 * times + walk + 0.15 * random.normal(size=len(times)))
    values[4] = np.nan
    return {"year": 2000 + times, "count": values}


def exact_quantiles(data, drift):
    """The logarithm is a random walk, so the counts are jointly normal. Then by quadrature."""
    known = ~np.isnan(data["count"])
    times, logs = data["year"][known] - 2000, np.log(data["count"][known] / 100)
    axes = (
        np.linspace(1e-4, 0.3, 150),
        np.geomspace(0.025, 0.4, 60),
        np.geomspace(0.08, 0.3, 121)[1::2],
    )
    density = np.empty([len(axis) for axis in axes])
    for j, k in np.ndindex(density.shape[1:]):
        covariance = axes[1][j] ** 2 * (1 + np.minimum.outer(times, times)) + axes[2][
            k
        ] ** 2 * np.eye(len(times))
        density[:, j, k] = stats.multivariate_normal(cov=covariance).pdf(
            logs - np.outer(drift(axes[0]), times)
        )
    density *= np.outer(
        stats.norm.pdf(axes[0], 0.05, 0.1), stats.norm.pdf(np.log(axes[1]), -2.3, 0.3)
    )[..., None]
    margins = (density.sum(axis=tuple({0, 1, 2} - {k})) / density.sum() for k in range(3))
    return [
        np.interp([0.025, 0.5, 0.975], np.cumsum(x) - x / 2, axis)
        for x, axis in zip(margins, axes, strict=True)
    ]


@pytest.mark.parametrize("yearly", [True, False])
def test_a_random_walk_has_the_posterior_of_its_normal_likelihood(yearly):
    times = np.arange(16.0) if yearly else np.cumsum(np.resize([0.5, 2, 1], 16)) - 0.5
    options = {"observe": {"count": "N"}, "free": "r,unseen", "yearly": yearly, "prior": PRIORS}
    result = jf.fit(GROWTH, counts(times), **options, posterior=True, process_error="N")
    assert result.converged
    assert result.ess.min() >= 1000
    exact = exact_quantiles(counts(times), np.log1p if yearly else lambda r: r)
    for name, quantiles in zip(("r", "process_N", "sigma_count"), exact, strict=True):
        found = result.posterior.sel(quantity=name)
        np.testing.assert_allclose(found, quantiles, atol=0.06 * np.ptp(quantiles))
    assert "posterior of unseen" in notes(result)
    assert "msy" not in result


@pytest.mark.skipif(not ALBACORE.exists(), reason="the samples are not part of the project")
def test_albacore(capsys):
    case = json.loads((FOLDER / "values.json").read_text())["posterior"]["albacore"]
    assert (
        main(["fit", str(FOLDER / case["model"]), str(ALBACORE), *case["arguments"], "--json"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    for name, exact in (case["posterior"] | {"msy": case["msy"]}).items():
        own = found["msy"] if name == "msy" else found["posterior"][name]
        for level, tolerance in (("median", 0.05), ("low", 0.12), ("high", 0.12)):
            assert own[level] == pytest.approx(exact[level], rel=tolerance)
    assert found["converged"]


def fit_gordon(**options):
    """To an index of a stock under a recorded effort."""
    efforts, stock, index = 6 * np.sin(np.arange(14) / 4.5) ** 2, 80.0, []
    for effort, error in zip(efforts, np.random.default_rng(0).normal(0, 0.05, 14), strict=True):
        index.append(stock * np.exp(error))
        stock += stock * (0.8 * (1 - stock / 100) - 0.1 * effort)
    data = {"year": np.arange(14), "effort": efforts, "survey": index}
    options |= {"observe": {"survey": "x"}, "drive": {"E": "effort"}, "free": "r,K", "yearly": True}
    return jf.fit(GORDON, data, **options)


@pytest.fixture(scope="module")
def fitted():
    return fit_gordon(posterior=True)


def chosen(fitted, count):
    table = fitted.draws.sel(quantity=["r", "K"]).values.reshape(-1, 2)
    return table[((np.arange(count) + 0.5) * len(table) / count).astype(int)].T


def test_msy_and_the_kobe_plot_have_their_closed_forms(fitted):
    r, capacity = (fitted.draws.sel(quantity=name) for name in "rK")
    np.testing.assert_allclose(fitted.msy_draws, r * capacity / 4, rtol=1e-7)
    fishing = 0.1 * fitted.drive[-1, 0].item() / (r / 2)
    np.testing.assert_allclose(fitted.kobe_draws.sel(ratio="fishing"), fishing, rtol=1e-3)
    likeliest = fit_gordon()  # under weak priors, the two fits nearly agree
    assert np.all(abs(fitted.estimate - likeliest.estimate) < 0.5 * likeliest.standard_error)
    assert any("Kobe" in axes.get_title() for axes in jf.plot(fitted).get_axes())


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_the_draws_are_saved(fitted, tmp_path, suffix):
    jf.save(fitted, path := tmp_path / f"fit.{suffix}")
    xr.testing.assert_allclose(jf.load_result(path), fitted)


def test_arviz_agrees_on_the_diagnostics(fitted):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
        data = jf.to_arviz(fitted)
        sizes, r_hats = arviz.ess(data), arviz.rhat(data)
    for name in fitted.quantity.values:
        assert float(sizes[name]) == pytest.approx(fitted.ess.sel(quantity=name).item(), rel=0.05)
        assert float(r_hats[name]) == pytest.approx(
            fitted.r_hat.sel(quantity=name).item(), abs=1e-3
        )


def test_a_sampler_that_falls_short_says_so(fitted, monkeypatch):
    monkeypatch.setattr("jaxfish.verbs.fit.sampler.MOST_DRAWS", 250)
    monkeypatch.setattr("jaxfish.verbs.fit.sampler.LEAST_SIZE", 10**5)
    result = fit_gordon(posterior=True)
    assert not result.converged
    assert "the sampler did not converge" in notes(result)


def test_economics_over_the_draws(fitted):
    result = jf.economics(GORDON, control={"E": (0, 6)}, uncertain=fitted, draws=50)
    r, capacity = chosen(fitted, 50)
    np.testing.assert_allclose(result.draw_harvest.sel(point="msy"), r * capacity / 4, rtol=1e-8)
    np.testing.assert_allclose(
        result.draw_control.sel(point="mey"), 5 * r * (1 - 20 / capacity), rtol=1e-8
    )
    best = np.mean(0.5 * capacity - 10) / np.mean(0.1 * capacity / r)
    assert result.best_expected_control == pytest.approx(best, rel=1e-6)
    assert "95% of the draws" in [text.get_text() for text in jf.plot(result).legends[0].texts]


def test_a_requirement_for_a_share_of_the_draws(fitted, tmp_path):
    jf.save(fitted, path := tmp_path / "fit.nc")
    options = {"maximize": "rent", "uncertain": path, "draws": 50}
    result = jf.calibrate(GORDON, {"E": (0, 6)}, require=["x >= 70 in 90%", "x >= 10"], **options)
    r, capacity = chosen(fitted, 50)
    most = np.sort(10 * r * (1 - 70 / capacity))[5]
    assert result.controls.item() == pytest.approx(most, rel=1e-5)
    assert result.chance.values.tolist() == [0.9, 1]


def test_draws_that_cannot_be_used(fitted, tmp_path, capsys):
    options = {"control": {"E": (0, 6)}}
    other = fishery({"x": "r - E*x"}, {"harvest": "E*x", "rent": "x"}, r=1, E=1)
    for system, source, message in (
        (other, fitted, "draws of K, which the model lacks"),
        (GORDON, fit_gordon(), "a fit without --posterior"),
        (GORDON, jf.equilibria(GORDON), "a result of equilibria"),
        (GORDON, tmp_path / "absent.nc", "cannot read"),
    ):
        for verb, goal in ((jf.economics, {}), (jf.calibrate, {"maximize": "rent"})):
            with pytest.raises(jf.JaxfishError, match=message):
                verb(system, **options, **goal, uncertain=source)
    with pytest.raises(jf.JaxfishError, match="needs something uncertain"):
        jf.calibrate(GORDON, **options, maximize="rent", require="x >= 1 in 95%")
    jf.save(fitted, path := tmp_path / "fit.nc")
    command = [
        "economics",
        str(FOLDER / "clark.toml"),
        "r=1",
        "--control",
        "E=0:6",
        "--uncertain",
        str(path),
    ]
    assert main(command) != 0
    assert "r is given twice" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "ends", "truth"),
    [
        ("lognormal(-1,0.5)", (0, np.inf), stats.lognorm(0.5, scale=np.exp(-1))),
        ("Normal( 1, 2 )", (0, np.inf), stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("normal(1,2)", (-np.inf, 2), stats.truncnorm(-np.inf, 0.5, 1, 2)),
        ("normal(1,2)", (-np.inf, np.inf), stats.norm(1, 2)),
        ("uniform(-1,3)", (0, np.inf), stats.uniform(0, 3)),
        ("loguniform(0.01,2)", (0, np.inf), stats.loguniform(0.01, 2)),
    ],
)
def test_each_prior_has_its_density_in_the_coordinates_of_the_sampler(text, ends, truth):
    prior, points = Prior.parse("a", text).within("a", *ends), np.linspace(-20, 20, 8001)
    priors = Priors.of([prior])
    with jax.enable_x64(True):
        values, density = map(np.asarray, jax.jit(jax.vmap(priors.values))(points[:, None]))
    shares = integrate.cumulative_trapezoid(np.exp(density), initial=0)
    np.testing.assert_allclose(
        shares / shares[-1],
        truth.cdf(values[:, 0]) if values[0] < values[-1] else truth.sf(values[:, 0]),
        atol=1e-4,
    )
    np.testing.assert_allclose(prior.quantiles(np.array([0.1, 0.7])), truth.ppf([0.1, 0.7]))
    np.testing.assert_allclose(
        priors.coordinates(values[3900:4100])[:, 0], points[3900:4100], atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"r": "gamma(1,2)"}}, "unknown family 'gamma'"),
        ({"prior": {"r": "normal(1)"}}, "a family with two numbers"),
        ({"prior": {"r": "normal(1,0)"}}, "standard deviation above 0"),
        ({"prior": {"r": "loguniform(0,1)"}}, "positive ends"),
        ({"prior": {"r": "uniform(-2,-1)"}}, "lies outside its range"),
        ({"prior": {"process_x": "uniform(0,1)"}}, "unknown estimate 'process_x'"),
        ({"process_error": "y"}, "unknown state 'y'"),
        ({"process_error": "x", "posterior": False}, "give --posterior too"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jf.JaxfishError, match=message):
        fit_gordon(**{"posterior": True} | options)


def test_a_terminal_value_keeps_a_schedule_from_running_the_stock_down():
    options = {"maximize": "npv", "discount": 0.1, "until": 8, "schedule": 4}
    result = jf.calibrate(GORDON, {"E": (0, 20)}, **options, terminal_value=True)
    golden = optimize.brentq(lambda x: 1 - x / 50 + (1 - x / 100) * 20 / (x - 20) - 0.1, 21, 99)
    assert result.state.item() == pytest.approx(golden, rel=0.02)

    def rates(t, u):
        effort = result.controls.values[min(int(t // 2), 3), 0]
        return [
            u[0] * (1 - u[0] / 100 - 0.1 * effort),
            np.exp(-0.1 * t) * (0.5 * u[0] - 10) * effort,
        ]

    whole = integrate.solve_ivp(rates, (0, 200), [80, 0], rtol=1e-10, atol=1e-10).y[1, -1]
    assert result.objective == pytest.approx(whole, rel=1e-5)
