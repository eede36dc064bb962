import sys
from argparse import Namespace

from jaxfish.catalogue import show
from jaxfish.options.grammar import single_values
from jaxfish.verbs.invoke import chosen_model
from jaxfish.verbs.output import print_json


def run(arguments: Namespace) -> None:
    model = chosen_model(arguments, single_values(arguments.settings, "show"))
    if arguments.json:
        print_json(model.to_dict())
    elif arguments.toml:  # TOML is UTF-8, whatever the terminal is
        sys.stdout.buffer.write(show(model, toml=True).encode())
    else:
        print(show(model))
