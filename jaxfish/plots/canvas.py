"""What a picture is drawn on: a figure of its own, or the axes that a user gave."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from jaxfish.errors import JaxfishError
from jaxfish.plots.styles import Style


class Canvas:
    """A picture takes its panels from here, and leaves the rest for `finishing.py` to lay out."""

    def __init__(self, figure: Figure | SubFigure, style: Style, given: Axes | None = None) -> None:
        self.figure, self.style, self.given = figure, style, given
        self.size = (6.4, 5.2)  # in inches on a screen, with a title and one row of keys
        self.keys: list[Artist] = []  # of the legend
        self.remarks: list[str] = []  # which follow the title, and are kept where it is left out

    def panel(self, rows: int = 1, columns: int = 1, place: int = 1, boxed: bool = False) -> Axes:
        """Unless it is `boxed`, as a map is, it has no top and no right edge."""
        if self.given:
            return self._given(rows * columns, "rectilinear")
        axes = self.figure.add_subplot(rows, columns, place)
        axes.spines[["top", "right"]].set_visible(boxed)
        return axes

    def panel_3d(self) -> Any:
        return self._given(1, "3d") if self.given else self.figure.add_subplot(projection="3d")

    def split(self, rows: int, columns: int, **ratios: Sequence[float]) -> list["Canvas"]:
        """Parts that each have panels of their own. The keys stay with the whole."""
        if rows * columns == 1:
            return [self]
        if self.given:
            self._given(rows * columns, "rectilinear")
        parts = self.figure.subfigures(rows, columns, squeeze=False, **ratios)  # type: ignore[call-overload]
        return [Canvas(part, self.style) for part in parts.flat]

    def _given(self, panels: int, projection: str) -> Axes:
        assert self.given
        if panels > 1:
            raise JaxfishError(
                "this picture has several panels, and ax takes one; "
                "choose one with show=, or one slice of the result with sel"
            )
        if (self.given.name == "3d") != (projection == "3d"):
            needed = 'with projection="3d"' if projection == "3d" else "in two dimensions"
            raise JaxfishError(f"this picture needs axes {needed}")
        return self.given
