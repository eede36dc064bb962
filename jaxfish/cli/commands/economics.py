from argparse import Namespace

from jaxfish.options.grammar import (
    axes_of,
    given,
    number_or_axis,
    parse_settings,
    ranges_of,
    values_of,
)
from jaxfish.verbs.economics.compute import economics
from jaxfish.verbs.invoke import chosen_model, prepare, running
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.summary import print_summary

_AXIS_LENGTHS = {1: 100, 2: 40}  # each cell is itself a scan along the control


def run(arguments: Namespace) -> None:
    settings = parse_settings(arguments.settings)
    control = ranges_of(arguments.control, "--control", settings)
    axes = axes_of(settings, _AXIS_LENGTHS)
    discount = number_or_axis("--discount", arguments.discount, 50)
    prepare(arguments)
    if arguments.show is not None:
        from jaxfish.verbs.economics.plot import check_point  # Matplotlib is slow to import

        check_point(arguments.show)
    result = economics(
        chosen_model(arguments, values_of(settings)),
        axes,
        control=control,
        discount=discount,
        **running(arguments),
        **given(arguments, "samples"),
    )
    write_files(result, unstored(arguments.output), show=arguments.show)
    print_summary(result, arguments.output, arguments.json)
