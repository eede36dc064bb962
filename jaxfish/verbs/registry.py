"""The list of verbs, and the way to the report and the picture of each."""

from importlib import import_module
from typing import TYPE_CHECKING, Protocol

from jaxfish.options.declaration import Verb, declaration_of

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.plots.picture import Picture
    from jaxfish.results.report_text import Json

# In the order of `jaxfish --help`. Each is a folder, and a function of that name in it.
_NAMES = (
    "equilibria",
    "scan",
    "simulate",
    "attractors",
    "global_stability",
    "noise",
    "economics",
    "calibrate",
    "policy",
    "fit",
    "branches",
    "curves",
)

VERBS = {x: declaration_of(getattr(import_module(f"jaxfish.verbs.{x}"), x)) for x in _NAMES}
COMMANDS = {verb.command: verb for verb in VERBS.values()}


class Report(Protocol):
    """A verb's `report.py`. The summary adds the name of the model, the notes and the files."""

    def text(self, result: "xr.Dataset") -> list[str]:
        """The paragraphs that a command prints."""

    def data(self, result: "xr.Dataset") -> "Json":
        """What `--json` prints."""


def verb_of(result: "xr.Dataset") -> Verb:
    """Many operations of xarray drop the attributes. What is left is taken for a scan."""
    return VERBS.get(result.attrs.get("verb", ""), VERBS["scan"])


def report_of(verb: Verb) -> Report:
    return import_module(f"jaxfish.verbs.{verb.name}.report")


def picture_of(verb: Verb) -> "Picture":
    """This imports Matplotlib, which is slow."""
    return import_module(f"jaxfish.verbs.{verb.name}.plot").PICTURE
