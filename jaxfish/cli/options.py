"""The arguments of each command. Defaults that are left out here are those of the functions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

Add = Callable[..., Any]

_MANY: dict[str, Any] = {"action": "append", "default": []}


def models(add: Add) -> None:
    _json(add)


def doctor(add: Add) -> None:
    _json(add)


def show(add: Add) -> None:
    _model(add)
    add("--toml", action="store_true", help="print it as a TOML model file")
    _json(add)


def equilibria(add: Add) -> None:
    _model(add)
    _conserved(add)
    _computing(add)


def scan(add: Add) -> None:
    equilibria(add)
    _drawing(add, "draw regime, margin, n_equilibria, n_stable, a state or an output")
    add("--equilibrium", type=int, metavar="SLOT", help="draw only this slot")
    _outputs(add)
    add("--spectrum", action="store_true", help="keep all the eigenvalues")
    text = "search from scratch in every cell: far slower, as a check"
    add("--search-every-cell", action="store_true", help=text)
    add("--precision", help="double (default), or mixed: float32, and float64 where in doubt")
    _scaling(add)


def simulate(add: Add) -> None:
    _model(add)
    add("--until", type=float, metavar="T", help="the last time")
    add("--times", metavar="TIMES", help="how many times to keep, or a list or an axis of them")
    add("--rtol", type=float, help="the relative error allowed in a step (default: 1e-8)")
    add("--atol", type=float, help="the absolute error, for states that are not positive")
    add("--step", type=float, metavar="DT", help="the longest step, if the model has short pulses")
    add(
        "--max-steps",
        type=float,
        metavar="N",
        help="give a cell up after these (default: 1e6, or more for a short step)",
    )
    _outputs(add)
    _drawing(add, "draw series, phase, a state or an output, or a phase plot such as x,E")
    _computing(add)
    _scaling(add)


def attractors(add: Add) -> None:
    _model(add)
    _conserved(add)
    add("--starts", type=int, metavar="N", help="follow N more starts, to find what coexists")
    _box(add, "where a state's starts are drawn from")
    add("--until", type=float, metavar="T", help="give a trajectory up at this time")
    add(
        "--max-steps",
        type=float,
        metavar="N",
        help="or after these (default: 2e6, or 1.5e5 in a map)",
    )
    add("--rtol", type=float, help="the relative error allowed in a step (default: 1e-8)")
    _drawing(
        add, "draw kind, basin, period, amplitude, lyapunov, collapse_time, n_attractors or a state"
    )
    _computing(add)
    _scaling(add)


def global_stability(add: Add) -> None:
    _model(add)
    _conserved(add)
    add(
        "--weights",
        metavar="W,W,...",
        help="a number or formula for each state (default: optimised)",
    )
    add(
        "--dulac",
        metavar="FORMULA",
        help='for two states, check this Dulac function, such as "1/(x*E)"',
    )
    _box(add, "the range of a state to search")
    add(
        "--samples",
        type=int,
        metavar="N",
        help="points to try before the local search (default: 8192)",
    )
    _computing(add)
    _scaling(add)


def noise(add: Add) -> None:
    _model(add)
    _conserved(add)
    _noisy(add)
    add("--frequencies", metavar="AXIS", help="of the spectra, such as 0.01:100:200:log")
    add("--until", type=float, metavar="T", help="the last time of the paths")
    add("--times", type=int, metavar="N", help="how many times to keep")
    add("--step", type=float, metavar="DT", help="the longest time step (default: from the model)")
    add("--from-equilibrium", action="store_true", help="start the paths there")
    _seed(add)
    _drawing(add, "draw margin, probability, time, spectrum or a state")
    _computing(add)
    _scaling(add)


def economics(add: Add) -> None:
    _model(add)
    _conserved(add)
    _control(add, "the tax or effort, and its range")
    add(
        "--discount",
        default="0.05",
        metavar="RATE",
        help="a rate, a list or an axis (default: 0.05)",
    )
    add("--samples", type=int, metavar="N", help="values of the control to search (default: 241)")
    _drawing(add, "over a grid, draw bionomic, msy, mey or golden_rule")
    _computing(add)
    _scaling(add)


def calibrate(add: Add) -> None:
    _model(add)
    _conserved(add)
    _control(add, "a control and its range; may be repeated")
    add("--target", metavar="NAME=VALUE", help="a steady value to reach; may be repeated", **_MANY)
    add("--maximize", metavar="FORMULA", help="of states and outputs, margin and npv")
    add("--minimize", metavar="FORMULA", help="likewise")
    add("--require", metavar="COMPARISON", help='such as "x >= 12"; may be repeated', **_MANY)
    add("--discount", type=float, metavar="RATE", help="for npv (default: 0.05)")
    add("--until", type=float, metavar="T", help="the horizon of npv and of collapse_probability")
    add("--schedule", type=int, metavar="N", help="let the controls change, in N equal steps")
    add(
        "--uncertain", metavar="NAME=LOW:HIGH", help="draw this uniformly; may be repeated", **_MANY
    )
    add("--draws", type=int, metavar="N", help="how many draws (default: 64)")
    add("--tail", type=float, metavar="SHARE", help="average over the worst draws, such as 0.1")
    _noisy(add)
    _multistart(add)
    _computing(add)


def fit(add: Add) -> None:
    _source(add)
    add(
        "data",
        nargs="+",
        metavar="DATA",
        help="CSV files; then starts (r=0.3) and ranges (r=0.1:1)",
    )
    add("--time", metavar="COLUMN", help="the column of times (default: year)")
    text = 'what a column measures, such as "cpue=q*B"; may be repeated'
    add("--observe", required=True, metavar="COLUMN=FORMULA", help=text, **_MANY)
    add("--drive", metavar="NAME=COLUMN", help="a parameter that follows a column", **_MANY)
    add("--free", required=True, metavar="NAMES", help="what to estimate, such as r,K,q,B", **_MANY)
    add("--error", metavar="KIND", help="lognormal (default) or normal, or COLUMN=KIND", **_MANY)
    add("--timing", choices=("start", "middle"), help="when in its year an index is taken")
    add("--yearly", action="store_true", help="use the difference equation, in steps of a year")
    _multistart(add)
    _computing(add, ".png, .pdf, .svg, .nc, .csv or, for the fitted model, .toml")


def branches(add: Add) -> None:
    _model(add)
    _conserved(add)
    add("--cycles", action="store_true", help="follow the limit cycles born at each Hopf point")
    add("--at", metavar="VALUES", help="give each family a cycle at exactly these values")
    add("--samples", type=int, metavar="N", help="values at which to search (default: 32 to 400)")
    _drawing(add, "draw one state, or period")
    _computing(add)
    _scaling(add)


def curves(add: Add) -> None:
    _model(add)
    _conserved(add)
    add("--heatmap", action="store_true", help="lay the curves over the regimes of a scan")
    add("--lines", type=int, metavar="N", help="diagrams across the box, each way (default: 40)")
    _computing(add)


def run(add: Add) -> None:
    add("study", metavar="STUDY", help="a study file, or the name of a built-in model for its own")
    text = "for the data, figures and report (default: NAME_results)"
    add("-o", "--output", type=Path, metavar="FOLDER", help=text)
    add("--check", action="store_true", help="check the study, and compute nothing")
    _json(add)
    add("--quiet", action="store_true", help="show no progress")


def explore(add: Add) -> None:
    _model(add)
    add("--port", type=int, help="on this machine only (default: 5006, or any that is free)")
    add("--no-browser", action="store_true", help="only print the address")
    add("--device", help="cpu, gpu or gpu:N")
    _json(add)


def plot(add: Add) -> None:
    add(
        "result", type=Path, metavar="RESULT", help="a .nc, .csv or .zarr result that jaxfish saved"
    )
    text = "take the nearest slice, or a range"
    add("settings", nargs="*", default=[], metavar="AXIS=VALUE", help=text)
    _json(add)
    _saving(add)
    _drawing(add, "what to draw, as for the command that made the result")
    add("--equilibrium", type=int, metavar="SLOT", help="draw only this slot")


def _source(add: Add) -> None:
    add("model", metavar="MODEL", help="a built-in name, or a .toml, .ode or .py file")
    text = "other bounds of a state; may be repeated. For all states: none, or non-negative"
    add("--bounds", metavar="STATE=LOW:HIGH", help=text, **_MANY)


def _model(add: Add) -> None:
    _source(add)
    add("settings", nargs="*", default=[], metavar="SETTING", help="such as tau=5")


def _conserved(add: Add) -> None:
    text = "on (default) holds a conserved total at its initial value, and off leaves it free"
    add("--conserved", metavar="on|off", help=text)


def _json(add: Add) -> None:
    add("--json", action="store_true", help="print one JSON object instead of a summary")


def _saving(add: Add, formats: str = ".png, .pdf, .svg, .nc, .csv or .zarr") -> None:
    text = f"save as {formats}; may be repeated"
    add("-o", "--output", type=Path, metavar="PATH", help=text, **_MANY)


def _computing(add: Add, *formats: str) -> None:
    _json(add)
    _saving(add, *formats)
    add("--device", help="cpu, gpu or gpu:N (default: all GPUs, if JAX has any)")
    add("--quiet", action="store_true", help="show no progress bar")


def _scaling(add: Add) -> None:
    add(
        "--keep",
        metavar="NAMES",
        help="keep only these variables, such as regime,abscissa",
        **_MANY,
    )
    add("--scheduler", metavar="ADDRESS", help="run the tiles on this Dask cluster")
    add("--tile-cells", type=int, metavar="N", help="the cells in a tile of a store or a cluster")


def _drawing(add: Add, text: str) -> None:
    add("--show", metavar="NAME", help=text)


def _outputs(add: Add) -> None:
    add("--outputs", action="store_true", help="keep the outputs, such as harvest and rent")


def _control(add: Add, text: str) -> None:
    add("--control", required=True, metavar="NAME=LOW:HIGH", help=text, **_MANY)


def _multistart(add: Add) -> None:
    add("--starts", type=int, metavar="N", help="how many descents to run")
    _seed(add)


def _seed(add: Add) -> None:
    add("--seed", type=int, help="for the random choices (default: 0)")


def _box(add: Add, text: str) -> None:
    add("--box", metavar="STATE=LOW:HIGH", help=f"{text}; may be repeated", **_MANY)
    _seed(add)


def _noisy(add: Add) -> None:
    add("--kind", help="of noise: additive, proportional (default) or deviation")
    add("--paths", type=float, metavar="N", help="how many noisy paths to sample")
    text = "a state has collapsed at this level; may be repeated (default: at zero)"
    add("--collapse", metavar="STATE=LEVEL", help=text, **_MANY)
