"""The commands and their options."""

import argparse
from pathlib import Path
from typing import NoReturn

from jaxfish.errors import JaxfishError, unknown
from jaxfish.version import __version__

_GRAMMAR = """\
settings:
  tau=5               a value (for a state, its initial value)
  tau=0:12:500        an axis of 500 values, both ends included
  tau=0:12            an axis with a default number of values
  c=1e-3:10:200:log   a logarithmic axis
  tau=1,2,5           a list

example:
  jaxfish scan modified_logistic tau=0:12:1000 alpha=0.2:5:1000 -o map.png -o map.nc
"""
_SUMMARIES = {
    "models": "list the built-in models",
    "show": "print a model's equations, parameters and source",
    "equilibria": "find every equilibrium at one parameter point, with its stability",
    "scan": "find every equilibrium and its stability over a grid of parameters",
    "plot": "draw a saved result",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, epilog: str | None) -> None:
        raw = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, None, description, epilog, formatter_class=raw, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise JaxfishError(f"{message} (see {self.prog} --help)")


def parse(words: list[str]) -> argparse.Namespace:
    if not words or words[0].startswith("-"):
        listing = "".join(f"  {name:12}{summary}\n" for name, summary in _SUMMARIES.items())
        about = "Stability maps of bioeconomic fishery models.\n\ncommands:\n" + listing
        top = _Parser("jaxfish", about, _GRAMMAR)
        top.usage = "jaxfish COMMAND [MODEL] [SETTING ...] [OPTION ...]"
        top.add_argument("--version", action="version", version=f"jaxfish {__version__}")
        top.parse_args(words)
        top.error(f"give a command: {', '.join(_SUMMARIES)}")
    command, *rest = words
    if command not in _SUMMARIES:
        raise JaxfishError(unknown("command", command, _SUMMARIES))
    # Subparsers would not let settings and options be mixed freely.
    return _parser_for(command).parse_intermixed_args(rest, argparse.Namespace(command=command))


def _parser_for(command: str) -> _Parser:
    parser = _Parser(
        f"jaxfish {command}", _SUMMARIES[command], _GRAMMAR * (command == "scan") or None
    )
    add = parser.add_argument
    if command == "plot":
        add("result", type=Path, metavar="RESULT", help="a .nc or .csv file that jaxfish saved")
        add(
            "settings",
            nargs="*",
            default=[],
            metavar="AXIS=VALUE",
            help="take the nearest slice, or a range",
        )
    elif command != "models":
        add("model", metavar="MODEL", help="a built-in name, or a .toml or .py file")
        add("settings", nargs="*", default=[], metavar="SETTING", help="such as tau=5")
    add("--json", action="store_true", help="print one JSON object instead of a summary")
    if command in ("equilibria", "scan", "plot"):
        text = "save as .png, .pdf, .svg, .nc or .csv; may be repeated"
        add("-o", "--output", type=Path, action="append", default=[], metavar="PATH", help=text)
    if command in ("scan", "plot"):
        text = "draw regime, margin, n_equilibria, n_stable, a state or an output"
        add("--show", metavar="NAME", help=text)
        add("--equilibrium", type=int, metavar="SLOT", help="draw only this slot")
    if command in ("equilibria", "scan"):
        add("--device", help="cpu, gpu or gpu:N (default: a GPU if JAX has one)")
        add("--quiet", action="store_true", help="show no progress bar")
    if command == "scan":
        add("--outputs", action="store_true", help="keep the outputs, such as harvest and rent")
        add("--spectrum", action="store_true", help="keep all the eigenvalues")
        text = "search from scratch in every cell: far slower, as a check"
        add("--search-every-cell", action="store_true", help=text)
    return parser
