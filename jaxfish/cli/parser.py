"""From words to a command and its arguments."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, NoReturn

from jaxfish.cli import arguments
from jaxfish.errors import JaxfishError, unknown
from jaxfish.options.declaration import Verb
from jaxfish.verbs.registry import VERBS
from jaxfish.version import __version__

_GRAMMAR = """\
settings:
  tau=5               a value (for a state, its initial value)
  tau=0:12:500        an axis of 500 values, both ends included
  tau=0:12            an axis with a default number of values
  c=1e-3:10:200:log   a logarithmic axis
  tau=1,2,5           a list

"""


class _Command(NamedTuple):
    description: str  # its first line is the summary
    add_arguments: Callable[[argparse.ArgumentParser], None]
    example: str = ""
    takes_axes: bool = False

    @classmethod
    def of(cls, verb: Verb) -> "_Command":
        description = arguments.for_terminal(verb.introduction, verb.flags)
        return cls(
            description, partial(arguments.of_verb, verb=verb), verb.example, verb.over_grids
        )


_COMMANDS = {
    "models": _Command("List the built-in models and the examples.", arguments.models),
    "copy": _Command(
        "Copy example models, studies and data into a folder, to edit them.",
        arguments.copy,
        "open_access example_catch",
    ),
    "show": _Command("Print a model's equations, parameters and source.", arguments.show),
    **{verb.command: _Command.of(verb) for verb in VERBS.values()},
    "run": _Command(
        "Run a study file: many analyses, with their data, figures and a report.",
        arguments.run,
        "two_zone -o results",
    ),
    "plot": _Command("Draw a saved result.", arguments.plot),
    "explore": _Command(
        "Open a live map of a model in the browser, or browse a stored scan.",
        arguments.explore,
        "modified_logistic tau=0:12 alpha=0.2:5",
        takes_axes=True,
    ),
    "doctor": _Command(
        "Show versions and devices, and check that each device computes rightly.", arguments.doctor
    ),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, epilog: str | None) -> None:
        raw = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, None, description, epilog, formatter_class=raw, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise JaxfishError(f"{message} (see {self.prog} --help)")


def parse(words: list[str]) -> argparse.Namespace:
    if not words or words[0].startswith("-"):
        _without_a_command(words)
    name, *rest = words
    if name not in _COMMANDS:
        raise JaxfishError(unknown("command", name, _COMMANDS))
    return parser_of(name).parse_intermixed_args(rest, argparse.Namespace(command=name))


def parser_of(name: str) -> argparse.ArgumentParser:
    """Each command has its own, as subparsers would not let settings and options mix freely."""
    parser = _Parser(f"jaxfish {name}", _COMMANDS[name].description, _epilog(name))
    _COMMANDS[name].add_arguments(parser)
    return parser


def _without_a_command(words: list[str]) -> NoReturn:
    summaries = {name: x.description.partition("\n")[0] for name, x in _COMMANDS.items()}
    listing = "".join(f"  {name:18}{summary}\n" for name, summary in summaries.items())
    about = "Stability maps of bioeconomic fishery models.\n\ncommands:\n" + listing
    top = _Parser("jaxfish", about, _epilog("scan"))
    top.usage = "jaxfish COMMAND [MODEL] [SETTING ...] [OPTION ...]"
    top.add_argument("--version", action="version", version=f"jaxfish {__version__}")
    top.parse_args(words)
    top.error(f"give a command: {', '.join(_COMMANDS)}")


def _epilog(name: str) -> str | None:
    command = _COMMANDS[name]
    if not command.example:
        return None
    grammar = _GRAMMAR if command.takes_axes else ""
    return f"{grammar}example:\n  jaxfish {name} {command.example}"
