"""What a command that computes does first."""

import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxfish.batch.cache import use_compilation_cache
from jaxfish.catalogue import bounded, load_model
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options.grammar import (
    DEFAULT_COUNTS,
    axes_of,
    bounds_of,
    given,
    parse_settings,
    values_of,
)
from jaxfish.text import printable
from jaxfish.verbs.output import check_paths


def prepare(arguments: Namespace, also: Sequence[str] = ()) -> None:
    """`also` are further extensions that the command can write."""
    check_paths(arguments.output, also)
    if "study_model" not in arguments:  # a study may be run from Python, which sets nothing
        use_compilation_cache()


def chosen_model(arguments: Namespace, values: Mapping[str, float]) -> Model:
    """A study has loaded the model already."""
    model = arguments.study_model if "study_model" in arguments else load_model(arguments.model)
    if arguments.model.lower().endswith(".ode") and not arguments.bounds:
        choice = (
            "non-negative, as its flow keeps them so"
            if all(state.lower == 0 for state in model._states.values())
            else "unbounded, as they can be negative"
        )
        note = f"the states of {model.name} are taken as {choice}; --bounds changes that"
        print(f"jaxfish: {printable(note)}", file=sys.stderr)
    return bounded(model, bounds_of(arguments.bounds)).set(**values)


def model_and_axes(
    arguments: Namespace, lengths: Mapping[int, int] = DEFAULT_COUNTS
) -> tuple[Model, dict[str, np.ndarray]]:
    """`lengths` are those of a range without a count, by the number of axes."""
    settings = parse_settings(arguments.settings)
    axes = axes_of(settings, lengths)
    prepare(arguments)
    return chosen_model(arguments, values_of(settings)), axes


def running(arguments: Namespace) -> dict[str, Any]:
    """The keywords that say how a verb runs over a grid. The first .zarr output is its store."""
    stores = [path for path in arguments.output if path.suffix.lower() == ".zarr"]
    if len(stores) > 1:
        raise JaxfishError("give one .zarr store")
    keep = [name.strip() for names in arguments.keep for name in names.split(",")]
    scale = {"store": stores[0] if stores else None, "keep": keep or None}
    return (
        scale
        | given(arguments, "device", "scheduler", "tile_cells")
        | (given(arguments, "conserved") if "conserved" in arguments else {})
        | {"progress": not arguments.quiet}
    )
