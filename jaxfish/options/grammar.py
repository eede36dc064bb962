"""The one grammar for values and axes: tau=5, tau=0:12, tau=0:12:500[:log] and tau=1,2,5."""

import math
import unicodedata
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError

# For a range given without a number of values, by the number of axes.
DEFAULT_COUNTS = {1: 1000, 2: 400, 3: 48}
_FEW = 12
_LEAST_BYTES_PER_CELL = 33


class Range(NamedTuple):
    start: float
    stop: float
    points: int | None
    log: bool


Setting = float | list[float] | Range


def parse_settings(words: Sequence[str]) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    for word in words:
        name, equals, text = unicodedata.normalize("NFC", word).partition("=")
        if not (name and equals and text):
            raise JaxfishError(f"{word!r} is not a setting; write NAME=VALUE, with no spaces")
        if name in settings:
            raise JaxfishError(f"{name} is given twice")
        try:
            settings[name] = _setting(text)
        except JaxfishError as error:
            raise JaxfishError(f"{word}: {error}") from None
    return settings


def values_of(settings: dict[str, Setting]) -> dict[str, float]:
    return {name: value for name, value in settings.items() if isinstance(value, float)}


def axes_of(
    settings: dict[str, Setting], lengths: Mapping[int, int] = DEFAULT_COUNTS
) -> dict[str, np.ndarray]:
    axes = {name: axis for name, axis in settings.items() if not isinstance(axis, float)}
    default = lengths.get(len(axes), _FEW)
    counts = [(a.points or default) if isinstance(a, Range) else len(a) for a in axes.values()]
    require_room(sum(counts), _LEAST_BYTES_PER_CELL)  # before even the axes are made
    return {
        name: (np.geomspace if axis.log else np.linspace)(axis.start, axis.stop, count)
        if isinstance(axis, Range)
        else np.array(axis)
        for (name, axis), count in zip(axes.items(), counts, strict=True)
    }


def _setting(text: str) -> Setting:
    if ":" not in text:
        return (
            [_number(x) for x in text.removesuffix(",").split(",")]
            if "," in text
            else _number(text)
        )
    parts = text.split(":")
    if log := parts[-1] == "log":
        parts.pop()
    if len(parts) not in (2, 3):
        raise JaxfishError("an axis is START:STOP:COUNT, and may end in :log")
    start, stop, *count = map(_number, parts)
    if count and (not count[0].is_integer() or not 2 - (start == stop) <= count[0] < 1e18):
        raise JaxfishError(
            "the third part is the number of values, a whole number from 2, not a step"
        )
    if log and not (start > 0 and stop > 0):
        raise JaxfishError("a logarithmic axis needs two positive ends")
    return Range(start, stop, int(count[0]) if count else None, log)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise JaxfishError(f"{text!r} is not a number") from None
    if not math.isfinite(value):
        raise JaxfishError(f"{text} is not a finite number")
    return value


def single_values(words: Sequence[str], command: str, instead: str = "scan") -> dict[str, float]:
    settings = parse_settings(words)
    values = values_of(settings)
    if axes := [name for name in settings if name not in values]:
        raise JaxfishError(f"{command} takes one value of {axes[0]}; to vary it, use {instead}")
    return values


def ranges_of(
    words: Sequence[str], option: str, settings: Mapping[str, Setting]
) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, setting in parse_settings(words).items():
        if not isinstance(setting, Range) or setting.points or setting.log:
            raise JaxfishError(f"{option} takes a range with two ends, such as {name}=0:15")
        if name in settings:
            raise JaxfishError(f"{name} is given twice: as a setting, and to {option}")
        ranges[name] = (setting.start, setting.stop)
    return ranges


def bounds_of(words: Sequence[str]) -> str | dict[str, tuple[float, float]] | None:
    """One word for all the states, or ranges whose ends may be infinite."""
    if len(words) == 1 and "=" not in words[0]:
        return words[0]
    bounds = {}
    for name, text in pairs_of(words, "--bounds").items():
        try:
            lower, upper = map(float, text.split(":"))
        except ValueError:
            raise JaxfishError(f"--bounds takes two ends, such as {name}=-inf:100") from None
        bounds[name] = (lower, upper)
    return bounds or None


def levels_of(words: Sequence[str], option: str) -> dict[str, float] | None:
    settings = parse_settings(words)
    for name in settings.keys() - values_of(settings).keys():
        raise JaxfishError(f"{option} takes one value, such as {name}=5")
    return values_of(settings) or None


def number_or_axis(option: str, text: str, length: int = 501) -> float | np.ndarray:
    settings = parse_settings([f"{option}={text}"])
    return (axes_of(settings, {1: length}) | values_of(settings))[option]


def pairs_of(words: Sequence[str], option: str) -> dict[str, str]:
    """Text on both sides of the last =, which no formula holds and a column's name may."""
    pairs: dict[str, str] = {}
    for word in words:
        name, _, text = map(str.strip, unicodedata.normalize("NFC", word).rpartition("="))
        if not (name and text):
            raise JaxfishError(f"{option} takes NAME=VALUE, not {word!r:.80}")
        if name in pairs:
            raise JaxfishError(f"{name} is given twice to {option}")
        pairs[name] = text
    return pairs


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The options that were given, so that the others take a function's own defaults."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
