"""XPPAUT's tables: those of a formula become definitions, and those in a file lookup tables."""

from pathlib import Path

from jaxfish.errors import JaxfishError
from jaxfish.model.lookup_tables import LookupTable
from jaxfish.model.toml_file import MAX_BYTES
from jaxfish.text import read_text


def read_table(folder: Path, name: str) -> LookupTable:
    """The file holds the number of values, the first and the last point, and the values."""
    try:
        path = (folder / name).resolve()
    except (OSError, ValueError, RuntimeError):
        raise JaxfishError(f"{name!r:.80} is not the name of a file") from None
    if not path.is_relative_to(folder.resolve()):
        raise JaxfishError(f"the table {name:.80} lies outside the model's own folder")
    words = [line.split()[0] for line in read_text(path, MAX_BYTES).splitlines() if line.strip()]
    if words and words[0][0] in "is":
        raise JaxfishError("tables of steps or splines are not supported")
    try:
        count, first, last, *values = map(float, words)
    except ValueError:
        raise JaxfishError(f"the table {name:.80} must have one number on each line") from None
    if not count <= len(values):
        raise JaxfishError(
            f"the table {name:.80} should have {count:g} values, and has {len(values)}"
        )
    return LookupTable.read(
        name, {"from": first, "to": last, "values": values[: int(max(count, 0))]}
    )


def interpolation(name: str, count: int, first: float, last: float) -> dict[str, str]:
    """Definitions that interpolate the function `name`_exact, as XPPAUT does between its points."""
    step, exact = (last - first) / (count - 1), f"{name}_exact"
    below, above = (f"{exact}({first!r} + {step!r}*{k})" for k in ("k", "(k + 1)"))
    place = f"(x - {first!r})/{step!r}"
    return {
        f"{name}_between(place, k)": f"{below} + ({above} - {below})*(place - k)",
        f"{name}(x)": f"{name}_between({place}, min(max(floor({place}), 0), {count - 2}))",
    }
