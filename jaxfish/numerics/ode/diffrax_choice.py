"""Choosing a solver of diffrax, and refusing one that does not suit the equations."""

import inspect
import re
from typing import Any, NamedTuple, TypeAlias, get_origin

import diffrax

from jaxfish.errors import JaxfishError, unknown

Solver: TypeAlias = diffrax.AbstractSolver[Any]

_BY_NAME = {
    name: thing
    for name, thing in vars(diffrax).items()
    if inspect.isclass(thing)
    and issubclass(thing, diffrax.AbstractSolver)
    and not name.startswith("Abstract")
}
_FOR_MOMENTA = (diffrax.SemiImplicitEuler, diffrax.AbstractFosterLangevinSRK)


class Method(NamedTuple):
    """A solver with what is fixed when it is compiled."""

    solver: Solver
    step: float | None  # the longest one, or the fixed one if the solver has no error estimate
    max_steps: int


def ode_method(given: object, step: float | None, max_steps: int) -> Method:
    solver = _solver(given)
    if not (takes_one_term(solver) or is_implicit_explicit(solver)):
        raise JaxfishError(f"{name_of(solver)} solves only equations with noise; give it to noise")
    if step is None and not is_adaptive(solver):
        raise JaxfishError(f"{name_of(solver)} has no error estimate, so it needs a fixed step")
    return Method(solver, step, max_steps)


def sde_solver(given: object, additive: bool) -> Solver:
    """The noise is Ito. If it is additive, the Stratonovich solution is the same."""
    solver = _solver(given)
    if isinstance(_innermost(solver), diffrax.AbstractItoSolver):
        return solver
    if not isinstance(_innermost(solver), diffrax.AbstractStratonovichSolver):
        raise JaxfishError(f"{name_of(solver)} is not a solver for equations with noise")
    if not additive:
        raise JaxfishError(
            f"{name_of(solver)} converges to the Stratonovich solution, and this noise is Ito, so "
            "it would change the model. Use Euler or ItoMilstein, or additive noise"
        )
    return solver


def name_of(solver: Solver) -> str:
    """With its settings, if they are not the default ones, so that a store can tell them apart."""
    name = type(solver).__name__
    is_plain = name in _BY_NAME and not isinstance(solver, diffrax.AbstractWrappedSolver)
    if is_plain and repr(solver) == repr(_BY_NAME[name]()):
        return name
    return re.sub(r" at 0x\w+", "", " ".join(repr(solver).split()))


def is_adaptive(solver: Solver) -> bool:
    return isinstance(solver, diffrax.AbstractAdaptiveSolver)


def is_implicit(solver: Solver) -> bool:
    return isinstance(_innermost(solver), diffrax.AbstractImplicitSolver)


def is_implicit_explicit(solver: Solver) -> bool:
    """Whether it takes the field in two parts, the second of which it treats implicitly."""
    return is_implicit(solver) and not takes_one_term(solver)


def takes_one_term(solver: Solver) -> bool:
    return (get_origin(solver.term_structure) or solver.term_structure) is diffrax.AbstractTerm


def _innermost(solver: Solver) -> Solver:
    while isinstance(solver, diffrax.AbstractWrappedSolver):
        solver = solver.solver
    return solver


def _solver(given: object) -> Solver:
    """From an instance, a class, or a name in any letter case."""
    if isinstance(given, str):
        named = {name.casefold(): thing for name, thing in _BY_NAME.items()}
        if given.casefold() not in named:
            raise JaxfishError(unknown("diffrax solver", given, _BY_NAME))
        given = named[given.casefold()]
    if inspect.isclass(given) and issubclass(given, diffrax.AbstractSolver):
        name = given.__name__
        try:
            given = given()
        except TypeError:
            raise JaxfishError(
                f"{name} needs arguments, so make it in Python and pass the object"
            ) from None
    if not isinstance(given, diffrax.AbstractSolver):
        raise JaxfishError(f"solver must be a diffrax solver or its name, not {given!r:.80}")
    if isinstance(_innermost(given), _FOR_MOMENTA):
        raise JaxfishError(
            f"{name_of(given)} needs the states in pairs of position and velocity, which a model "
            "does not declare"
        )
    return given
