"""The model of a command that is no verb."""

from argparse import Namespace
from collections.abc import Mapping

from jaxfish.catalogue import load_model
from jaxfish.cli.printing import print_bounds_note
from jaxfish.model.bounds import bounded
from jaxfish.model.model import Model
from jaxfish.options.common import BOUNDS


def chosen_model(arguments: Namespace, values: Mapping[str, float]) -> Model:
    model = load_model(arguments.model)
    print_bounds_note(model, arguments)
    return bounded(model, BOUNDS.parse(arguments.bounds, "--bounds")).set(**values)
