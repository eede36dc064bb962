"""Models from Python files, which are programs and are run."""

import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path

from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model


def read_python(path: Path) -> Model:
    """The file's `model`, or else its only Model."""
    if not path.is_file():
        raise JaxfishError(f"cannot read {path}: no such file")
    try:
        with redirect_stdout(sys.stderr):  # stdout is for the result
            namespace = runpy.run_path(str(path), run_name="jaxfish_model")
    except Exception as error:
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename) == path]
        place = f"{path}, line {lines[-1]}" if lines else path
        kind = "" if isinstance(error, JaxfishError) else f"{type(error).__name__}: "
        raise JaxfishError(f"{place}: {kind}{error}") from error
    found = {name: value for name, value in namespace.items() if isinstance(value, Model)}
    if "model" in found:
        return found["model"]
    if len(found) != 1:
        raise JaxfishError(f"{path} defines {len(found)} models; write model = jf.Model(...) in it")
    return found.popitem()[1]
