import math
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from support import ROOT, bifurcations, classic, near, values_at_start

import jaxfish as jf

SAMPLES = ROOT.parent / "shared/samples/ode"
needs_xppaut = pytest.mark.skipif(not shutil.which("xppaut"), reason="xppaut is not installed")
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the sample files are absent")

DIALECTS = """\
# Pêche: every spelling at once
" a note for the menu
% and another
dPrey/dT = growth(prey) - CATCH
effort ' = k*(net*prey - cost) \\
    *Effort
catch=q*effort*prey
!net=q*(price-tax)
growth(k)=r*k*(1-k/cap)
params r=1 cap=1e2,  q=.05
p price = 10, tax
number cost=10
n k=0.1
aux catch=catch
aux Rent=price*catch-cost*effort
aux P.E.=if(prey>(cap/2) & effort>0)then(1)else(-1)
prey(0)=3
i PREY=60, effort=5
set cheap {cost=1}
@ meth=rk4, TOTAL=7, dt=0.01
done
this is never read
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8", **options):
        (tmp_path / "m.ode").write_bytes(text.encode(encoding))
        return jf.load_model(tmp_path / "m.ode", **options)

    return from_text


def by_xppaut(text, folder):
    (folder / "x.ode").write_text(f"{text}done\n", "latin-1")
    quiet = {"capture_output": True, "stdin": subprocess.DEVNULL, "timeout": 60}
    subprocess.run(["xppaut", "x.ode", "-silent"], cwd=folder, **quiet)
    return np.loadtxt(folder / "output.dat", ndmin=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac-roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_spelling(load, encoding, line_end):
    model = load(DIALECTS.replace("\n", line_end), encoding)
    assert model.states == {"Prey": 60, "effort": 5}
    assert list(model.parameters.values()) == [1, 100, 0.05, 10, 0, 10, 0.1]
    rates, outputs = values_at_start(model)
    assert rates == pytest.approx([9, 10])
    assert outputs == pytest.approx({"catch": 15, "rent": 100, "P_E": 1})
    assert model.to_dict()["simulation"]["until"] == 7


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2", 64),
        ("-2**2", -4),
        ("2*3<4", 2),
        ("3-1<2", 2),
        ("-1<0", 0),
        ("1+1&1", 2),
        ("1|0&0", 1),
        ("not(0)<0", 1),
        ("heav(0)+sign(0)", 1),
        ("LOG(10)", math.log(10)),
        ("mod(-1,3)+flr(-.5)", 1),
        ("-if(1>0)then(10)else(20)^2", -100),
        ("1/0", 1 / 2.23e-15),
        ("0/0", 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*compares first")
def test_operator_rules(load, formula, value):
    assert values_at_start(load(f"x'=0\naux z={formula}"))[1]["z"] == pytest.approx(value)


@needs_xppaut
@pytest.mark.filterwarnings("ignore:.*compares first")
def test_random_formulas_against_xppaut(load, tmp_path):
    random = np.random.default_rng(0)

    def formula(depth):
        terms = [operand(depth) for _ in range(random.integers(2, 5))]
        symbols = ["+", "-", "*", "<", ">=", "==", "&", "|", "^2*", "/a+"]
        text = terms[0] + "".join(random.choice(symbols) + term for term in terms[1:])
        return random.choice(["", "", "-"]) + text

    def operand(depth):
        forms = ["({})", "max({},1)", "heav({})", "not({})", "if({})then(a)else(-3)", "mod({},3)"]
        if depth and random.random() < 0.4:
            return f"({random.choice(forms).format(formula(depth - 1))})"
        return random.choice(["0", "1", "3", ".5", "a", "X"])

    text = "x'=0\ninit x=-2\npar a=4\n@ total=0.1,bound=1e9\n" + "".join(
        f"aux z{k}={formula(2)}\n" for k in range(150)
    )
    ours = list(values_at_start(load(text))[1].values())
    np.testing.assert_allclose(ours, by_xppaut(text, tmp_path)[0, 2:], 1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("global 1 x-1 {x=0}", "events"),
        ("table f @ 3 0 1 2 5 6 7", "tables other than"),
        ("table f ../f.tab", "outside the model's own folder"),
        ("table f missing.tab", "cannot read"),
        ("y[1..400000]'=-y[j]", "limit of 20,000 lines"),
        ("y[1..4]'=[2*j]", "subscripts such as"),
        ("y[1..4]'=-y[j", "no closing"),
        ("y'=sum(0,x)of(i')", "not constant"),
        ("y'=sum(0,99999999)of(i')", "too long"),
        ("y'=shift(x,7)", "7 places"),
        ("special k=conv(even,3,1,w,x)", "special"),
        ("wiener w", "Wiener"),
        ("y'=ran(1)", "random"),
        ("markov z 2", "Markov"),
        ("u(t)=int{exp(-t)#u}", "Volterra"),
        ("0=x+y", "algebraic"),
        ("#include more.ode", "included"),
        ("@ fold=x", "circle"),
        ("par X=1", "declared on line 1"),
        ("T'=1", "is the time"),
        ("init z=1", "unknown state 'z'"),
        ("y'=2*(x", "is missing"),
        ("y'=if(x)then(1)", "'else' is missing"),
        ("y'=kk", "unknown name 'kk'"),
    ],
)
def test_a_refusal_gives_the_name_and_the_line(load, line, message):
    with pytest.raises(jf.JaxfishError, match=f"line 3.*{message}"):
        load(f"x'=-x\n\n{line}\ndone")


@pytest.mark.parametrize(
    ("line", "start", "message"),
    [
        ("init x=2*3", 2, "x is 2"),
        ("x(0)=a", 0, "x is 0"),
        ("@ total = 3", 0, "ignores total"),
        ("k=x>a/2", 0, r"reads \(x > a\)/2"),
    ],
)
def test_a_quirk_is_followed_and_told(load, line, start, message):
    with pytest.warns(UserWarning, match=f"line 3: .*{message}"):
        model = load(f"x'=-x\npar a=2\n{line}")
    assert (model.states["x"], model.to_dict()["simulation"]["until"]) == (start, 20)


@pytest.mark.parametrize(
    ("text", "lower"),
    [
        ("x'=x*(1-x-y)\ny'=y*(x-.5)", 0),
        ("x'=x*ln(2/x)+y\ny'=x-y\ni x=1", 0),
        ("x'=y\ny'=-x\ni x=1", None),
        ("x'=x*(1-x)-.1\ni x=1", None),
        ("x'=-x\ni x=-1", None),
        ("x'=sin(t)-x", None),
        ("x'=x*(1-delay(x,1))", 0),
        ("x'=x-delay(x,1)", None),
        ("x(t+1)=3*x*exp(-x)", 0),
        ("x(t+1)=3*x*(1-x)", None),
    ],
)
def test_the_orthant_is_used_if_the_flow_keeps_to_it(load, text, lower):
    assert {state.get("min") for state in load(text).to_dict()["states"].values()} == {lower}


def test_the_bounds_can_be_changed(load):
    for bounds, count in ((None, 2), ("none", 3), ({"x": (-2, 0.5)}, 2)):
        assert jf.equilibria(load("x'=x-x^3", bounds=bounds)).n_equilibria == count
    with pytest.raises(jf.JaxfishError, match="unknown state 'y'"):
        load("x'=x-x^3", bounds={"y": (0, 1)})


@pytest.mark.parametrize("text", [DIALECTS, "v'=sin(t)-floor(v)\nfloor(v)=flr(v)/2\n@ t0=2"])
def test_conversion_to_toml_loses_nothing(load, text, tmp_path):
    model = load(text)
    (tmp_path / "m.toml").write_text(converted := jf.show(model, toml=True), "utf-8")
    assert tomllib.loads(converted)["equations"].keys() == model.states.keys()
    assert jf.load_model(tmp_path / "m.toml").to_dict() == model.to_dict()


FEATURES = {
    "arrays": "x0'=-sum(1,3)of(i'*shift(x0,i'))/9\nx[1..3]'=k[j]*(x[j-1]-x[j])\npar k[1..3]=[j]\n"
    "%[1..2]\ny[j]'=z[j]\nz[j]=x[j+1]*[j*2]\n%\ninit x[0..1]=1\n",
    "tables": "table f % 5 0 2 a*t^2\ntable g g.tab\npar a=2\nx'=f(t-1)\ny'=g(t-1)\n",
    "delays": "x'=-delay(x,1)\ny'=delay(z,a)-delay(y,1)\nz'=-z\npar a=0.5\n"
    "x(0)=1-t\ny(0)=2\ninit x=1,z=3\n",
    "map": "x(t+1)=r*x*(1-y)+t/100\ny(t+1)=x\npar r=1.9\ninit x=0.3\n",
}


@needs_xppaut
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_agrees_with_xppaut(load, feature, tmp_path):
    (tmp_path / "g.tab").write_text("3\n0\n2\n1\n4\n2\n")
    options = "total=9" if feature == "map" else "meth=rk4,dt=0.00002,nout=50000,total=4,delay=2"
    theirs = by_xppaut(text := f"{FEATURES[feature]}@ {options}\n", tmp_path)
    model = load(text)
    ours = jf.simulate(model, times=theirs[:, 0], nullclines=False).state
    np.testing.assert_allclose(ours, theirs[:, 1:], rtol=2e-4, atol=2e-4)
    (tmp_path / "m.toml").write_text(jf.show(model, toml=True), "utf-8")
    assert jf.load_model(tmp_path / "m.toml").to_dict() == model.to_dict()


def test_a_table_cannot_be_reached_through_a_link(tmp_path):
    (tmp_path / "secret.tab").write_text("2\n0\n1\n5\n6\n")
    (folder := tmp_path / "models").mkdir()
    (folder / "g.tab").symlink_to(tmp_path / "secret.tab")
    (folder / "m.ode").write_text("table g g.tab\nx'=g(x)")
    with pytest.raises(jf.JaxfishError, match="outside the model's own folder"):
        jf.load_model(folder / "m.ode")


@needs_samples
@needs_xppaut
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.ode")), ids=lambda path: path.stem)
def test_samples_agree_with_xppaut(path, tmp_path):
    model = jf.load_model(path)
    lines = [x for x in path.read_text("latin-1").splitlines() if x.strip() not in ("d", "done")]
    until = min(model.to_dict()["simulation"]["until"], 4)
    accurate = f"@ meth=rk4,dt=0.0002,nout=1000,total={until},bound=1e9"
    theirs = by_xppaut("\n".join([x for x in lines if x[:1] != "@"] + [accurate, ""]), tmp_path)
    result = jf.simulate(model, times=theirs[:, 0], nullclines=False)
    states = theirs[:, 1 : 1 + len(model.states)]
    assert np.all(abs(result.state - states) <= 2e-4 * abs(states).max(axis=0))


@needs_samples
def test_the_points_of_pp2():
    (run, *_), result = classic("pp2")[1]["runs"], jf.load_model(SAMPLES / "xpp_pp.ode")
    expected = sorted(((x["type"], x["value"]) for x in run["points"]), key=lambda x: x[1])
    assert len(expected) == 4
    assert bifurcations(jf.branches(result, {"p0": (0, 1)})) == near(*expected)
