from argparse import Namespace

from jaxfish.options.grammar import given, levels_of, parse_settings, ranges_of, single_values
from jaxfish.verbs.calibrate.compute import calibrate
from jaxfish.verbs.invoke import chosen_model, prepare
from jaxfish.verbs.output import write_files
from jaxfish.verbs.summary import print_summary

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
