from argparse import Namespace

from jaxfish.options.grammar import given, number_or_axis
from jaxfish.verbs.invoke import model_and_axes, running
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.simulate.compute import simulate
from jaxfish.verbs.summary import print_summary


def run(arguments: Namespace) -> None:
    model, axes = model_and_axes(arguments)
    times, shown = arguments.times and number_or_axis("--times", arguments.times), []
    if arguments.show is not None:
        from jaxfish.verbs.simulate.plot import shown_names  # Matplotlib is slow to import

        shown = shown_names(arguments.show, list(model.states), list(model.outputs))
    result = simulate(
        model,
        axes,
        times=times,
        outputs=arguments.outputs or any(name in model.outputs for name in shown),
        nullclines=bool(arguments.output),
        **running(arguments),
        **given(arguments, "until", "rtol", "atol", "step", "max_steps"),
    )
    write_files(result, unstored(arguments.output), show=arguments.show)
    print_summary(result, arguments.output, arguments.json)
