"""The stability maps that a capable user would write without jaxfish, in float64.

Each gives every equilibrium and the largest real part of its eigenvalues: of two_zone over
tau x r1, or of twelve_ages.toml over F x H. They are handed a good first guess for each
equilibrium, and jaxfish gets none.

`python baselines.py` prints the time per grid cell of each. Needs jax, diffrax, numba and scipy.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numba
import numpy as np
from benchmarks.timing import best_in_turn
from benchmarks.two_zone import cells, field, stacked
from scipy.optimize import fsolve

GUESSES = np.array([[50.0, 20, 0, 0], [30, 20, 15, 0], [7, 20, 0, 14], [7, 20, 3.5, 12]])
NEWTON_STEPS = 6  # the fewest that bring the whole grid within 1e-9


@jax.jit
@jax.vmap
def map_plain_jax(tau, r1):
    jacobian = jax.jacfwd(stacked)

    def newton(_, u):
        return u - jnp.linalg.solve(jacobian(u, tau, r1), stacked(u, tau, r1))

    def one(guess):
        u = jax.lax.fori_loop(0, NEWTON_STEPS, newton, guess)
        return u, jnp.linalg.eigvals(jacobian(u, tau, r1)).real.max()

    return jax.vmap(one)(jnp.asarray(GUESSES))


_field = numba.njit(field, inline="always", fastmath=True)


@numba.njit(inline="always", fastmath=True)
def _fill_jacobian(a, u, tau, r1):
    x, y, z, effort = u[0], u[1], u[2], u[3]
    a[:] = 0.0
    a[0, 0] = r1 - 0.08 - 0.5 * effort - r1 * x / 25 - 0.2 * z
    a[0, 1], a[0, 2], a[0, 3] = 0.1, -0.2 * x, -0.5 * x
    a[1, 0], a[1, 1] = 0.08, 7.9 - 0.8 * y
    a[2, 0], a[2, 2] = 10 * z * z / (x * x), 5 - 20 * z / x
    a[3, 0], a[3, 3] = effort * 0.025 * (15 - tau), 0.05 * (0.5 * x * (15 - tau) - 7.5)


@numba.njit(inline="always", fastmath=True)
def _solve_in_place(a):
    """Gaussian elimination on the augmented matrix; the solution ends in its last column."""
    for k in range(4):
        pivot = k
        for i in range(k + 1, 4):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        for j in range(k, 5):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        inverse = 1 / a[k, k]
        for j in range(k + 1, 5):
            a[k, j] *= inverse
            for i in range(k + 1, 4):
                a[i, j] -= a[i, k] * a[k, j]
    for i in range(2, -1, -1):
        for j in range(i + 1, 4):
            a[i, 4] -= a[i, j] * a[j, 4]


@numba.njit(nogil=True, fastmath=True)
def _roots_and_jacobians(tau, r1):
    states, jacobians = np.empty((tau.size, 4, 4)), np.empty((tau.size, 4, 4, 5))
    for cell in range(tau.size):
        for k in range(4):
            u, a = states[cell, k], jacobians[cell, k]
            u[:] = GUESSES[k]
            for _ in range(NEWTON_STEPS):
                _fill_jacobian(a, u, tau[cell], r1[cell])
                a[0, 4], a[1, 4], a[2, 4], a[3, 4] = _field(u, tau[cell], r1[cell])
                _solve_in_place(a)
                for i in range(4):
                    u[i] -= a[i, 4]
            _fill_jacobian(a, u, tau[cell], r1[cell])
    return states, jacobians[..., :4]


def map_numba(tau, r1):
    """Threaded, with a hand-derived Jacobian and batched LAPACK eigenvalues."""

    def block(start):
        states, jacobians = _roots_and_jacobians(
            tau[start : start + 2048], r1[start : start + 2048]
        )
        return states, np.linalg.eigvals(jacobians).real.max(axis=-1)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        blocks = list(pool.map(block, range(0, tau.size, 2048)))
    return tuple(np.concatenate(part) for part in zip(*blocks, strict=True))


def map_scipy(tau, r1):
    jacobian = np.empty((4, 5))
    states, abscissa = np.empty((tau.size, 4, 4)), np.empty((tau.size, 4))
    for cell, args in enumerate(zip(tau, r1, strict=True)):
        for k, guess in enumerate(GUESSES):
            states[cell, k] = fsolve(field, guess, args)
            _fill_jacobian.py_func(jacobian, states[cell, k], *args)
            abscissa[cell, k] = np.linalg.eigvals(jacobian[:, :4]).real.max()
    return states, abscissa


_SPAWNING = np.array([0, 0, 0, 0.5, 1, 1.5, 2, 2.4, 2.7, 2.9, 3, 3])
_AGE = np.arange(12)


def ages_axes(n: int) -> dict[str, np.ndarray]:
    return {"F": np.linspace(0, 0.5, n), "H": np.linspace(5e3, 2e4, n)}


def _losses(fishing):
    return (_AGE < 11) + 0.25 + fishing * _AGE / 11


def _ages(a, fishing, half):
    spawners = _SPAWNING @ a
    recruits = 5e4 * spawners**2 / (half**2 + spawners**2)
    return jnp.append(recruits, a[:-1]) - _losses(fishing) * a


@jax.jit
@jax.vmap
def ages_plain_jax(fishing, half):
    """The guesses are no stock, and a small and a large one with the settled age structure."""
    jacobian = jax.jacfwd(_ages)
    structure = jnp.cumprod(1 / _losses(fishing))
    weight = _SPAWNING @ structure
    recruits = jnp.array([0, half**2 / (5e4 * weight**2), 5e4])

    def newton(_, a):
        return a - jnp.linalg.solve(jacobian(a, fishing, half), _ages(a, fishing, half))

    def one(guess):
        a = jax.lax.fori_loop(0, 3, newton, guess)
        return a, jnp.linalg.eigvals(jacobian(a, fishing, half)).real.max()

    return jax.vmap(one)(recruits[:, None] * structure)


def per_cell(baseline: Callable, n: int) -> float:
    grid = cells(n)
    return best_in_turn({"map": lambda: baseline(*grid)})["map"] / n**2


if __name__ == "__main__":
    for baseline, n in [(map_scipy, 24), (map_plain_jax, 256), (map_numba, 256)]:
        print(f"{baseline.__name__:24} {per_cell(baseline, n) * 1e6:9.2f} us per cell")
