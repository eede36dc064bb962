"""The words for bifurcations. Their codes are stored in results, so only append."""

from enum import IntEnum

import numpy as np

from jaxfish.results.labels import Initials


class Type(Initials):
    """As AUTO and MatCont name them, and SNIC for a saddle-node on an invariant circle."""

    NONE = 0
    LP = 1
    BP = 2
    HB = 3
    LPC = 4
    PD = 5
    NS = 6
    BPC = 7
    CP = 8
    BT = 9
    GH = 10
    ZH = 11
    HH = 12
    HOM = 13
    HET = 14
    SNIC = 15


class Criticality(IntEnum):
    NONE = 0  # also of a Hopf point whose coefficient cannot be told from zero
    SUPER = 1
    SUB = 2


def criticality_of(lyapunov: np.ndarray) -> np.ndarray:
    return np.select([lyapunov < 0, lyapunov > 0], [Criticality.SUPER, Criticality.SUB]).astype(
        np.int8
    )
