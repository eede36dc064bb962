import sys
from argparse import Namespace

from jaxfish.catalogue import show
from jaxfish.cli.model_argument import chosen_model
from jaxfish.cli.printing import print_json
from jaxfish.options.grammar import single_values


def run(arguments: Namespace) -> None:
    model, varied = chosen_model(arguments)
    single_values(varied, "show", "scan")
    if arguments.json:
        print_json(model.to_dict())
    elif arguments.toml:  # TOML is UTF-8, whatever the terminal is
        sys.stdout.buffer.write(show(model, toml=True).encode())
    else:
        print(show(model))
