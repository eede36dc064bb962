"""The types of options. Each knows its form as words, and checks its values.

Python, the command line and studies therefore refuse a wrong value with the same message.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from jaxfish import values
from jaxfish.errors import JaxfishError, unknown
from jaxfish.options import grammar
from jaxfish.values import Interval


class Option:
    """Text that is taken as it is. `metavar` shows its form in the help."""

    has_flag = True
    repeats = False  # whether every use of the flag counts, and not only the last

    def __init__(self, metavar: str = "", help: str = "") -> None:
        self.metavar, self.help = metavar, help

    def parse(self, words: Sequence[str], flag: str) -> object:
        """The value for the function, from the word after each use of the flag."""
        return words[-1]

    def check(self, value: object, name: str) -> object:
        """The value in the form that the verb computes with."""
        return value


class Switch(Option):
    """True if its flag is given."""

    def parse(self, words: Sequence[str], flag: str) -> object:
        return True

    def check(self, value: object, name: str) -> object:
        return bool(value)


class PythonSwitch(Switch):
    has_flag = False


class ForPictures(PythonSwitch):
    """Keeps what only a picture needs. A command turns it on if it writes any file."""


class OnOff(Option):
    def check(self, value: object, name: str) -> bool:
        return values.on_or_off(value, name)


class Number(Option):
    def __init__(
        self, metavar: str, least: float = -math.inf, most: float = math.inf, help: str = ""
    ) -> None:
        super().__init__(metavar, help)
        self.least, self.most = least, most

    def parse(self, words: Sequence[str], flag: str) -> float | str:
        with suppress(ValueError):
            return float(words[-1])
        return words[-1]  # for `check` to refuse

    def check(self, value: object, name: str) -> float:
        return values.number_in(value, name, self.least, self.most)


class Positive(Number):
    def check(self, value: object, name: str) -> float:
        return values.positive(value, name)


class Count(Number):
    def __init__(self, least: int, most: float = math.inf, metavar: str = "N", help: str = ""):
        super().__init__(metavar, least, most, help)

    def check(self, value: object, name: str) -> int:
        return values.whole_number(value, name, int(self.least), self.most)


class Width(Number):
    """That of a picture, in millimetres."""

    COLUMNS: ClassVar = {"single": 90.0, "double": 190.0}
    _RANGE = (50, 500)  # narrower leaves no room beside the labels, and wider fits no page

    def check(self, value: object, name: str) -> float:
        if not isinstance(value, str):
            return values.number_in(value, f"{name} in millimetres", *self._RANGE)
        if value not in self.COLUMNS:
            raise JaxfishError(f"{name} is single, double or millimetres, not {value!r:.80}")
        return self.COLUMNS[value]


class NumberOrAxis(Option):
    """A number, a list or an axis. A range that gives no count gets `length` values."""

    def __init__(self, metavar: str, length: int) -> None:
        super().__init__(metavar)
        self.length = length

    def parse(self, words: Sequence[str], flag: str) -> object:
        from jaxfish.options.axes import axes_of

        (setting,) = grammar.parse_settings([f"{flag}={words[-1]}"]).values()
        if isinstance(setting, float):
            return setting
        return axes_of({flag: setting}, {1: self.length})[flag]


class Choice(Option):
    """One of some words. `what` names them in an error, if the option's name would not do."""

    def __init__(self, *choices: str, what: str = "", help: str = "") -> None:
        super().__init__("|".join(choices), help)
        self.choices, self.what = choices, what

    def check(self, value: object, name: str) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise JaxfishError(unknown(self.what or name, value, self.choices))
        return value


class Formula(Option):
    def __init__(self) -> None:
        super().__init__("FORMULA")

    def check(self, value: object, name: str) -> str:
        return values.formula_text(value, name)


class Texts(Option):
    """One text for each use of the flag."""

    repeats = True

    def parse(self, words: Sequence[str], flag: str) -> object:
        return list(words)


class Words(Texts):
    """In Python, one text or number, or a list of them."""

    def check(self, value: object, name: str) -> list[str]:
        words = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(word, str | Real) for word in words):
            raise JaxfishError(f"{name} must be text or a list of texts, not {value!r:.80}")
        return list(map(str, words))


