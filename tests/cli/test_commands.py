import os
import subprocess
import sys

import numpy as np
import pytest

import jaxfish as jf
from jaxfish.cli.commands import doctor
from jaxfish.options.axes import axes_of
from jaxfish.options.grammar import parse_settings
from jaxfish.options.settings import MAP_LENGTHS


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("a=0:12:5", [0, 3, 6, 9, 12]),
        ("a=1:-1:3", [1, 0, -1]),
        ("a=1e-2:10:4:log", [0.01, 0.1, 1, 10]),
        ("a=5,1,2", [5, 1, 2]),
        ("a=0:999", range(1000)),
    ],
)
def test_axes(word, expected):
    np.testing.assert_allclose(axes_of(parse_settings([word]), MAP_LENGTHS)["a"], expected)


def test_models_and_show(run):
    assert [entry["name"] for entry in run("models --json")["models"]] == list(jf.models())
    assert "two_zone" in run("models")
    shown = run("show modified_logistic tau=3 --json")
    assert shown["equations"]["x"] == "r*x^alpha*(1 - x/k) - q*E*x"
    assert shown["parameters"]["tau"]["value"] == 3
    assert "Pradhan" in run("show modified_logistic")


def test_equilibria(run):
    origin, unfished, fished = run("equilibria modified_logistic --json alpha=0.5")["equilibria"]
    assert (origin["kind"], origin["stable"], origin["eigenvalues"]) == ("singular", False, None)
    assert (unfished["kind"], unfished["stable"], fished["stable"]) == ("saddle", False, True)
    assert fished["state"] == pytest.approx({"x": 80, "E": 11.1803398875})
    np.testing.assert_allclose(fished["eigenvalues"][0], [-0.251557647469, 1.47403755973])
    text = run("equilibria modified_logistic alpha=1")
    assert "characteristic polynomial   s^2 + 4 s + 20" in text
    assert "Routh-Hurwitz determinants  4, 80" in text


def test_scan_then_plot(run, tmp_path):
    files = ["a.png", "a.pdf", "a.svg", "a.nc", "a.csv"]
    report = run("scan modified_logistic tau=0:12:13 --json -o " + " -o ".join(files) + " r=4,5")
    assert (report["cells"], report["failed"], report["undecided"]) == (26, 0, 2)
    assert report["regimes"] == {"unstable": 4, "undecided": 2, "stable": 14, "unfished (E = 0)": 6}
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files)
    for saved in ("a.nc", "a.csv"):
        run(f"plot {saved} -o b.png")
        assert (tmp_path / "b.png").read_bytes() == (tmp_path / "a.png").read_bytes()
    assert run("plot a.nc r=4.1 tau=0:6 --show margin -o c.png --json")["cells"] == 7
    assert "a.png exists" in run("plot a.nc", 2)
    assert "only from 4 to 5" in run("plot a.nc r=7 -o c.png", 2)


def test_failures_are_in_the_summary(run):
    assert "1 failed" in run("scan modified_logistic k=0,100")


def test_a_store_from_the_command_line(run):
    line = "scan modified_logistic tau=0:12:13 r=4,5 --keep abscissa -o a.zarr --json"
    assert run(line)["regimes"] == run("plot a.zarr --json")["regimes"]
    assert "the parameter k is 100.0 there and 90.0 here" in run(f"{line} k=90", 2)
    assert "keep state" in run("plot a.zarr --show x -o x.png", 2)
    assert "Variables" in run("simulate modified_logistic tau=4,5 --until 1 --keep reached")


