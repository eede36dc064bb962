"""The two looks of a picture: one for a screen, and one for a journal's page."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxfish.plots.colours import SERIES, Look, lightness, with_lightness

# LaTeX would run a user's text as code. Matplotlib's own mathematics sees only what we mark.
PLAIN_TEXT: dict[Any, Any] = {"text.usetex": False, "text.parse_math": True}
_RC = PLAIN_TEXT | {
    "font.size": 10,
    "axes.titlesize": "medium",
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "figure.titlesize": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    # TrueType fonts are embedded as text. Many publishers refuse Matplotlib's default, Type 3.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "path",
}
_JOURNAL_RC = _RC | {
    # Matplotlib ships these, so the picture is the same on every machine. STIX suits Times.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "figure.titlesize": 9,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.4,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.5 for axis in "xy"},
}
_DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.3)), (0, (5, 1.4, 1, 1.4)), (0, (8, 2)))
_MARKERS = "os^Dv<>p"
_HATCHES = ("", "...", "\\\\\\\\", "||||")  # none of which marks a doubt or an instability
# In CIE lightness: fills leave black lines visible, and dots show on white paper.
_FILLS, _PALE_FILLS, _DOTS = (48.0, 96.0), (70.0, 96.0), (15.0, 76.0)
_LEAST_STEP = 12.0  # between two greys that a printer keeps apart


class Style(NamedTuple):
    rc: dict[Any, Any]
    dpi: int
    for_print: bool  # nothing may then rest on colour alone, and a caption replaces the title
    weight: float = 1.0  # a factor on the widths of lines and the sizes of markers

    def line(self, k: int) -> dict[str, Any]:
        """The look of the k-th of several lines."""
        dash = k if self.for_print else k // len(SERIES)
        return {"color": SERIES[k % len(SERIES)], "linestyle": _DASHES[dash % len(_DASHES)]}

    def markers(self, k: int) -> dict[str, Any]:
        """What tells the k-th line from others, where its dashes already say something else."""
        if not self.for_print:
            return {}
        # Each starts at another place, so that lines which coincide show all their markers.
        spacing = (0.03 + 0.037 * (k % 4), 0.15)
        return {"marker": _MARKERS[k % len(_MARKERS)], "markevery": spacing, "markersize": 5}

    def fills(self, looks: Mapping[int, Look], pale: bool = False) -> dict[int, Look]:
        return self._spread(looks, *(_PALE_FILLS if pale else _FILLS))

    def dots(self, looks: Mapping[int, Look]) -> dict[int, Look]:
        return self._spread(looks, *_DOTS)

    def _spread(
        self, looks: Mapping[int, Look], darkest: float, lightest: float
    ) -> dict[int, Look]:
        """For print, the colours keep their hues and are spread evenly from light to dark."""
        if not self.for_print:
            return dict(looks)
        levels = min(len(looks), 1 + int((lightest - darkest) / _LEAST_STEP))
        ladder = (
            np.linspace(lightest, darkest, levels) if levels > 1 else [(lightest + darkest) / 2]
        )
        ranked = sorted(looks, key=lambda code: -lightness(looks[code].colour))
        spread = {
            code: looks[code]._replace(
                colour=with_lightness(looks[code].colour, ladder[rank % levels]),
                hatch=_HATCHES[rank // levels % len(_HATCHES)],
            )
            for rank, code in enumerate(ranked)
        }
        return {code: spread[code] for code in looks}


STYLES = {
    "screen": Style(_RC, dpi=200, for_print=False),  # a map is then about 1,200 pixels wide
    "journal": Style(_JOURNAL_RC, dpi=600, for_print=True, weight=0.72),
}
