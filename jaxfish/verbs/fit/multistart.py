"""Screening many starts, in the model's units and in the data's, and descending from the best."""

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.solvers.sampling import even_points
from jaxfish.verbs.fit.levenberg_marquardt import Ends, descend
from jaxfish.verbs.fit.likelihood import Likelihood
from jaxfish.verbs.fit.units import Units

_SCREENED_PER_START = 16  # a point costs one prediction, and a descent up to 150
_SPREADS = (0.3, 0.7, 1.2, 2.0, 3.0)  # in logarithms, taken in turn
# In logarithms. How hard a catch presses on its stock is known only to a decade.
_DRIVE_SPREAD = 2.5


def multistart(
    likelihood: Likelihood, given: np.ndarray, units: Units, starts: int, seed: int
) -> Ends:
    """The ends of the descents, the best first. One start is the given values alone."""
    coordinates, free = likelihood.coordinates, len(given)
    count, (low, high) = starts * _SCREENED_PER_START, coordinates.box
    noise = 2 * even_points(count, free + units.by_drive.shape[1], seed) - 1
    noise[:2] = 0
    shifts = units.shift + _DRIVE_SPREAD * noise[:, free:] @ units.by_drive.T
    shifts[::3] = 0
    points = coordinates.of(given * np.exp(shifts))
    points = points + np.resize(_SPREADS, count)[:, None] * noise[:, :free]
    # Folded back, so that a narrow range is filled and not only its ends.
    width = np.where(high - low < np.inf, high - low, 0)
    points = np.where(
        (points < low) | (points > high), low + width * (noise[:, :free] + 1) / 2, points
    )
    points = np.where(np.isfinite(points), points, high).clip(low, high)[
        : count if starts > 1 else 1
    ]

    likelihood.predictor.allow_for(coordinates.estimates(points[:16]))
    misfit = likelihood(points)
    rankings = np.argsort([misfit.cost, likelihood.shape_cost(misfit)], axis=1).T.ravel()
    chosen = [k for k in dict.fromkeys([0, *rankings]) if misfit.cost[k] < np.inf][:starts]
    if not chosen:
        raise JaxfishError(
            "from every start tried, a state is driven out of its bounds, the equations fail, or a "
            "lognormal index is predicted to be zero or less; check the starting and fixed values"
        )
    ends = descend(likelihood, points[chosen], rounds=150)
    ends = Ends(*(column[np.argsort(ends.cost)] for column in ends))
    for column, polished in zip(ends, descend(likelihood, ends.x[:1], rounds=500), strict=True):
        column[:1] = polished
    return ends