def test_doctor(run, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    report = run("doctor --json")
    assert report["ok"]
    assert report["versions"]["jaxfish"] == jf.__version__
    assert "CUDA_VISIBLE_DEVICES hides every GPU" in report["why_no_gpu"]


@pytest.mark.parametrize(
    ("verb", "message"), [("scan", "scan DIFFERS"), ("simulate", "trajectories DIFFER")]
)
def test_doctor_finds_a_fault_that_only_large_jobs_have(verb, message, run, monkeypatch, capsys):
    def faulty(*arguments, **options):
        result = getattr(jf, verb)(*arguments, **options)
        return result.assign(state=result.state * 1.0001) if result.status.size > 4000 else result

    monkeypatch.setattr(doctor, verb, faulty)
    with pytest.raises(SystemExit, match="1"):
        run("doctor")
    printed = capsys.readouterr().out
    assert message in printed
    assert printed.count("DIFFER") == 1


@pytest.mark.parametrize(
    ("platforms", "device", "status", "said"),
    [
        ("", "auto", 0, ["warning: the GPU failed to start, so the CPU is used"]),
        ("", "gpu", 2, ["error: the GPU failed to start"]),
        ("cpu", "auto", 0, []),
    ],
)
def test_a_cuda_plugin_that_raises_gets_one_message(platforms, device, status, said, tmp_path):
    (plugins := tmp_path / "jax_plugins").mkdir()
    (plugins / "xla_cuda13.py").write_text("def initialize(): raise RuntimeError('no driver')")
    settings = {"JAX_PLATFORMS": platforms, "CUDA_VISIBLE_DEVICES": ""}
    words = f"-m jaxfish equilibria modified_logistic --quiet --device {device}".split()
    # The working folder is on the path of `python -m`, which is where JAX looks for plugins.
    done = subprocess.run(
        [sys.executable, *words], cwd=tmp_path, env=os.environ | settings, capture_output=True
    )
    assert done.returncode == status
    assert b"Traceback" not in done.stderr
    lines = [x for x in done.stderr.decode().splitlines() if "failed to start" in x]
    assert [x.removeprefix("jaxfish: ").partition(". JAX says")[0] for x in lines] == said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give a command"),
        ("scna", "did you mean 'scan'"),
        ("scan", "required: MODEL"),
        ("scan two_zone", "needs an axis"),
        ("scan two_zone tua=0:1:5", "did you mean 'tau'"),
        ("scan two_zone tau", "not a setting"),
        ("scan two_zone tau=0:1:0.1", "not a step"),
        ("scan two_zone tau=0:1:5:log", "two positive ends"),
        ("scan two_zone tau=0:x:5", "'x' is not a number"),
        ("scan two_zone tau=0:inf:5", "not a finite number"),
        ("scan two_zone tau=1,2 tau=3", "given twice"),
        ("scan two_zone tau=0:1:1e13", "10,000,000,000,000 cells needs"),
        ("scan two_zone tau=1,2 -o map.jpg", "must end in one of"),
        ("scan two_zone tau=1,2 -o no/map.png", "there is no folder no"),
        ("scan two_zone tau=1,2 --show rnt", "did you mean 'rent'"),
        ("scan two_zone tau=1,2 --device tpu", "unknown device"),
        ("scan two_zone tau=1,2 --fast", "unrecognized arguments"),
        ("equilibria two_zone tau=1,2", "use scan"),
        ("plot none.nc", "cannot read"),
    ],
)
def test_a_wrong_call_gets_one_message(run, line, message):
    (said,) = run(line, 2).splitlines()
    assert message in said


def printed_and_imported(line):
    command = [sys.executable, "-X", "importtime", "-m", "jaxfish", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}


def test_help_does_not_import_jax():
    for line in ("--help", "scan --help"):
        printed, imported = printed_and_imported(line)
        assert "tau=0:12:500" in printed
        assert not {"jax", "numpy"} & imported


def test_a_scan_imports_no_integrator_and_no_writer_of_files():
    _, imported = printed_and_imported("scan modified_logistic tau=0:12:5 --quiet")
    assert "jax" in imported
    assert not {"diffrax", "scipy.integrate", "h5netcdf", "tomli_w", "zarr"} & imported
