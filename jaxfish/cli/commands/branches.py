from argparse import Namespace

from jaxfish.errors import JaxfishError
from jaxfish.options.grammar import Range, axes_of, given, number_or_axis, parse_settings, values_of
from jaxfish.verbs.branches.compute import branches
from jaxfish.verbs.invoke import chosen_model, prepare, running
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.summary import print_summary

_AXIS_LENGTHS = {1: 100, 2: 30}  # each cell is a whole diagram


def run(arguments: Namespace) -> None:
    settings = parse_settings(arguments.settings)
    ranges = [(name, x) for name, x in settings.items() if isinstance(x, Range)]
    if not ranges:
        raise JaxfishError("branches needs a range, such as tau=0:12")
    name, along = min(ranges, key=lambda entry: entry[1].points is not None)
    axes = axes_of({key: x for key, x in settings.items() if key != name}, _AXIS_LENGTHS)
    at = () if arguments.at is None else number_or_axis("--at", arguments.at, 11)
    prepare(arguments)
    model = chosen_model(arguments, values_of(settings))
    if arguments.show is not None:
        from jaxfish.verbs.branches.plot import check_shown  # Matplotlib is slow to import

        check_shown(arguments.show, list(model.states), arguments.cycles)
    result = branches(
        model,
        {name: (along.start, along.stop)},
        axes,
        at=at,
        samples=along.points if arguments.samples is None else arguments.samples,
        **running(arguments),
        **given(arguments, "cycles"),
    )
    write_files(result, unstored(arguments.output), show=arguments.show)
    print_summary(result, arguments.output, arguments.json)
