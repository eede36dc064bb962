"""The decorator that declares a verb.

The declaration is the public function itself. Each keyword is annotated with one of
`options.types`, and described in the docstring. From those come the checks of the function, the
flags and help of the command, and the keys of a study's step.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, get_args

from jaxfish.errors import CallError, unknown
from jaxfish.model.kinds import Need
from jaxfish.options.common import BOUNDS, LOOK, RUN_DEFAULTS
from jaxfish.options.docstrings import Docstring
from jaxfish.options.settings import OnePoint, SettingsReader
from jaxfish.options.types import Option, Switch

if TYPE_CHECKING:
    import xarray as xr

_Signature = ParamSpec("_Signature")
_FOR_LARGE_GRIDS = ("keep", "scheduler", "tile_cells")


class Keyword(NamedTuple):
    option: Option
    help: str
    default: object = None  # `Parameter.empty` if the keyword is required


@dataclass(frozen=True)
class Verb:
    """What `verb` records. The further fields are those of the decorator."""

    function: Callable[..., "xr.Dataset"]
    keywords: Mapping[str, Keyword]
    example: str
    settings: SettingsReader
    picture: Mapping[str, Option]
    formats: Sequence[str]
    further_axes: Sequence[str]
    counts_only: bool

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def command(self) -> str:
        return self.name.replace("_", "-")

    @property
    def introduction(self) -> str:
        return Docstring.of(self.function).introduction

    @property
    def takes_data(self) -> bool:
        """Whether its command takes data files, between the model and the settings."""
        return "data" in inspect.signature(self.function).parameters

    @property
    def over_grids(self) -> bool:
        """Whether its command takes a grid, and can therefore write a store."""
        return "store" in self.keywords and not isinstance(self.settings, OnePoint)

    @property
    def flags(self) -> dict[str, Keyword]:
        """The options of its command and of its step in a study, by name."""
        own = {
            name: keyword
            for name, keyword in self.keywords.items()
            if keyword.option.has_flag and (self.over_grids or name not in _FOR_LARGE_GRIDS)
        }
        others = {**self.picture, "bounds": BOUNDS}
        return own | {name: Keyword(option, option.help) for name, option in others.items()}


def verb(
    *,
    example: str,
    settings: SettingsReader,
    picture: Mapping[str, Option] | None = None,
    formats: Sequence[str] = (),
    further_axes: Sequence[str] = (),
    counts_only: bool = False,
    needs: Need = Need.STEADY_STATES,
) -> Callable[[Callable[_Signature, "xr.Dataset"]], Callable[_Signature, "xr.Dataset"]]:
    """Declare a function as a verb. Its body receives checked values.

    Args:
        example: What follows the command's name in the example of its help.
        settings: What the ranges and lists among the command's settings mean.
        picture: The flags that choose what its picture shows.
        formats: Extensions that it can write, beside those of results and pictures.
        further_axes: Dimensions of its result that `jaxfish plot` may slice, beside the grid's.
        counts_only: Whether its report only counts statuses and regimes, and so suits a result
            of any size and any choice of variables.
        needs: What a model's kind must provide. Any other kind is refused.
    """

    def declare(function: Callable[_Signature, "xr.Dataset"]) -> Callable[_Signature, "xr.Dataset"]:
        signature, docstring = _spelt_out(inspect.signature(function)), Docstring.of(function)
        keywords = {
            name: Keyword(option, option.help or docstring.entries.get(name, ""), parameter.default)
            for name, parameter in signature.parameters.items()
            for option in getattr(parameter.annotation, "__metadata__", ())
        }

        @wraps(function)
        def checked(*positional: _Signature.args, **named: _Signature.kwargs) -> "xr.Dataset":
            given = _bound(function.__name__, signature, positional, named)
            for name, keyword in keywords.items():
                if name in given:
                    given[name] = _checked(keyword, given[name], name)
            from jaxfish.options.checks import require  # which imports JAX

            require(given["model"], function.__name__.replace("_", "-"), needs)
            call: Callable[..., xr.Dataset] = function
            return call(**given)

        gathered = {name: x.help for name, x in keywords.items() if name not in docstring.entries}
        checked.__doc__ = docstring.with_gathered(gathered)
        vars(checked)["__signature__"] = _without_options(signature)
        drawing = {**(picture or {}), **LOOK}
        vars(checked)["_verb"] = Verb(
            checked, keywords, example, settings, drawing, formats, further_axes, counts_only
        )
        return checked

    return declare


def declaration_of(function: Callable[..., "xr.Dataset"]) -> Verb:
    return vars(function)["_verb"]


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _spelt_out(signature: inspect.Signature) -> inspect.Signature:
    """With a keyword for each key of the TypedDict that `**run` unpacks."""
    *own, run = signature.parameters.values()
    (gathered,) = get_args(run.annotation)
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=RUN_DEFAULTS.get(name), annotation=hint)
        for name, hint in gathered.__annotations__.items()
    ]
    return signature.replace(parameters=[*own, *shared])


def _without_options(signature: inspect.Signature) -> inspect.Signature:
    """For `help`, in which they would be noise."""
    plain = [
        x.replace(annotation=x.annotation.__origin__)
        if hasattr(x.annotation, "__metadata__")
        else x
        for x in signature.parameters.values()
    ]
    return signature.replace(parameters=plain)


def _bound(
    name: str,
    signature: inspect.Signature,
    positional: Sequence[object],
    named: Mapping[str, object],
) -> dict[str, Any]:
    for keyword in named:
        if keyword not in signature.parameters:
            raise CallError(f"{name} got an {unknown('keyword', keyword, signature.parameters)}")
    try:
        return dict(signature.bind(*positional, **named).arguments)
    except TypeError as error:
        raise CallError(f"{name}: {error}") from None


def _checked(keyword: Keyword, value: object, name: str) -> object:
    """None asks for the default, except that it turns a switch off."""
    is_optional = keyword.default is not Parameter.empty
    if value is None and is_optional and not isinstance(keyword.option, Switch):
        return keyword.default
    return keyword.option.check(value, name)
