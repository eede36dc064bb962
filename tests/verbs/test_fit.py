import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from support import ROOT, SIGNED, model, notes

import jaxfish as jf

SAMPLES = ROOT.parent / "shared/samples/data"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public data is not here")
SCHAEFER = model({"B": "r*B*(1 - B/K) - C"}, {"B": 1000}, r=0.5, K=1000, q=0.001, C=0)
USUAL = {"observe": {"cpue": "q*B"}, "drive": {"C": "catch"}, "free": "r,K,q,B"}
MODES = [{"yearly": True}, {}, {"timing": "middle"}]
DATA = pd.read_csv(ROOT / "sweeps/example_catch.csv", comment="#").rename(columns=str.lower)


def biomass(r, K, start, yearly=False, timing="start"):
    seen = []
    for catch in DATA.catch:

        def rate(_, B, catch=catch):
            return r * B * (1 - B / K) - catch

        if yearly:
            middle, end = start + rate(0, start) / 2, start + rate(0, start)
        else:
            middle, end = solve_ivp(rate, (0, 1), [start], "DOP853", [0.5, 1], rtol=1e-12).y[0]
        seen.append(middle if timing == "middle" else start)
        start = end
    return np.array(seen)


@pytest.mark.parametrize("mode", [*MODES, {"yearly": True, "timing": "middle"}], ids=str)
def test_data_without_noise_give_the_truth(mode):
    data = DATA.assign(cpue=3e-4 * biomass(0.5, 13000, 12000, **mode))
    result = jf.fit(SCHAEFER, data, **USUAL, **mode)
    np.testing.assert_allclose(result.estimate, [0.5, 13000, 3e-4, 12000], rtol=1e-6)
    assert result.converged == 1


