import re
from argparse import Namespace

from jaxfish.options.grammar import given, pairs_of, ranges_of
from jaxfish.verbs.global_stability.compute import global_stability
from jaxfish.verbs.invoke import model_and_axes, running
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.summary import print_summary

_LENGTHS = {1: 100, 2: 24, 3: 8}


def run(arguments: Namespace) -> None:
    model, axes = model_and_axes(arguments, _LENGTHS)
    result = global_stability(
        model,
        axes,
        weights=None if arguments.weights is None else _weights(arguments.weights),
        box=ranges_of(arguments.box, "--box", {}),
        **running(arguments),
        **given(arguments, "dulac", "samples", "seed"),
    )
    write_files(result, unstored(arguments.output))
    print_summary(result, arguments.output, arguments.json)


def _weights(text: str) -> list[str] | dict[str, str]:
    """Split at the commas that are outside brackets."""
    parts, depth = [""], 0
    for piece in re.split("([(),])", text):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return pairs_of(parts, "--weights") if "=" in text else parts
