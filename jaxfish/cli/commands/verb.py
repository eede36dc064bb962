import os
from argparse import Namespace
from functools import partial

from jaxfish.catalogue import load_model
from jaxfish.cli.printing import print_bounds_note, write_and_summarise
from jaxfish.examples import located
from jaxfish.fisheries import BUILT_IN
from jaxfish.verbs.invoke import Invocation, invoke
from jaxfish.verbs.registry import COMMANDS


def run(arguments: Namespace) -> None:
    verb, words = COMMANDS[arguments.command], arguments.settings
    data = [word for word in words if verb.takes_data and _is_file(word)]
    settings = [word for word in words if word not in data]
    options = {name: getattr(arguments, name) for name in verb.flags}
    model = load_model(arguments.model)
    print_bounds_note(model, arguments)
    # As paths, so that no output can replace a file that a bare name stands for.
    source = arguments.model if arguments.model in BUILT_IN else located(arguments.model, "model")
    paths = [str(located(name, "data")) for name in data]
    call = Invocation(verb, model, str(source), settings, options, paths)
    work = partial(invoke, call, arguments.output, progress=not arguments.quiet)
    write_and_summarise(work, arguments.output, arguments.json, resumes=verb.over_grids)


def _is_file(word: str) -> bool:
    return "=" not in word or os.path.isfile(word)  # noqa: PTH113 (Path.is_file raises on a long name)
