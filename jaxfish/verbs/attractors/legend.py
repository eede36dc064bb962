"""The colours and words for attractors."""

import numpy as np
import xarray as xr

from jaxfish.plots.colours import Look, spare_colours
from jaxfish.results.labels import vocabulary, with_names

_KINDS = {
    "equilibrium": "#0072B2",
    "cycle": "#D55E00",
    "torus": "#CC79A7",
    "chaos": "#882255",
    "unbounded": "#332288",
    "undecided": "#a6a6a6",
}
_OTHERS = ("#009E73", "#56B4E9", "#F0E442", "#E69F00", "#88CCAA", "#999933", "#DDCC77")


def outcomes(result: xr.Dataset, prefix: str = "") -> xr.DataArray:
    """The kind of each cell or, with the prefix, of each attractor, and what is lost."""
    return with_names(result[f"{prefix}kind"], result[f"{prefix}collapsed"], "variable")


def looks_of(words: list[str]) -> dict[int, Look]:
    spare = spare_colours(_OTHERS)
    order = sorted(range(len(words)), key=lambda code: words[code] == "undecided")
    return {
        code: Look(word, *([_KINDS[word]] if word in _KINDS else next(spare)))
        for code, word in ((code, words[code]) for code in order)
    }


def coexisting(result: xr.Dataset) -> tuple[xr.DataArray, list[str]]:
    """A code for the set of attractors of each cell, and its words."""
    codes = outcomes(result, "attractor_").transpose(..., "attractor")
    table = np.sort(np.where(result["share"] > 0, codes, -1)).reshape(-1, codes.shape[-1])
    sets, code = np.unique(table, axis=0, return_inverse=True)
    names = np.array(vocabulary(codes))
    words = [" + ".join(names[row[row >= 0]]) or "undecided" for row in sets]
    return result["status"].copy(data=code.reshape(codes.shape[:-1])), words


def descriptions(result: xr.Dataset) -> list[str]:
    """The attractors of one cell, each with where it lies and its share."""
    codes, texts = outcomes(result, "attractor_"), []
    for k in np.flatnonzero(result["share"].to_numpy()):
        one, text = result.isel(attractor=k), vocabulary(codes)[int(codes[k])]
        low, high = (one[f"attractor_{end}"].to_numpy() for end in ("minimum", "maximum"))
        if (shown := np.flatnonzero(np.isfinite(high) & (low != 0))[:1]).size:
            ends = dict.fromkeys(f"{end[shown[0]]:.4g}" for end in (low, high))
            text += f", {one['variable'].to_numpy()[shown[0]]} = {' to '.join(ends)}"
        texts.append(f"{text}: {float(one['share']):.1%}")
    return texts
