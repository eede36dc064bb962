"""The model of a command that is no verb."""

from argparse import Namespace

from jaxfish.catalogue import load_model
from jaxfish.cli.printing import print_bounds_note
from jaxfish.model.bounds import bounded
from jaxfish.model.model import Model
from jaxfish.options.common import BOUNDS
from jaxfish.options.grammar import Varied, parse_settings, split_ties, values_of, varied_of


def chosen_model(arguments: Namespace) -> tuple[Model, Varied]:
    """With its settings of single values applied, and the other settings."""
    model = load_model(arguments.model)
    ties, words = split_ties(arguments.settings, model.states)
    settings = parse_settings(words)
    print_bounds_note(model, arguments)
    model = bounded(model, BOUNDS.parse(arguments.bounds, "--bounds"))
    return model.set(**values_of(settings), **ties), varied_of(settings)
