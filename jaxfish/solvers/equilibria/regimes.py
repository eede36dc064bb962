"""A cell's regime: what its stable equilibria are, in a few plain words."""

from enum import IntEnum

import numpy as np

from jaxfish.results.labels import words
from jaxfish.solvers.equilibria.faces import vanishes_on
from jaxfish.solvers.equilibria.root_table import RootTable

SEMI_STABLE = "semi-stable"  # the last regime, after those of the faces


class Regime(IntEnum):
    """The regimes of every model. Those with one stable equilibrium on a face follow them."""

    UNDECIDED = 0
    STABLE = 1
    UNSTABLE = 2
    BISTABLE = 3
    MULTISTABLE = 4
    NO_EQUILIBRIUM = 5
    LINE_OF_EQUILIBRIA = 6
    COLLAPSED = 7


def regime_names(root_table: RootTable) -> tuple[list[str], list[int]]:
    """All regimes' names, and the regime of a cell in which only a given slot is stable."""
    problem, faces = root_table.problem, root_table.faces
    unfished = np.zeros(len(faces), dtype=bool)
    if "harvest" in problem.model.outputs:
        unfished = vanishes_on(
            problem, root_table.grid, faces, problem.model.outputs.index("harvest")
        )
    codes = {name: code for code, name in enumerate(words(Regime))}
    alone = []
    for face, _ in root_table.slots:
        absent = faces.flags(face)
        if absent.all() or not absent.any():
            alone.append(int(Regime.COLLAPSED if absent.all() else Regime.STABLE))
        else:
            name = f"{'unfished' if unfished[face] else 'stable'} ({face_name(root_table, face)})"
            alone.append(codes.setdefault(name, len(codes)))
    return [*codes, SEMI_STABLE], alone


def face_name(root_table: RootTable, face: int) -> str:
    absent = np.array(list(root_table.problem.model.states))[root_table.faces.flags(face)]
    return " = ".join([*absent, "0"]) if absent.size else "interior"
