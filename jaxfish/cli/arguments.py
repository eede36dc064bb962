"""The arguments of each command. Those of a verb come from its declaration."""

import re
from argparse import ArgumentParser
from collections.abc import Container
from inspect import Parameter
from pathlib import Path

from jaxfish.options.common import BOUNDS, LOOK, SLOT
from jaxfish.options.declaration import Keyword, Verb, flag_of
from jaxfish.options.types import Switch


def of_verb(parser: ArgumentParser, verb: Verb) -> None:
    _model(parser)
    if verb.takes_data:
        text = "data files; then settings, such as r=0.3"
        parser.add_argument("settings", nargs="+", metavar="DATA", help=text)
    else:
        _settings(parser)
    for name, keyword in verb.flags.items():
        _flag(parser, name, keyword, verb.flags)
    _json(parser)
    _saving(parser, *verb.formats)
    _quiet(parser)


def models(parser: ArgumentParser) -> None:
    _json(parser)


def copy(parser: ArgumentParser) -> None:
    add = parser.add_argument
    text = "examples that jaxfish models lists; by default all of them"
    add("names", nargs="*", default=[], metavar="NAME", help=text)
    text = "The folder for the copies. By default it is the current one."
    add("-o", "--output", type=Path, default=Path(), metavar="FOLDER", help=text)
    _json(parser)


def doctor(parser: ArgumentParser) -> None:
    _json(parser)


def show(parser: ArgumentParser) -> None:
    _model(parser)
    _settings(parser)
    _flag(parser, "bounds", Keyword(BOUNDS, BOUNDS.help))
    parser.add_argument("--toml", action="store_true", help="Print it as a TOML model file.")
    _json(parser)


def run(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a study file, or a name that jaxfish models lists")
    text = "The folder for the data, the figures and the report. By default it is NAME_results."
    add("-o", "--output", type=Path, metavar="FOLDER", help=text)
    add("--check", action="store_true", help="Check the study, and compute nothing.")
    _json(parser)
    _quiet(parser)


def explore(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _model(parser)
    _settings(parser)
    _flag(parser, "bounds", Keyword(BOUNDS, BOUNDS.help))
    add("--port", type=int, help="The port on this machine. By default it is 5006, if free.")
    text = "Admit only the holder of the printed link, which has a random token in it."
    add("--token", action="store_true", help=text)
    add("--no-browser", action="store_true", help="Only print the address.")
    add("--device", help="Where to compute: cpu, gpu or gpu:N.")
    _json(parser)


def plot(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a .nc, .csv or .zarr file that jaxfish saved")
    text = "take the nearest slice, or a range"
    add("settings", nargs="*", default=[], metavar="AXIS=VALUE", help=text)
    add("--show", metavar="NAME", help="What to draw, as for the command that made the result.")
    add("--equilibrium", type=int, metavar=SLOT.metavar, help=SLOT.help)
    for name, option in LOOK.items():
        _flag(parser, name, Keyword(option, option.help))
    _json(parser)
    _saving(parser)


def for_terminal(text: str, flags: Container[str] = ()) -> str:
    """From a docstring. What it says from "In Python" onward does not hold for a command."""

    def spelt(name: re.Match[str]) -> str:
        return flag_of(name[1]) if name[1] in flags else name[1]

    return re.sub("`(.*?)`", spelt, text.partition("In Python")[0].rstrip())


def _flag(parser: ArgumentParser, name: str, keyword: Keyword, flags: Container[str] = ()) -> None:
    """Every flag collects its words, for the option's type to parse."""
    option, text = keyword.option, for_terminal(keyword.help, flags).replace("%", "%%")
    if isinstance(option, Switch):
        parser.add_argument(flag_of(name), action="append_const", const="", default=[], help=text)
        return
    if option.repeats:
        text += " May be repeated."
    elif keyword.default is not None:
        text += f" Default: {'on' if keyword.default is True else keyword.default}."
    parser.add_argument(
        flag_of(name),
        action="append",
        default=[],
        required=keyword.default is Parameter.empty,
        metavar=option.metavar,
        help=text,
    )


def _model(parser: ArgumentParser) -> None:
    text = "a name that jaxfish models lists, or a .toml, .ode or .py file"
    parser.add_argument("model", metavar="MODEL", help=text)


def _settings(parser: ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", default=[], metavar="SETTING", help="such as tau=5")


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print one JSON object, not a summary.")


def _quiet(parser: ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")


def _saving(parser: ArgumentParser, *further: str) -> None:
    *most, last = (".png", ".pdf", ".svg", ".nc", ".csv", ".zarr", *further)
    text = f"Save as {', '.join(most)} or {last}. May be repeated."
    parser.add_argument(
        "-o", "--output", type=Path, action="append", default=[], metavar="PATH", help=text
    )
