from argparse import Namespace

from jaxfish.analysis.calibrate import calibrate
from jaxfish.batch.cache import use_compilation_cache
from jaxfish.catalogue import load_model
from jaxfish.cli.output import check_paths, write_files
from jaxfish.cli.settings import given, parse_settings, ranges_of, single_values
from jaxfish.cli.summary import print_summary

_PASSED_ON = ("maximize", "minimize", "require", "discount", "until", "schedule", "draws", "tail")


def run(arguments: Namespace) -> None:
    settings = parse_settings(arguments.settings)
    values = single_values(arguments.settings, "calibrate", "--control or --uncertain")
    control = ranges_of(arguments.control, "--control", settings)
    uncertain = ranges_of(arguments.uncertain, "--uncertain", settings)
    target = single_values(arguments.target, "--target", "--require")
    check_paths(arguments.output)
    use_compilation_cache()
    result = calibrate(
        load_model(arguments.model).set(**values),
        control,
        target=target or None,
        uncertain=uncertain or None,
        **given(arguments, *_PASSED_ON, "starts", "seed", "device"),
    )
    write_files(result, arguments.output)
    print_summary(result, arguments.output, arguments.json)
