from argparse import Namespace

from jaxfish.analysis.calibrate import calibrate
from jaxfish.cli.output import write_files
from jaxfish.cli.preparation import chosen_model, prepare
from jaxfish.cli.settings import given, levels_of, parse_settings, ranges_of, single_values
from jaxfish.cli.summary import print_summary

_PASSED_ON = ("maximize", "minimize", "require", "discount", "until", "schedule", "draws", "tail")


def run(arguments: Namespace) -> None:
    settings = parse_settings(arguments.settings)
    values = single_values(arguments.settings, "calibrate", "--control or --uncertain")
    control = ranges_of(arguments.control, "--control", settings)
    uncertain = ranges_of(arguments.uncertain, "--uncertain", settings)
    target = single_values(arguments.target, "--target", "--require")
    prepare(arguments)
    result = calibrate(
        chosen_model(arguments, values),
        control,
        target=target or None,
        uncertain=uncertain or None,
        collapse=levels_of(arguments.collapse, "--collapse"),
        **given(arguments, *_PASSED_ON, "kind", "paths", "starts", "seed", "conserved", "device"),
    )
    write_files(result, arguments.output)
    print_summary(result, arguments.output, arguments.json)
