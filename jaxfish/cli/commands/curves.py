from argparse import Namespace

from jaxfish.errors import JaxfishError
from jaxfish.options.grammar import Range, given, parse_settings, values_of
from jaxfish.verbs.curves.compute import curves
from jaxfish.verbs.invoke import chosen_model, prepare
from jaxfish.verbs.output import write_files
from jaxfish.verbs.summary import print_summary


def run(arguments: Namespace) -> None:
    settings = parse_settings(arguments.settings)
    values, box = values_of(settings), {k: x for k, x in settings.items() if isinstance(x, Range)}
    if lists := settings.keys() - values.keys() - box.keys():
        raise JaxfishError(f"curves takes a value or a range of {min(lists)}, not a list")
    side = max((ends.points or 0 for ends in box.values()), default=0)
    prepare(arguments)
    result = curves(
        chosen_model(arguments, values),
        {name: (ends.start, ends.stop) for name, ends in box.items()},
        heatmap=arguments.heatmap and (side or True),
        progress=not arguments.quiet,
        **given(arguments, "lines", "conserved", "device"),
    )
    write_files(result, arguments.output)
    print_summary(result, arguments.output, arguments.json)
