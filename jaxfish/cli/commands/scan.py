from argparse import Namespace

from jaxfish.errors import JaxfishError
from jaxfish.options.grammar import given
from jaxfish.verbs.invoke import model_and_axes, running
from jaxfish.verbs.output import unstored, write_files
from jaxfish.verbs.scan import scan
from jaxfish.verbs.summary import print_summary


def run(arguments: Namespace) -> None:
    model, axes = model_and_axes(arguments)
    if not axes:
        raise JaxfishError(
            "scan needs an axis, such as NAME=0:12:500; for one point, use equilibria"
        )
    if arguments.show is not None:
        from jaxfish.plots.selection import check_quantity  # Matplotlib is slow to import

        check_quantity(arguments.show, list(model.states), list(model.outputs))
    result = scan(
        model,
        axes,
        outputs=arguments.outputs or arguments.show in model.outputs,
        spectrum=arguments.spectrum,
        search_every_cell=arguments.search_every_cell,
        **given(arguments, "precision"),
        **running(arguments),
    )
    write_files(
        result, unstored(arguments.output), show=arguments.show, equilibrium=arguments.equilibrium
    )
    print_summary(result, arguments.output, arguments.json)
