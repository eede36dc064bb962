from argparse import Namespace

from jaxfish.catalogue import models
from jaxfish.cli.printing import print_json
from jaxfish.text import columns


def run(arguments: Namespace) -> None:
    entries = [(name, list(model.states), model.description) for name, model in models().items()]
    if arguments.json:
        keys = ("name", "states", "description")
        print_json({"models": [dict(zip(keys, entry, strict=True)) for entry in entries]})
    else:
        print(columns([[name, " ".join(states), text] for name, states, text in entries]))