@pytest.mark.parametrize("error", ["lognormal", "normal"])
def test_estimates_and_standard_errors_match_scipy(error):
    change, known = np.log if error == "lognormal" else np.asarray, DATA.cpue.notna()

    @np.errstate(invalid="ignore")  # SciPy tries a collapse on its way
    def residuals(x):
        return (change(x[2] * biomass(x[0], x[1], x[3], yearly=True)) - change(DATA.cpue))[known]

    def cost(x):
        return known.sum() / 2 * (np.log(2 * np.pi * np.mean(residuals(x) ** 2)) + 1)

    guess = [0.5, 13000, 2e-4, 12000]
    best = least_squares(residuals, guess, x_scale=guess, xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    steps = 1e-5 * np.diag(best)
    hessian = [
        [
            cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    result = jf.fit(SCHAEFER, DATA, **USUAL, yearly=True, error=error)
    np.testing.assert_allclose(result.estimate, best, rtol=1e-5)
    np.testing.assert_allclose(
        result.standard_error, np.sqrt(np.diag(np.linalg.inv(hessian))) * 2e-5 * best, rtol=1e-3
    )
    assert result.negative_log_likelihood == pytest.approx(cost(best), abs=1e-7)


@pytest.mark.parametrize(("catch", "index"), [(1e6, 1), (1e-5, 1e4)])
def test_other_units_give_the_same_growth_rate(catch, index):
    plain = jf.fit(SCHAEFER, DATA, **USUAL)
    scaled = jf.fit(
        SCHAEFER, DATA.assign(catch=DATA.catch * catch, cpue=DATA.cpue * index), **USUAL
    )
    np.testing.assert_allclose(
        scaled.estimate / plain.estimate, [1, catch, index / catch, catch], rtol=1e-5
    )


def test_two_indices_in_two_tables_each_with_its_own_noise():
    noise = np.exp(np.random.default_rng(0).normal(0, [[0.01], [0.3]], (2, len(DATA))))
    sharp, rough = biomass(0.5, 13000, 12000, yearly=True) * noise * [[1], [1e-3]]
    survey = pd.DataFrame({"Year": DATA.year, "sharp": sharp, "rough": rough})[:25][::-1]
    observe = {"sharp": "B", "rough": "new*B"}
    result = jf.fit(
        SCHAEFER,
        [DATA, survey],
        observe=observe,
        drive={"C": "catch"},
        free="r,K,B,new",
        yearly=True,
    )
    assert (abs(result.estimate - [0.5, 13000, 12000, 1e-3]) < 3 * result.standard_error).all()
    np.testing.assert_allclose(result.sigma, [0.01, 0.3], rtol=0.35)


def test_signed_states_at_uneven_times_with_no_drive():
    times, omega = np.sort(np.append(0, np.random.default_rng(0).uniform(0, 12, 30))), 1.5
    spring = model({"x": "v", "v": "-k*x"}, {"x": SIGNED, "v": SIGNED}, k=1)
    data = {"t": times, "y": -np.cos(omega * times) + 2 * np.sin(omega * times)}
    result = jf.fit(spring, data, time="t", observe={"y": "x"}, free="k,x,v", error="normal")
    np.testing.assert_allclose(result.estimate, [omega**2, -1, 2 * omega], rtol=1e-6)


def test_what_cannot_be_identified_is_named():
    with pytest.warns(jf.FitWarning, match="^q, s cannot be identified"):
        result = jf.fit(
            SCHAEFER,
            DATA,
            observe={"cpue": "s*q*B"},
            drive={"C": "catch"},
            free="r,K,q,s,B",
            yearly=True,
        )
    assert result.standard_error.isnull().values.tolist() == [False, False, True, True, False]


def test_a_range_holds():
    free = {"r": (0.1, 0.3), "K": None, "q": None, "B": None}
    with pytest.warns(jf.FitWarning, match="r lies on a bound"):
        result = jf.fit(SCHAEFER, DATA, **USUAL | {"free": free}, yearly=True)
    assert (result.estimate[0], result.converged) == (pytest.approx(0.3), 1)


@pytest.mark.parametrize("name", ["schaefer", "pella_tomlinson"])
def test_a_fitted_file_serves_other_verbs(name, tmp_path):
    result = jf.fit(jf.load_model(ROOT / f"sweeps/{name}.toml"), DATA, **USUAL, yearly=True)
    jf.save(result, tmp_path / "fitted.toml")
    fitted, (r, K, _, B) = jf.load_model(tmp_path / "fitted.toml"), result.estimate.values
    assert (fitted.parameters["r"], fitted.parameters["C"], fitted.states["B"]) == (r, 0, B)
    assert jf.economics(fitted, control={"tau": (0, 10)}).harvest.sel(point="msy") == pytest.approx(
        r * K / 4
    )


@needs_samples
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mqmf_abdat", [(0.3894, 9131), (0.3875, 9131), (0.3807, 9089)]),
        ("mqmf_dataspm", [(0.2424, 5174), (0.2556, 4929), (0.2288, 5410)]),
        ("polacheck_albacore", [(0.3082, 251.6), (0.3355, 235.3), (0.3626, 222.7)]),
    ],
)
def test_public_series(name, expected):
    results = [jf.fit(SCHAEFER, SAMPLES / f"{name}.csv", **USUAL, **mode) for mode in MODES]
    np.testing.assert_allclose([result.estimate[:2] for result in results], expected, rtol=3e-4)
    assert not any(map(notes, results))


@needs_samples
def test_lynx_and_hare():
    system = model(
        {"H": "a*H - b*H*L", "L": "d*H*L - c*L"}, {"H": 10, "L": 10}, a=1, b=0.05, c=1, d=0.05
    )
    result = jf.fit(
        system,
        SAMPLES / "hudson-bay-lynx-hare.csv",
        observe={"hare": "H", "lynx": "L"},
        free="a,b,c,d,H,L",
    )
    np.testing.assert_allclose(result.estimate[:4], [0.55, 0.028, 0.80, 0.024], rtol=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "r,k"}, "did you mean 'K'"),
        ({"free": "r,C"}, "C cannot be free"),
        ({"drive": {"B": "catch"}}, "cannot drive an unknown parameter 'B'"),
        ({"observe": {"cpeu": "q*B"}}, "did you mean 'cpue'"),
        ({"observe": {"cpue": "z*B"}}, "unknown name 'z'"),
        ({"error": "poisson"}, "unknown error"),
        ({"timing": "end"}, "unknown timing"),
        ({"free": "q", "yearly": True}, "driven out of its bounds"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.fit(SCHAEFER, DATA, **USUAL | arguments)


def test_the_band_is_that_of_linear_regression():
    """Exponential growth with lognormal errors is a straight line in the logarithm."""
    years = np.arange(12.0)
    counts = 50 * np.exp(0.1 * years + np.random.default_rng(1).normal(0, 0.2, 12))
    line = stats.linregress(years, np.log(counts))
    error = line.stderr * np.sqrt(years.var() + (years - years.mean()) ** 2)
    shifts = np.outer(error, stats.t.ppf([0.025, 0.5, 0.975], 10))
    exact = np.exp((line.intercept + line.slope * years)[:, None] + shifts)

    growth = jf.Model(lambda u, p: {"N": p.r * u.N}, {"N": 1}, {"r": 0.3, "q": 1})
    call = {"data": {"year": years, "seals": counts}, "observe": {"seals": "q*N"}}
    result = jf.fit(growth, free="r,N", **call)
    for band in (result.predicted_band, result.state_band):
        np.testing.assert_allclose(band.squeeze(), exact, 1e-4)
    (drawn,) = jf.plot(result, show="seals").axes[0].collections
    assert drawn.get_paths()[0].vertices[:, 1].max() == pytest.approx(exact.max(), 1e-4)

    # The index is as sure as before, but the data say nothing of the stock's own size.
    with pytest.warns(jf.FitWarning, match="cannot be identified"):
        result = jf.fit(growth, free="r,N,q", **call)
    np.testing.assert_allclose(result.predicted_band.squeeze(), exact, 1e-4)
    assert result.state_band.sel(level=["low", "high"]).isnull().all()
