from argparse import Namespace

from jaxfish.cli.printing import print_json
from jaxfish.study.manifest import REPORT
from jaxfish.study.runner import carry_out, checked
from jaxfish.text import columns, printable


def run(arguments: Namespace) -> None:
    study = checked(arguments.study)
    if arguments.check:
        report, steps = None, {step.name: "checked" for step in study.steps}
    else:
        folder, steps = carry_out(study, arguments.output, not arguments.quiet)
        report = str(folder / REPORT)
    if arguments.json:
        print_json({"title": study.title, "steps": steps, "report": report})
    else:
        print(printable(study.title), printable(columns(list(steps.items()))), sep="\n")
        if report:
            print(printable(f"wrote {report}"))
