from argparse import Namespace

from jaxfish.catalogue import load_model, show
from jaxfish.cli.output import print_json
from jaxfish.cli.settings import single_values


def run(arguments: Namespace) -> None:
    model = load_model(arguments.model).set(**single_values(arguments.settings, "show"))
    if arguments.json:
        print_json(model.to_dict())
    else:
        print(show(model))