class Names(Texts):
    """Names with commas between them."""

    def parse(self, words: Sequence[str], flag: str) -> list[str]:
        return [name.strip() for word in words for name in word.split(",") if name.strip()]


class VariableNames(Names):
    def check(self, value: object, name: str) -> list[str]:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, Collection) or not all(isinstance(x, str) for x in names):
            raise JaxfishError(f"{name} must be a list of names of variables, not {value!r:.80}")
        return sorted(set(names))


class Pairs(Texts):
    """A dict of texts, each entry written NAME=TEXT."""

    def parse(self, words: Sequence[str], flag: str) -> object:
        return grammar.pairs_of(words, flag)


class TextPairs(Pairs):
    def check(self, value: object, name: str) -> dict[str, str]:
        if not isinstance(value, Mapping) or not all(isinstance(x, str) for x in value.values()):
            raise JaxfishError(f"{name} must be a dict from names to texts, not {value!r:.80}")
        return dict(value)


class Levels(Texts):
    """A dict of numbers, each entry written NAME=5."""

    def parse(self, words: Sequence[str], flag: str) -> dict[str, float]:
        return grammar.single_values(grammar.parse_settings(words), flag, instead="")

    def check(self, value: object, name: str) -> dict[str, float]:
        if not isinstance(value, Mapping) or not value:
            raise JaxfishError(f"{name} must be a dict such as {{'x': 5}}, not {value!r:.80}")
        return {key: values.number(x, f"the {name} value of {key}") for key, x in value.items()}


class Intervals(Texts):
    """A dict of ranges, each entry written NAME=0:15."""

    def parse(self, words: Sequence[str], flag: str) -> dict[str, Interval]:
        return grammar.intervals_of(grammar.parse_settings(words), flag)

    def check(self, value: object, name: str) -> dict[str, Interval]:
        if not isinstance(value, Mapping):
            raise JaxfishError(
                f"{name} must give ranges by name, as in {{'x': (0, 15)}}, not {value!r:.80}"
            )
        return {key: values.interval(ends, key) for key, ends in value.items()}


class VariedIntervals(Intervals):
    """Ranges of names that the verb varies itself, so that no setting may give them a value."""


class Uncertain(VariedIntervals):
    """Ranges, or a fit with a posterior, which is its path on the command line."""

    def __init__(self, takes_ranges: bool) -> None:
        super().__init__("NAME=LOW:HIGH|FIT.nc" if takes_ranges else "FIT.nc")
        self.takes_ranges = takes_ranges

    def parse(self, words: Sequence[str], flag: str) -> Any:
        if self.takes_ranges and all("=" in word and not self.is_path(word) for word in words):
            return super().parse(words, flag)
        if len(words) > 1:
            raise JaxfishError(f"{flag} takes one saved fit, with nothing beside it")
        return words[0]

    def check(self, value: object, name: str) -> Any:
        if isinstance(value, str | PathLike) or hasattr(value, "data_vars"):
            return value
        if not self.takes_ranges:
            raise JaxfishError(
                f"{name} must be a fit with a posterior, or its path, not {value!r:.80}"
            )
        return super().check(value, name)

    @staticmethod
    def is_path(word: str) -> bool:
        return Path(word).suffix.lower() in (".nc", ".csv", ".zarr")


class SettingIntervals(Intervals):
    """Ranges that a command takes from its settings."""

    has_flag = False


class Bounds(Texts):
    """One word for all the states, or ranges whose ends may be infinite."""

    def parse(self, words: Sequence[str], flag: str) -> str | dict[str, Interval]:
        if len(words) == 1 and "=" not in words[0]:
            return words[0]
        bounds = {}
        for name, text in grammar.pairs_of(words, flag).items():
            try:
                lower, upper = map(float, text.split(":"))
            except ValueError:
                raise JaxfishError(f"{flag} takes two ends, such as {name}=-inf:100") from None
            bounds[name] = (lower, upper)
        return bounds


class Store(Option):
    """The path of a Zarr store. A command takes it from its outputs."""

    has_flag = False

    def check(self, value: object, name: str) -> Path:
        if not isinstance(value, str | PathLike) or Path(value).suffix.lower() != ".zarr":
            raise JaxfishError(f"{name} must be a path that ends in .zarr, not {value!r:.80}")
        return Path(value)
