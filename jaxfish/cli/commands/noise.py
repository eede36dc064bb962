from argparse import Namespace

import numpy as np

from jaxfish.options.grammar import DEFAULT_COUNTS, given, levels_of, number_or_axis
from jaxfish.verbs.invoke import model_and_axes, running
from jaxfish.verbs.noise.compute import noise
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.summary import print_summary

_LENGTHS_WITH_PATHS = {1: 50, 2: 20, 3: 8}


def run(arguments: Namespace) -> None:
    model, axes = model_and_axes(
        arguments, _LENGTHS_WITH_PATHS if arguments.paths else DEFAULT_COUNTS
    )
    if arguments.show is not None:
        from jaxfish.verbs.noise.plot import check_shown  # Matplotlib is slow to import

        varied = sum(len(axis) > 1 for axis in axes.values())
        check_shown(arguments.show, list(model.states), bool(arguments.paths), varied)
    text = arguments.frequencies
    result = noise(
        model,
        axes,
        frequencies=None if text is None else np.ravel(number_or_axis("--frequencies", text)),
        collapse=levels_of(arguments.collapse, "--collapse"),
        from_equilibrium=arguments.from_equilibrium,
        **running(arguments),
        **given(arguments, "kind", "paths", "until", "times", "step", "seed"),
    )
    write_files(result, unstored(arguments.output), show=arguments.show)
    print_summary(result, arguments.output, arguments.json)
