"""The words for equilibria and cells. Their codes are stored in results, so only append."""

from enum import IntEnum


class Kind(IntEnum):
    NONE = 0
    STABLE_NODE = 1
    STABLE_FOCUS = 2
    UNSTABLE_NODE = 3
    UNSTABLE_FOCUS = 4
    SADDLE = 5
    SADDLE_FOCUS = 6
    NON_HYPERBOLIC = 7
    SINGULAR = 8


class Degeneracy(IntEnum):
    NONE = 0
    ZERO_EIGENVALUE = 1
    CENTRE = 2
    LINE_OF_EQUILIBRIA = 3
    NO_JACOBIAN = 4


class Status(IntEnum):
    OK = 0
    UNDECIDED = 1  # an equilibrium may or may not attract
    NON_ISOLATED = 2  # the cell has a line or surface of equilibria
    INCOMPLETE = 3  # the search stopped while there may have been more to find
    INVALID = 4  # the field is not finite for these parameters


FAILED = (Status.INCOMPLETE, Status.INVALID)


def words(codes: type[IntEnum]) -> list[str]:
    spaced = (code.name.lower().replace("_", " ") for code in codes)
    return [word.replace("non ", "non-").replace("saddle ", "saddle-") for word in spaced]
