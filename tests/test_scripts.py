"""The optax examples run, and end where SciPy's optimisers do. The papers are reproduced.

The checks of a GPU are tried on the CPU.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
import time
import warnings
from functools import partial

import gpu_check
import gpu_report
import jax
import numpy as np
import pytest
from agreement import gaps
from benchmarks.workloads import Job, jobs
from gpu import measuring
from gpu.isolation import NoAnswerError, alone
from manual.pages import pages
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from support import EASY, ROOT

import jaxfish as jf
from jaxfish.engine.devices import find_device
from jaxfish.engine.kernel import Kernel


def printed(name):
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / name], capture_output=True, check=True
    )
    return [float(x) for x in re.findall(rb"\d+\.\d+", done.stdout)]


def test_tax_for_a_target():
    assert printed("tax_for_a_target.py") == [14.25]


def test_tax_with_diffrax():
    assert printed("tax_with_diffrax.py") == [14.25]


def test_tax_under_uncertainty():
    def least_margin(tau):
        found = jf.scan(jf.load_model("two_zone").set(tau=tau), {"r1": np.linspace(6, 10, 9)})
        return -float(found.abscissa.min("equilibrium").max())

    limit = brentq(lambda tau: least_margin(tau) - 0.4, 13.5, 14.1, xtol=1e-5)
    assert printed("tax_under_uncertainty.py") == [pytest.approx(limit, abs=2e-3)]


def test_tax_schedule():
    def value(taxes):
        def rates(t, u, tau):
            x, effort, _ = u
            growth = x * (1 - x / 100) * x / (x + 20) - 0.05 * effort * x
            rent = np.exp(-0.05 * t) * (0.5 * x - 10) * effort
            return growth, 0.1 * (0.05 * (10 - tau) * x - 10) * effort, rent

        u = [50, 5, 0]
        for k, tau in enumerate(taxes):
            u = solve_ivp(rates, (6 * k, 6 * k + 6), u, args=(tau,), rtol=1e-9).y[:, -1]
        return u[2]

    *taxes, worth = printed("tax_schedule.py")
    assert worth == pytest.approx(value(taxes), rel=1e-6)
    assert worth > -minimize_scalar(lambda tau: -value([tau] * 10), bounds=(5, 8)).fun + 1


@pytest.mark.skipif(not shutil.which("ptxas"), reason="needs a CUDA toolkit")
def test_the_gpu_check_builds_kernels_and_names_those_left_to_vmap(monkeypatch, capsys):
    def special(x):
        return jax.lax.digamma(x)

    def twice(device, progress):
        kernel = Kernel(special, find_device(device))
        return [kernel(np.ones(3)) for _ in range(2)]

    assert gpu_check.main(["simulate"]) == 0
    assert re.search(r"simulate +_integrate +[1-9]\d+( +\d+){2} +1\n", capsys.readouterr().out)
    monkeypatch.setattr(gpu_check, "jobs", lambda small=False: jobs(small) | {"odd": Job(1, twice)})
    assert gpu_check.main(["odd"]) == 0
    assert re.search(r"- +2\n.*vmap:\nodd: special needs digamma", capsys.readouterr().out, re.S)


def test_the_gpu_report_runs_on_the_cpu():
    words = [ROOT / "scripts/gpu_report.py", "--device", "cpu", "--small", "rivals", "equilibria"]
    report = subprocess.check_output([sys.executable, *words], text=True)
    rows = {row[0]: row[1:] for row in (x[2:-2].split(" | ") for x in report.splitlines())}
    assert all(float(rows[contender][-1]) < 1e-5 for contender in measuring.Contender)
    assert rows["`equilibria`"][-1] == "0"
    assert "No kernel that ran fell back" in report


def test_the_gpu_report_tells_of_a_wrong_answer_and_of_a_fallback(monkeypatch, capsys):
    right = jf.scan(EASY, {"tau": [1.8, 2.5]})
    wrong = right.copy(deep=True)
    wrong["abscissa"][0, -1] *= 1 + 1e-6
    wrong["status"][:] = 1

    def on_a_faulty_gpu():
        warnings.warn("the check failed, so vmap is used", UserWarning, stacklevel=1)
        return wrong

    runs = {"cpu": lambda: right, "gpu": on_a_faulty_gpu}
    monkeypatch.setattr(gpu_report, "alone", lambda call, seconds: call())
    monkeypatch.setattr(measuring, "describe", lambda device: "a faulty card")
    monkeypatch.setattr(measuring, "verb", lambda _, device, __: measuring._timed(runs[device]))
    assert gpu_report.main(["scan"]) == 1
    report = capsys.readouterr().out
    assert "| `scan` (fell back to `vmap`) |" in report
    assert "scan on the gpu: the check failed" in report
    assert "1 of the 6 values of `abscissa` differ, by up to 1.0e-06" in report
    assert "2 of the 2 values of `status` differ" in report


def test_a_missing_number_or_equilibrium_is_a_difference():
    right = jf.scan(EASY, {"tau": [1.8, 2.5]})
    holed = right.assign(state=right.state.where(right.tau > 2))
    for one, other in ((holed, right), (right, holed)):
        assert [(x.name, x.differing) for x in gaps(one, other) if x.differing] == [("state", 6)]
    assert "state" in [x.name for x in gaps(right.isel(equilibrium=[0]), right) if x.differing]


@pytest.mark.parametrize(
    ("call", "seconds", "message"),
    [
        (partial(time.sleep, 600), 0.1, "not finished"),
        (partial(os._exit, 3), 60, "status 3"),
        (partial(int, "x"), 60, "ValueError"),
    ],
)
def test_a_job_that_hangs_crashes_or_raises_does_not_end_the_report(call, seconds, message):
    with pytest.raises(NoAnswerError, match=message):
        alone(call, seconds)


@pytest.fixture
def reproduce():
    return runpy.run_path(str(ROOT / "scripts/reproduce_papers.py"))["main"]


def test_the_papers_are_reproduced_as_the_docs_say(reproduce, tmp_path, capsys):
    assert reproduce([str(tmp_path)]) == 0
    page = (ROOT / "docs/papers.md").read_text("utf-8")
    for line in capsys.readouterr().out.splitlines()[-5:]:
        name, printed, errata, checked, _, figures = line.split()
        assert f"| `{name}` | {printed} | {errata} | {checked} | {figures} |" in page
    shown = {name for name in pages()["gallery"].pictures if name.startswith("papers/")}
    assert {f"papers/{path.name}" for path in tmp_path.glob("*.png")} == shown


def test_a_departure_from_the_reference_fails(reproduce, tmp_path, monkeypatch, capsys):
    slipped = jf.load_model("gompertz_reserve").set(k1=300.001)
    monkeypatch.setattr(jf, "load_model", lambda name: slipped, raising=False)
    assert reproduce([str(tmp_path), "--paper", "gompertz_reserve"]) == 1
    assert "DEPARTS from 276.35" in capsys.readouterr().out
