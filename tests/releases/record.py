"""Record what a release offers and stores, for the tests that hold later releases to it.

Run it with a checkout of the release first on the path, and commit the two files that it writes:

    PYTHONPATH=path/to/release python tests/releases/record.py
"""

import contextlib
import inspect
import io
import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import jaxfish as jf
from jaxfish.cli.main import main

HERE = Path(__file__).resolve().parent
SWEEPS = HERE.parent.parent / "sweeps"
EASY = "modified_logistic r=4 k=1 alpha=2 q=1 p=4 c=1 x=0.5 E=1"
FIT = 'schaefer.toml example_catch.csv --drive C=catch --observe "cpue=q*B" --free r,K,q,B'

# Each is saved as NAME.nc.
COMMANDS = {
    "equilibria": f"equilibria {EASY} tau=2.5",
    "scan": f"scan {EASY} tau=1.8,2.5 lam=1,2 --outputs --spectrum",
    "simulate": f"simulate {EASY} tau=2.5 --until 2 --times 3 --outputs",
    "attractors": f"attractors {EASY} tau=2.5 --starts 2",
    "global_stability": f"global-stability {EASY} tau=2.5 --samples 64",
    "noise": f"noise {EASY} tau=2.5 noise_x=0.1 --paths 8 --until 1 --times 3 --frequencies 1,2",
    "economics": "economics schaefer.toml --control tau=0:10 --samples 12",
    "calibrate": "calibrate schaefer.toml --control tau=0:10 --maximize rent",
    "fit": f"fit {FIT} --yearly",
    "branches": f"branches {EASY} tau=1.8:2.5 --cycles --samples 8",
    "curves": "curves modified_logistic tau=0:12:8 alpha=1:5 --heatmap --lines 3",
    "policy": "policy clark.toml --control E=0:20",
    "posterior": f"fit {FIT} --yearly --posterior",
    "uncertain": "economics schaefer.toml --control tau=0:10 --samples 12 --draws 8 "
    "--uncertain posterior.nc",
    "diffrax": f"simulate {EASY} tau=2.5 --until 2 --times 3 --solver Tsit5",
    "delay": "scan late_fleet.toml tau=2,6 lag=0.5,3",
    "map": "scan stages.toml h=0.1,0.5,0.95 --spectrum",
    "iterates": "attractors stages.toml h=0.5,0.8",
    "seasons": "equilibria closed_season.toml",
    "conserved": "equilibria exchange.ode",
}
# Each writes the store NAME.zarr. A store compares its request as text, so most options are given.
STORES = {
    "scan": f"scan {EASY} tau=1.8,2.5 lam=1,2 --outputs --precision mixed",
    "simulate": f"simulate {EASY} tau=2,2.5 --until 2 --times 3 --rtol 1e-6 --atol 0 --step 1",
    "attractors": f"attractors {EASY} tau=2.4,2.5 --starts 2 --box x=0.1:1 --until 900 --seed 1",
    "global_stability": f"global-stability {EASY} tau=2.4,2.5 --samples 64 --weights 1,2",
    "noise": f"noise {EASY} tau=2.4,2.5 noise_x=0.1 --paths 8 --until 1 --collapse x=0.1",
    "economics": "economics schaefer.toml --control tau=0:10 c=1,5 --samples 12 --keep rent",
    "branches": f"branches {EASY} tau=1.8:2.5 lam=1,2 --samples 8",
    "policy": "policy clark.toml --control E=0:20 c=1,2 --discount 0.1",
    "delay": "simulate late_fleet.toml lag=0.5,3 --until 5 --times 3",
}
UNFINISHED = f"scan {EASY} tau=1.8:2.5:8 lam=1,2 --tile-cells 2 -o unfinished.zarr"
WITHOUT_RESULT = ("models", "show two_zone", "doctor", "copy food_web", "run study.toml -o study")
STUDY = f"""\
model = "modified_logistic"
settings = "{EASY.partition(" ")[2]}"

[[analysis]]
verb = "scan"
settings = "tau=1.8,2.5 lam=1,2"
formats = ["zarr", "csv"]

[[analysis]]
verb = "equilibria"
settings = {{ tau = 2.5 }}
"""
CLARK = """\
name = "clark"
parameters = { E = 5.0, c = 1.0 }
states = { x = 0.8 }
equations = { x = "x*(1 - x) - harvest" }
outputs = { harvest = "0.1*E*x", rent = "50*harvest - c*E" }
"""
EXCHANGE = """\
par a=1, b=2
x' = b*y - a*x
y' = a*x - b*y
init x=1, y=2
done
"""
EXAMPLES = (
    "schaefer.toml",
    "example_catch.csv",
    "late_fleet.toml",
    "stages.toml",
    "closed_season.toml",
)
WRITTEN = {"study.toml": STUDY, "clark.toml": CLARK, "exchange.ode": EXCHANGE}


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main(shlex.split(line)) == 0, line
    return out.getvalue()


