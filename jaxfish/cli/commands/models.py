from argparse import Namespace

from jaxfish.catalogue import models
from jaxfish.cli.printing import print_json
from jaxfish.examples import examples, names_of
from jaxfish.text import columns

_HEADINGS = {"model": "Example models", "study": "Studies, for run", "data": "Data, for fit"}


def run(arguments: Namespace) -> None:
    if arguments.json:
        built_in = [
            {"name": name, "states": list(x.states), "description": x.description}
            for name, x in models().items()
        ]
        listed = [
            {"name": name, "kind": x.kind, "file": x.path.name, "description": x.description}
            for name, x in examples().items()
        ]
        print_json({"models": built_in, "examples": listed})
        return
    rows = [[name, " ".join(x.states), x.description] for name, x in models().items()]
    print("Built-in models", columns(rows), sep="\n")
    for kind in ("model", "study", "data"):
        rows = [[name, examples()[name].description] for name in names_of(kind)]
        print("", _HEADINGS[kind], columns(rows), sep="\n")
    print("\nEach name works in any folder. To edit an example, get it with: jaxfish copy NAME")
