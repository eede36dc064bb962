import os
from argparse import Namespace
from pathlib import Path

from jaxfish.cli.printing import print_json, say
from jaxfish.errors import JaxfishError, unknown
from jaxfish.examples import examples, files_of
from jaxfish.fisheries import BUILT_IN
from jaxfish.results.formats.atomic import check_writable, replacing
from jaxfish.text import printable, read_bytes


def run(arguments: Namespace) -> None:
    folder, names = arguments.output, [_name(word) for word in arguments.names]
    sources = [path for name in names or examples() for path in files_of(name)]
    contents = {folder / path.name: path.read_bytes() for path in sources}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JaxfishError(f"cannot make the folder {folder}: {error.strerror}") from None
    # Every file is checked before any is written.
    new = [path for path, content in contents.items() if not _is_there(path, content)]
    for path in new:
        with replacing(path) as draft:
            draft.write_bytes(contents[path])

    for name in filter(BUILT_IN.__contains__, names):
        say(f"{name}.toml is a study; for its model, run: jaxfish show {name} --toml > mine.toml")
    if arguments.json:
        print_json({"files": [*map(str, contents)]})
    else:
        for path in contents:
            print(printable(f"wrote {path}" if path in new else f"{path} is there already"))


def _name(word: str) -> str:
    for name, example in examples().items():
        if word in (name, example.path.name):
            return name
    raise JaxfishError(unknown("example", word, examples()))


def _is_there(path: Path, content: bytes) -> bool:
    """A file that differs may have been edited, so it is never replaced."""
    if not os.path.lexists(path):
        check_writable(path)
        return False
    if path.is_file() and path.stat().st_size == len(content) and read_bytes(path, None) == content:
        return True
    raise JaxfishError(f"{path} exists, and differs from the example; give another folder with -o")