def keys(data, prefix=""):
    """The path to every key of a JSON value."""
    if isinstance(data, list):
        return {key for item in data for key in keys(item, prefix)}
    pairs = data.items() if isinstance(data, dict) else ()
    return {path for key, x in pairs for path in (prefix + key, *keys(x, f"{prefix}{key}/"))}


def flags(command):
    """Each flag of a command, and whether it takes a value."""
    options = printed(f"{command} --help").partition("\noptions:")[2]
    listed = re.findall(r"^  (-\S.*?)(?:  |$)", options, re.MULTILINE)
    return {
        flag: " " in entry.split(", ")[-1]
        for entry in listed
        for flag in re.findall(r"(?:^|, )(--?[\w-]+)", entry)
    }


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[x.name, x.kind.name, None if x.default is x.empty else repr(x.default)] for x in found]


def public_callables():
    named = {name: getattr(jf, name) for name in jf.__all__}
    named |= {f"Model.{k}": x for k, x in vars(jf.Model).items() if not k.startswith("_")}
    return {k: x for k, x in named.items() if inspect.isfunction(x) or x is jf.Model}


def interrupt_a_store():
    process = subprocess.Popen([sys.executable, "-m", "jaxfish", *shlex.split(UNFINISHED)])
    while not list(Path().glob("unfinished.zarr/.unfinished/tiles/2")):
        time.sleep(0.001)
    process.send_signal(signal.SIGKILL)
    process.wait()


def record():
    for name in EXAMPLES:
        shutil.copy(SWEEPS / name, name)
    for name, text in WRITTEN.items():
        Path(name).write_text(text)
    lines = [f"{line} -o {name}.nc" for name, line in COMMANDS.items()]
    lines += [f"{line} -o {name}.zarr" for name, line in STORES.items()]
    reports = {x: json.loads(printed(f"{x} --json")) for x in (*lines, *WITHOUT_RESULT)}
    interrupt_a_store()
    commands = re.findall(r"^  ([a-z-]+)  +\w", printed("--help"), re.MULTILINE)
    return {
        "names": jf.__all__,
        "model attributes": [name for name in dir(jf.load_model("two_zone")) if name[0] != "_"],
        "parameters": {name: parameters(x) for name, x in public_callables().items()},
        "flags": {command: flags(command) for command in commands},
        "json keys": {line: sorted(keys(report)) for line, report in reports.items()},
        "unfinished": UNFINISHED,
    }


def check_that_no_file_names(*folders):
    for path in filter(Path.is_file, Path().rglob("*")):
        for folder in folders:
            assert str(folder).encode() not in path.read_bytes(), f"{path} names {folder}"


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sections = [f' "{key}": {json.dumps(x)}' for key, x in record().items()]
        check_that_no_file_names(folder, SWEEPS.parent, Path(jf.__file__).parents[1], sys.prefix)
        (HERE / f"{jf.__version__}.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
        with tarfile.open(HERE / f"{jf.__version__}.tar.xz", "w:xz") as archive:
            archive.add(".", filter=anonymous)
