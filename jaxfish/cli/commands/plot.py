from argparse import Namespace

import numpy as np
import xarray as xr

from jaxfish.cli.printing import write_and_summarise
from jaxfish.errors import JaxfishError, unknown
from jaxfish.options.common import LOOK
from jaxfish.options.grammar import Range, Setting, parse_settings
from jaxfish.plots import selection
from jaxfish.results.files import load_result
from jaxfish.verbs.output import check_paths, write_files
from jaxfish.verbs.pictures import check_drawable
from jaxfish.verbs.registry import verb_of


def run(arguments: Namespace) -> None:
    settings, paths = parse_settings(arguments.settings), arguments.output
    picture = {"show": arguments.show, "equilibrium": arguments.equilibrium} | {
        name: option.check(option.parse(words, name), name)
        for name, option in LOOK.items()
        if (words := getattr(arguments, name))
    }
    result = load_result(arguments.result)
    if not paths:
        paths = [arguments.result.with_suffix(".png")]
        if paths[0].exists():
            raise JaxfishError(f"{paths[0]} exists; name the picture with -o")
    check_paths(paths, also=verb_of(result).formats)
    check_drawable(result, arguments.show, arguments.equilibrium)
    for name, setting in settings.items():
        result = _sliced(result, name, setting)

    def write() -> xr.Dataset:
        write_files(result, paths, True, **picture)
        return result

    write_and_summarise(write, paths, arguments.json)


def _sliced(result: xr.Dataset, name: str, setting: Setting) -> xr.Dataset:
    axes = [*selection.axes_of(result), *verb_of(result).further_axes]
    if name not in axes:
        raise JaxfishError(unknown("axis", name, axes))
    axis = result[name].to_numpy()
    ends = (
        [setting.start, setting.stop] if isinstance(setting, Range) else np.ravel(setting).tolist()
    )
    if isinstance(setting, Range) and not setting.points:
        chosen = np.flatnonzero((axis >= min(ends)) & (axis <= max(ends)))
    elif isinstance(setting, Range):
        raise JaxfishError(f"plot takes a range of {name} without a number of values")
    elif axis.min() <= min(ends) and max(ends) <= axis.max():
        chosen = np.array([np.argmin(abs(axis - value)) for value in ends])
    else:
        chosen = np.zeros(0, int)
    if not chosen.size:
        raise JaxfishError(f"the result has {name} only from {axis.min():g} to {axis.max():g}")
    return result.isel({name: chosen})
