"""The reference pages, from the parsers, docstrings and schemas that the program itself uses."""

import argparse
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module

import jaxfish as jf
from jaxfish.cli.parser import _COMMANDS, parser_of
from jaxfish.options.docstrings import Docstring
from jaxfish.results.labels import words
from jaxfish.results.schema import Variable
from jaxfish.verbs.registry import VERBS

_NOTICE = "<!-- `make reference` writes this page from the code. Change the code, not the page. -->"
_WIDELY_SHARED = 7  # an option that more commands than this have is listed once
_BORROWED = {"equilibria": "scan"}  # whose variables a result has, beside its own


def commands_page() -> str:
    options = {name: list(_options(parser_of(name))) for name in _COMMANDS}
    every = [row for rows in options.values() for row in rows]
    shared = [x for x in dict.fromkeys(every) if every.count(x) > _WIDELY_SHARED]
    parts = [
        "A command's settings are explained in [Settings, results and files](../usage.md).",
        "## Shared arguments",
        _table(("Argument", "Meaning"), shared),
    ]
    for name, command in _COMMANDS.items():
        own = [row for row in options[name] if row not in shared]
        further = [f"`{row[0].strip('`').split()[0]}`" for row in shared if row in options[name]]
        parts += [f"## {name}", _prose(command.description)]
        parts += [f"```text\njaxfish {name} {command.example}\n```"] if command.example else []
        parts += [_table(("Argument", "Meaning"), own)] if own else []
        parts += [f"Its [shared arguments](#shared-arguments): {', '.join(further)}."]
    return _page("Commands", parts)


def functions_page() -> str:
    public = {name: getattr(jf, name) for name in jf.__all__ if name != "__version__"}
    public["Model.set"], public["Model.to_dict"] = jf.Model.set, jf.Model.to_dict
    entries = {name: Docstring.of(x).entries.items() for name, x in public.items()}
    every = [entry for own in entries.values() for entry in own]
    shared = [x for x in dict.fromkeys(every) if every.count(x) > _WIDELY_SHARED]
    parts = [
        "These are all the public names, after `import jaxfish as jf`.",
        "## Shared arguments",
        _arguments(shared),
    ]
    for name in sorted(public, key=str.lower):
        text = inspect.getdoc(public[name])
        introduction, *sections = re.split(r"\n\n(Args|Returns|Example):\n", text)
        body = dict(zip(sections[::2], map(textwrap.dedent, sections[1::2]), strict=True))
        parts += [f"## jf.{name}", *_signature(name, public[name]), _prose(introduction)]
        if own := [entry for entry in entries[name] if entry not in shared]:
            parts.append(_arguments(own))
        if "Returns" in body:
            parts.append(f"**Returns.** {_prose(body['Returns'])}")
        if "Example" in body:
            parts.append(f"```pycon\n{body['Example']}\n```")
    return _page("Functions", parts)


def results_page() -> str:
    parts = [
        "A variable has the dimensions that are listed here, after those of the grid's axes. Some "
        "are there only if an option asks for them. The words of a coded variable stand in the "
        "order of their codes, and `jf.labels` gives them."
    ]
    for name, verb in VERBS.items():
        schemas = vars(import_module(f"jaxfish.verbs.{name}.result")).items()
        variables = {
            key: variable
            for title, schema in schemas
            if isinstance(schema, dict) and not title.startswith("_")
            for key, variable in schema.items()
            if isinstance(variable, Variable)
        }
        parts.append(f"## {verb.command}")
        if other := _BORROWED.get(name):
            parts.append(f"It has the variables of [{other}](#{other}), and these.")
        parts.append(_table(("Variable", "Dimensions", "It holds"), map(_row, variables.items())))
    return _page("Result variables", parts)


def _options(parser: argparse.ArgumentParser) -> Iterator[tuple[str, str]]:
    for action in parser._actions:
        if action.dest != "help":
            form = " ".join(filter(None, [*action.option_strings[-1:], action.metavar]))
            form = form.replace("--output ", "-o ")
            text = _prose(action.help.replace("%%", "%"))
            yield f"`{form}`", f"{text} Required." if action.required and "-" in form else text


def _signature(name: str, thing: object) -> list[str]:
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    signature = inspect.signature(thing)
    bare = [
        x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
    ]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return [f"```text\n{textwrap.fill(call, 80, subsequent_indent='    ')}\n```"]


def _arguments(entries: Iterable[tuple[str, str]]) -> str:
    return _table(("Argument", "Meaning"), ((f"`{name}`", _prose(x)) for name, x in entries))


def _row(entry: tuple[str, Variable]) -> tuple[str, str, str]:
    name, variable = entry
    codes = ": " + ", ".join(f"`{x}`" for x in words(variable.codes)) if variable.codes else ""
    return f"`{name}`", ", ".join(variable.dimensions), _prose(variable.meaning) + codes


def _prose(text: str) -> str:
    """Outside its backticks, nothing in a docstring is markup."""
    pieces = re.split(r"(`[^`]*`)", text)
    return "".join(x if x.startswith("`") else re.sub(r"([*<$])", r"\\\1", x) for x in pieces)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(x.replace("|", r"\|") for x in row) + " |" for row in lines)


def _page(title: str, parts: list[str]) -> str:
    return "\n\n".join([_NOTICE, f"# {title}", *parts]) + "\n"
