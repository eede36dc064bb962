"""Many small matrix games at once: the mixture of columns whose largest row is least.

Each is a linear program, solved by the dual simplex method (Lemke 1954). SciPy's `linprog` takes
about 2 ms to set one up, which is a hundred times the work of solving it here.
"""

import numpy as np

# Of entries of order one. The callers test for excesses not much larger.
_FEASIBLE = 1e-12
_LEAST_PIVOT = 1e-10  # of the largest; a smaller one would make the basis singular
_PIVOTS = 12  # for each column; a game needs about three, unless rounding makes it cycle


def minimax(games: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (games, rows, columns): the mixtures, and for each a lower bound on the game's value.

    The bound is the value itself, unless the pivots ran out.
    """
    count, rows, n = games.shape
    # Each constraint is a row a with a (y, t) <= 0: those of the game, and then y >= 0.
    constraints = np.zeros((count, rows + n, n + 1))
    constraints[:, :rows, :n], constraints[:, :rows, n] = games, -1
    constraints[:, rows:, :n] = -np.eye(n)
    # The first row alone is least at a corner. The basis ends with the equation sum(y) = 1.
    basis = np.tile(np.vstack([-np.eye(n, n + 1), np.append(np.ones(n), 0)]), (count, 1, 1))
    basis[np.arange(count), games[:, 0].argmin(axis=1)] = constraints[:, 0]

    solution, active = np.empty((count, n + 1)), np.arange(count)
    for _ in range(_PIVOTS * n):
        inverse, own = np.linalg.inv(basis), np.arange(len(active))
        solution[active] = inverse[..., n]
        excess = (constraints @ inverse[..., n:])[..., 0]
        worst = excess.argmax(axis=1)
        entering = constraints[own, worst]
        # The constraint leaves whose multiplier is the first to reach zero.
        multipliers, pivots = -inverse[:, n, :n], (entering[:, None] @ inverse)[:, 0, :n]
        usable = pivots > _LEAST_PIVOT * abs(pivots).max(axis=1, keepdims=True)
        ratios = np.where(
            usable, (multipliers.clip(0) + 1e-16) / np.where(usable, pivots, 1), np.inf
        )
        basis[own, ratios.argmin(axis=1)] = entering
        going = (excess[own, worst] > _FEASIBLE) & usable.any(axis=1) & (np.linalg.det(basis) != 0)
        if not going.all():
            active, basis, constraints = active[going], basis[going], constraints[going]
        if not active.size:
            break
    mixtures = solution[:, :n].clip(0)
    return mixtures / mixtures.sum(axis=1, keepdims=True), solution[:, n]
