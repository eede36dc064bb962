import json
from argparse import Namespace
from pathlib import Path

from jaxfish.cli.model_argument import chosen_model
from jaxfish.engine.cancellation import begin_work
from jaxfish.explorer.explore import serve, source_of, wait_for_interrupt
from jaxfish.explorer.opening import open_browser
from jaxfish.explorer.view import SIDE
from jaxfish.options.axes import axes_of
from jaxfish.options.grammar import parse_settings, without_lists
from jaxfish.results.files import FORMATS, load_result


def run(arguments: Namespace) -> None:
    if (path := Path(arguments.model)).suffix.lower() in FORMATS:
        settings = parse_settings(arguments.settings)
        source = source_of(load_result(path), settings, arguments.device)
    else:
        model, varied = chosen_model(arguments)
        ranges = axes_of(without_lists(varied, "explore"), {len(varied): SIDE})
        source = source_of(model, ranges, arguments.device)
    begin_work()
    file = path.name if path.suffix.lower() == ".py" else None
    explorer = serve(source, file, arguments.port, arguments.token)
    said = f"exploring at {explorer.url} (Ctrl-C stops it)"
    print(json.dumps({"url": explorer.url}) if arguments.json else said, flush=True)
    if not arguments.no_browser:
        open_browser(explorer.url, explorer)
    wait_for_interrupt(explorer)
