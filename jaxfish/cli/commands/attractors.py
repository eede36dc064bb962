from argparse import Namespace

from jaxfish.options.grammar import given, ranges_of
from jaxfish.verbs.attractors.compute import attractors
from jaxfish.verbs.invoke import model_and_axes, running
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.summary import print_summary

_LENGTHS = {1: 500, 2: 100, 3: 20}


def run(arguments: Namespace) -> None:
    model, axes = model_and_axes(arguments, _LENGTHS)
    if arguments.show is not None:
        from jaxfish.verbs.attractors.plot import check_shown  # Matplotlib is slow to import

        check_shown(arguments.show, list(model.states))
    result = attractors(
        model,
        axes,
        box=ranges_of(arguments.box, "--box", {}),
        orbit=bool(arguments.output),
        **running(arguments),
        **given(arguments, "starts", "seed", "until", "max_steps", "rtol"),
    )
    write_files(result, unstored(arguments.output), show=arguments.show)
    print_summary(result, arguments.output, arguments.json)
