"""Points that cover a box evenly: a scrambled Sobol sequence (Sobol 1967), and strata from it."""

import numpy as np
import scipy  # its statistics load on first use, and slowly


def even_points(count: int, dimensions: int, seed: int = 0) -> np.ndarray:
    """(count, dimensions) in the unit box: a scrambled Sobol sequence."""
    sequence = scipy.stats.qmc.Sobol(dimensions, seed=seed)
    return sequence.random_base2(int(count - 1).bit_length())[:count]


def strata(count: int, dimensions: int, seed: int) -> np.ndarray:
    """Even points, moved so that each coordinate takes the middle of every stratum once."""
    return (even_points(count, dimensions, seed).argsort(axis=0).argsort(axis=0) + 0.5) / count
