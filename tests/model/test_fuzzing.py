"""Whatever a reader is given, it ends soon with a result or with our own error."""

import warnings
from contextlib import contextmanager, suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT

import jaxfish as jf
from jaxfish.model.expression import parse
from jaxfish.study.plan import read_study
from jaxfish.verbs.fit.series import read_series

seeded = settings(
    derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
PIECES = [*"+-*/^()[]{},;:=<>&|!'\"#%@\\.\n\t 01xtτ\0\ufeff", "if", "then", "1e999", "nan", "max("]
pieces = st.sampled_from(PIECES) | st.text(max_size=3)
SEEDS = {
    ".ode": "x'=f(x)-k\nf(u)=if(u>1)then(a)else(u)\nk=a*t\npar a=1\ninit x=2\naux z=k\n@ total=3\n",
    ".toml": (ROOT / "sweeps/open_access.toml").read_text(),
    ".csv": "year,catch,cpue\n2001,10,1.5\n2002,12.5,\n2003,9,1.1\n",
    ".study": (ROOT / "sweeps/two_prey.toml").read_text(),
}
READERS = {
    ".ode": jf.load_model,
    ".toml": jf.load_model,
    ".csv": lambda path: read_series([path], "year", ["cpue"], ["catch"], ["cpue"]),
    ".study": read_study,
}


@contextmanager
def only_our_errors():
    with suppress(jf.JaxfishError), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


@seeded
@given(st.lists(pieces, max_size=20).map("".join))
def test_an_expression_is_refused_or_reads_back_the_same(text):
    with only_our_errors():
        expression = parse(text, ["x", "τ"], "here")
        assert parse(expression.text, ["x", "τ"], "here") == expression


@pytest.mark.filterwarnings("ignore:.*is not Unicode")
@pytest.mark.parametrize("kind", SEEDS)
@seeded
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 5), pieces), min_size=1, max_size=3),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_a_mangled_file(kind, edits, encoding, tmp_path):
    text = SEEDS[kind]
    for share, removed, added in edits:
        place = int(share * len(text))
        text = text[:place] + added + text[place + removed :]
    (path := tmp_path / f"f{kind}").write_bytes(text.encode(encoding, "replace"))
    with only_our_errors():
        assert READERS[kind](path) is not None


def chain(link, length):
    return "x'=f0(x)\n" + "".join(link.format(k, k + 1) for k in range(length)) + f"f{length}(u)=u"


HUGE = {
    "brackets": (".ode", "x'=" + "(" * 5000 + "x" + ")" * 5000, "limit of 100"),
    "signs": (".ode", "x'=" + "-" * 5000 + "x", "limit of 100"),
    "powers": (".ode", "x'=x" + "^2" * 5000, "limit of"),
    "line": (".ode", "x'=x" + "+x\\\n" * 100_000, "limit of 20,000"),
    "doubling": (".ode", chain("f{0}(u)=f{1}(u)+f{1}(-u)\n", 40), "limit of 50,000 terms"),
    "calls": (".ode", chain("f{0}(u)=f{1}(u)\n", 900), "limit of 50"),
    "circle": (".ode", "x'=f(x)\nf(u)=f(u)", "in a circle"),
    "formulas": (".ode", "x'=0\n" + "".join(f"a{k}=1\n" for k in range(9999)), "limit of 2,000"),
    "file": (".ode", "#" * 2_000_000, "limit of 1,000,000"),
    "lists": (".toml", "a = " + "[" * 100_000, "nested too deeply"),
    "keys": (".toml", "a" + ".a" * 400_000 + " = 1", "limit of 100"),
    "quotes": (".toml", '"""a\\' * 190_000, "not valid TOML"),
}


@pytest.mark.parametrize("case", HUGE)
def test_limits(case, tmp_path):
    kind, text, message = HUGE[case]
    (path := tmp_path / f"f{kind}").write_text(text)
    with pytest.raises(jf.JaxfishError, match=message):
        jf.load_model(path)
