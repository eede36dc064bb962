"""The one grammar for values and axes: tau=5, tau=0:12, tau=0:12:500[:log] and tau=1,2,5."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from jaxfish.errors import JaxfishError
from jaxfish.values import Interval


class Range(NamedTuple):
    start: float
    stop: float
    points: int | None
    log: bool

    @property
    def ends(self) -> Interval:
        return self.start, self.stop


Setting = float | list[float] | Range
Varied = Mapping[str, list[float] | Range]  # the settings that are not single values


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


def split_ties(words: Sequence[str], states: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The settings such as B=K, which tie a start to parameters, and the other words."""
    ties, others = {}, []
    for word in words:
        name, _, text = unicodedata.normalize("NFC", word).partition("=")
        is_number = re.fullmatch(r"[-+]?(nan|inf\w*|[\d._]*(e[-+]?\d+)?)", text, re.IGNORECASE)
        if name in states and not is_number and re.search(r"[^\W\d]", text) and ":" not in text:
            if sum(other.partition("=")[0] == word.partition("=")[0] for other in words) > 1:
                raise JaxfishError(f"{name} is given twice")
            if "(" in text or "," not in text:
                ties[name] = text
                continue
        others.append(word)
    return ties, others


def values_of(settings: Mapping[str, Setting]) -> dict[str, float]:
    return {name: value for name, value in settings.items() if isinstance(value, float)}


def varied_of(settings: Mapping[str, Setting]) -> Varied:
    return {name: value for name, value in settings.items() if not isinstance(value, float)}


def single_values(settings: Mapping[str, Setting], taker: str, instead: str) -> dict[str, float]:
    """`taker` is the command or the flag that takes them, and `instead` what can vary one."""
    for name in varied_of(settings):
        advice = f"; to vary it, use {instead}" if instead else ""
        raise JaxfishError(f"{taker} takes one value of {name}{advice}")
    return values_of(settings)


def intervals_of(settings: Mapping[str, Setting], taker: str) -> dict[str, Interval]:
    intervals = {}
    for name, setting in settings.items():
        if not isinstance(setting, Range) or setting.points or setting.log:
            raise JaxfishError(f"{taker} takes a range with two ends, such as {name}=0:15")
        intervals[name] = setting.ends
    return intervals


def without_lists(varied: Varied, taker: str) -> dict[str, Range]:
    ranges = {name: setting for name, setting in varied.items() if isinstance(setting, Range)}
    if lists := varied.keys() - ranges.keys():
        raise JaxfishError(f"{taker} takes a value or a range of {min(lists)}, not a list")
    return ranges


def pairs_of(words: Sequence[str], flag: str) -> dict[str, str]:
    """Text on both sides of the last =, which no formula holds and a column's name may."""
    pairs: dict[str, str] = {}
    for word in words:
        name, _, text = map(str.strip, unicodedata.normalize("NFC", word).rpartition("="))
        if not (name and text):
            raise JaxfishError(f"{flag} takes NAME=VALUE, not {word!r:.80}")
        if name in pairs:
            raise JaxfishError(f"{name} is given twice to {flag}")
        pairs[name] = text
    return pairs


def _setting(text: str) -> Setting:
    if ":" in text:
        return _range(text.split(":"))
    if "," in text:
        return [_number(x) for x in text.removesuffix(",").split(",")]
    return _number(text)


def _range(parts: list[str]) -> Range:
    if log := parts[-1] == "log":
        parts.pop()
    if len(parts) not in (2, 3):
        raise JaxfishError("an axis is START:STOP:COUNT, and may end in :log")
    start, stop, *count = map(_number, parts)
    fewest = 1 if start == stop else 2
    if count and (not count[0].is_integer() or not fewest <= count[0] < 1e18):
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
