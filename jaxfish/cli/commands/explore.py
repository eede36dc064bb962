import json
from argparse import Namespace
from pathlib import Path

from jaxfish.batch.cache import use_compilation_cache
from jaxfish.batch.cancellation import begin_work
from jaxfish.errors import JaxfishError
from jaxfish.explorer.explore import open_browser, serve, source_of, wait_for_interrupt
from jaxfish.explorer.view import SIDE
from jaxfish.options.grammar import axes_of, parse_settings, values_of
from jaxfish.results.files import FORMATS, load_result
from jaxfish.verbs.invoke import chosen_model


def run(arguments: Namespace) -> None:
    settings, path = parse_settings(arguments.settings), Path(arguments.model)
    if lists := [name for name, x in settings.items() if isinstance(x, list)]:
        raise JaxfishError(f"explore takes a value or a range of {lists[0]}, not a list")
    ranges = axes_of(settings, dict.fromkeys(range(len(settings) + 1), SIDE))
    use_compilation_cache()
    if path.suffix.lower() in FORMATS:
        source = source_of(load_result(path), settings, arguments.device)
    else:
        source = source_of(chosen_model(arguments, values_of(settings)), ranges, arguments.device)
    begin_work()
    explorer = serve(source, path.name if path.suffix.lower() == ".py" else None, arguments.port)
    said = f"exploring at {explorer.url} (Ctrl-C stops it)"
    print(json.dumps({"url": explorer.url}) if arguments.json else said, flush=True)
    if not arguments.no_browser:
        open_browser(explorer.url)
    wait_for_interrupt(explorer)
