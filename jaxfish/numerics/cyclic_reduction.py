"""A closed chain of linear equations with a dense border, solved by cyclic reduction.

Each round joins the links of the chain in pairs, and eliminates the point between them with partial
pivoting (Doedel et al. 1991). So all links of all lanes are worked on at once. The number of links
is a power of two.
"""

import numpy as np

from jaxfish.numerics.backends import (
    Either,
    eliminated,
    multiplied,
    namespace,
    rolled,
    solved,
)

_DENSE = 64  # so few unknowns LAPACK solves for in less time than NumPy takes over a round


def solve_chain(
    transfer: Either, pushes: Either, border: Either, corner: Either, free: int
) -> tuple[Either, Either]:
    """Solve `x[k + 1] = transfer[k] x[k] + pushes[k] s` and `sum(border[k] x[k]) + corner s = e`.

    Matrices are the first two axes, and then come the links and the lanes. There are 1 + `free`
    solutions. In the first, the last entry of s is 1 and e is zero. In the others that entry is
    zero, and e picks out each of the last `free` rows of the border in turn.

    Returns x as (rows, solutions, links, lanes), and s as (rows, solutions, lanes).
    """
    xp, n = namespace(transfer), len(transfer)
    behind = xp.broadcast_to(-np.eye(n)[..., None, None], transfer.shape)
    links, rounds = xp.concatenate([transfer, behind, pushes], axis=1), []
    while links.shape[2] > max(_DENSE // n if xp is np else 1, 1):
        middles, links = _joined(links[:, :, ::2], links[:, :, 1::2])
        passed = multiplied(border[:, :, 1::2], middles)
        border = border[:, :, ::2] - passed[:, :n] - rolled(passed[:, n : 2 * n], 1, 2)
        corner = corner - passed[:, 2 * n :].sum(axis=2)
        rounds.append(middles)

    last, count = _whole(links, border, corner), links.shape[2]
    picks = np.eye(len(last), 1 + free, 1 + free - len(last))
    picks[:, 0] = 0
    constant = np.eye(1, 1 + free)[..., None]
    answer = solved(last[:, :-1], picks[..., None] - last[:, -1:] * constant, pivoting=True)
    points = xp.moveaxis(answer[: n * count].reshape(n, count, *answer.shape[1:]), 1, 2)
    scalars = xp.concatenate([answer[n * count :], xp.broadcast_to(constant, answer[:1].shape)])
    for middles in reversed(rounds):
        shared = xp.broadcast_to(scalars[:, :, None], (len(scalars), *points.shape[1:]))
        between = -multiplied(middles, xp.concatenate([points, rolled(points, -1, 2), shared]))
        points = xp.stack([points, between], axis=3).reshape(n, 1 + free, -1, points.shape[-1])
    return points, scalars


def _whole(links: Either, border: Either, corner: Either) -> Either:
    """All the equations as one matrix, with the columns for s last."""
    xp, (n, _, count, lanes) = namespace(links), links.shape
    own, following = (np.roll(np.eye(count), k, axis=1)[:, None, :, None] for k in (0, 1))
    links = xp.moveaxis(links, 2, 1)
    chain = links[:, :, :n, None] * own + links[:, :, n : 2 * n, None] * following
    upper = (
        chain.reshape(n * count, n * count, lanes),
        links[:, :, 2 * n :].reshape(n * count, -1, lanes),
    )
    lower = border.reshape(len(border), n * count, lanes), corner
    return xp.concatenate([xp.concatenate(upper, axis=1), xp.concatenate(lower, axis=1)])


def _joined(first: Either, second: Either) -> tuple[Either, Either]:
    """Minus the point that two links share, and one link for both.

    The columns of each are for its first point, its last point, and s.
    """
    xp, n = namespace(first), len(first)
    zero = xp.zeros_like(first[:, :n])
    upper = xp.concatenate([first[:, n : 2 * n], first[:, :n], zero, first[:, 2 * n :]], axis=1)
    lower = xp.concatenate([second[:, :n], zero, second[:, n:]], axis=1)
    rows = eliminated((xp.concatenate([upper, lower])), n, pivoting=True)
    return rows[:n], rows[n:]
