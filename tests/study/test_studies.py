import json
import re
import shutil

import numpy as np
import pytest
from support import ROOT

import jaxfish as jf

STUDY = """
title = "Taxes <script>alert(1)</script>"
model = "modified_logistic"
settings = "alpha=1 tau=4"

[[analysis]]
verb = "scan"
settings = "tau = 0:12:13"
formats = ["csv"]

[[analysis]]
name = "risk"
verb = "noise"
settings = { noise_x = 0.1, E = 100 }
paths = 8
until = 1
seed = 7
"""


def test_a_study_is_run_once(run, tmp_path):
    (study := tmp_path / "s.toml").write_text(STUDY)
    assert run("run s.toml --json")["steps"] == {"scan": "done", "risk": "done"}
    folder = tmp_path / "s_results"
    direct = jf.scan(jf.load_model("modified_logistic").set(alpha=1), {"tau": np.arange(13)})
    np.testing.assert_array_equal(jf.load_result(folder / "scan.csv").state, direct.state)
    page = (folder / "report.html").read_text()
    assert all(x in page for x in ("seed = 7", "alpha = 1.0", f"jaxfish = {jf.__version__}"))
    assert "<script" not in page
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 2

    study.write_bytes(STUDY.replace("\n", "\r\n").replace("verb", "Verb").encode("utf-16"))
    assert set(run("run s.toml --json")["steps"].values()) == {"up to date"}
    study.write_text(STUDY.replace("0:12:13", "0:12:7"))
    assert run("run s.toml --json")["steps"] == {"scan": "done", "risk": "up to date"}
    (folder / "scan.png").unlink()
    assert jf.run(study, folder)["scan"].sizes["tau"] == 7
    assert (folder / "scan.png").exists()


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ('verb = "scna"', "did you mean 'scan'"),
        ('verb = "scan"\nsettings = "tua=0:1"', "did you mean 'tau'"),
        ('verb = "scan"\nsettings = "k=1:2:1e6 r=1:2:1e6"', "GB of memory"),
        ('verb = "simulate"\nuntl = 1', "did you mean 'until'"),
        ('verb = "simulate"\nuntil = -1', "until must be positive"),
        ('verb = "noise"\nkind = "pink"', "unknown kind"),
        ('verb = "branches"\ncycles = "yes"', "true or false"),
        ('verb = "calibrate"\ncontrol = "tau=0:9"\nmaximize = "rnet"', "did you mean 'rent'"),
        ('verb = "fit"\ndata = "no.csv"\nobserve = "i=x"\nfree = "r"', "cannot read"),
        ('verb = "equilibria"\nname = "../up"', "cannot name files"),
        ('verb = "equilibria"\nname = "Risk"', "earlier analysis"),
        ('verb = "equilibria"\nsettings = "-o x.nc"', "looks like an option"),
        ('verb = "equilibria"\nmodel = "no.toml"', "cannot read"),
        ("verb = \u201cscan\u201d", "curly quotes"),
    ],
)
def test_a_slip_at_the_end_is_found_before_any_work(run, tmp_path, last, message):
    (tmp_path / "s.toml").write_text(f"{STUDY}[[analysis]]\n{last}\n", "utf-8")
    assert message in run("run s.toml", 2)
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_a_file_of_the_users_is_spared(run, tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    (tmp_path / "scan.csv").write_text("precious")
    assert "scan.csv is not a study's" in run("run s.toml -o .", 2)
    assert (tmp_path / "scan.csv").read_text() == "precious"


def test_a_failed_step_is_in_the_report_and_stops_no_other(run, tmp_path):
    failing = '[[analysis]]\nverb = "scan"\nsettings = "tau=1,2"\nequilibrium = 9\n'
    (tmp_path / "s.toml").write_text(f'model = "modified_logistic"\n{failing}{failing[:-16]}')
    assert "analysis scan failed: there is no equilibrium 9" in run("run s.toml -o out", 2)
    assert "failed: there is no equilibrium 9" in (tmp_path / "out/report.html").read_text()
    assert list(json.loads((tmp_path / "out/study.json").read_text())["steps"]) == ["scan_2"]


def test_a_study_of_format_1_with_its_own_model_and_greek_names(tmp_path):
    shutil.copy(ROOT / "tests/releases/format_1/study.toml", tmp_path)
    result = jf.run(tmp_path / "study.toml", tmp_path / "out", progress=False)["stock"]
    np.testing.assert_allclose(result.state.max("equilibrium").squeeze(), [10, 7.5, 5])


@pytest.mark.parametrize("name", jf.models())
def test_shipped_studies_are_found_by_name(run, name):
    assert {"calibration", "noise"} <= run(f"run {name} --check --json")["steps"].keys()


def test_an_ode_file_from_the_command_line(run, tmp_path):
    (tmp_path / "m.ode").write_text("x'=x-x^3\ninit x=.5\n@ total=30")
    assert run("simulate m.ode --json")["final"] == {"x": pytest.approx(1)}
    assert len(run("equilibria m.ode --bounds x=-inf:inf --json")["equilibria"]) == 3
    assert 'x = "x - x^3"' in run("show m.ode --toml")
    assert "non-negative, as its flow keeps them so" in run("simulate m.ode x=-1", 2)
