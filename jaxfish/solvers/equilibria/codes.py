"""The words for equilibria and cells. Their codes are stored in results, so only append."""

import math
from enum import IntEnum

from jaxfish.numerics.stability import UNRESOLVED, Trait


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
    SLIDING = 9  # on a jump of the field, whose two sides cancel
    UNRESOLVED = 10  # the rightmost characteristic roots could not be found


class Degeneracy(IntEnum):
    NONE = 0
    ZERO_EIGENVALUE = 1
    CENTRE = 2
    LINE_OF_EQUILIBRIA = 3
    NO_JACOBIAN = 4
    SEMI_STABLE = 5
    UNRESOLVED_ROOTS = 6


class Status(IntEnum):
    OK = 0
    UNDECIDED = 1  # an equilibrium may or may not attract
    NON_ISOLATED = 2  # the cell has a line or surface of equilibria
    INCOMPLETE = 3  # the search stopped while there may have been more to find
    INVALID = 4  # the field is not finite for these parameters


def kind_of(traits: Trait, on_line: bool) -> Kind:
    turning = Trait.TURNING in traits
    if UNRESOLVED in traits:
        return Kind.UNRESOLVED
    if Trait.SINGULAR in traits:
        return Kind.SINGULAR
    if degeneracy_of(traits, on_line):
        return Kind.NON_HYPERBOLIC
    if Trait.GROWING not in traits:
        return Kind.STABLE_FOCUS if turning else Kind.STABLE_NODE
    if Trait.DECAYING not in traits:
        return Kind.UNSTABLE_FOCUS if turning else Kind.UNSTABLE_NODE
    return Kind.SADDLE_FOCUS if turning else Kind.SADDLE


def degeneracy_of(traits: Trait, on_line: bool) -> Degeneracy:
    if on_line:
        return Degeneracy.LINE_OF_EQUILIBRIA
    if Trait.ATTRACTS | Trait.REPELS in traits:
        return Degeneracy.SEMI_STABLE
    if UNRESOLVED in traits:
        return Degeneracy.UNRESOLVED_ROOTS
    if Trait.SINGULAR in traits:
        return Degeneracy.NO_JACOBIAN
    if Trait.ZERO_EIGENVALUE in traits:
        return Degeneracy.ZERO_EIGENVALUE
    return Degeneracy.CENTRE if Trait.IMAGINARY_PAIR in traits else Degeneracy.NONE


def stability_of(traits: Trait, on_line: bool) -> float:
    """1 if stable, 0 if not, and NaN if nothing decides."""
    if traits & (Trait.GROWING | Trait.REPELS):
        return 0.0
    return math.nan if degeneracy_of(traits, on_line) and Trait.ATTRACTS not in traits else 1.0
