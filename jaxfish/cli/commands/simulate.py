from argparse import Namespace

from jaxfish.analysis.simulate import simulate
from jaxfish.batch.cache import use_compilation_cache
from jaxfish.catalogue import load_model
from jaxfish.cli.output import check_paths, write_files
from jaxfish.cli.settings import axes_of, given, number_or_axis, parse_settings, values_of
from jaxfish.cli.summary import print_summary


def run(arguments: Namespace) -> None:
    settings = parse_settings(arguments.settings)
    axes, times = axes_of(settings), arguments.times and number_or_axis("--times", arguments.times)
    check_paths(arguments.output)
    use_compilation_cache()
    model, shown = load_model(arguments.model).set(**values_of(settings)), []
    if arguments.show is not None:
        from jaxfish.plots.trajectories import shown_names  # Matplotlib is slow to import

        shown = shown_names(arguments.show, list(model.states), list(model.outputs))
    result = simulate(
        model,
        axes,
        times=times,
        outputs=arguments.outputs or any(name in model.outputs for name in shown),
        nullclines=bool(arguments.output),
        progress=not arguments.quiet,
        **given(arguments, "until", "rtol", "atol", "max_steps", "device"),
    )
    write_files(result, arguments.output, show=arguments.show)
    print_summary(result, arguments.output, arguments.json)
