"""The model two_zone as a user would write it without jaxfish, and an ensemble of its trajectories.

The ensemble is the state at t = 50 from (20, 15, 10, 10), over tau x r1, in float64, at rtol 1e-6
and atol 1e-9. Every contender takes NumPy arrays, and gives one with a row for each cell.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import jaxfish as jf

jax.config.update("jax_enable_x64", True)

START, END, RTOL, ATOL = (20.0, 15.0, 10.0, 10.0), 50.0, 1e-6, 1e-9
FIRST_STEP = 0.01
_CHECKED = 60  # cells


def axes(n: int) -> dict[str, np.ndarray]:
    return {"tau": np.linspace(10, 14, n), "r1": np.linspace(6, 10, n)}


def cells(n: int) -> list[np.ndarray]:
    return [a.ravel() for a in np.meshgrid(*axes(n).values(), indexing="ij")]


def field(u, tau, r1):
    x, y, z, effort = u[0], u[1], u[2], u[3]
    return (
        x * (r1 - 0.08 - 0.5 * effort - 0.02 * r1 * x - 0.2 * z) + 0.1 * y,
        y * (7.9 - 0.4 * y) + 0.08 * x,
        z * (5 - 10 * z / x),
        effort * 0.05 * (0.5 * x * (15 - tau) - 7.5),
    )


def stacked(u, tau, r1):
    return jnp.stack(field(u, tau, r1))


def _by_diffrax(rate: Callable, start, tau, r1):
    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, u, __: rate(u, tau, r1)),
        diffrax.Tsit5(),
        0.0,
        END,
        FIRST_STEP,
        start,
        stepsize_controller=diffrax.PIDController(RTOL, ATOL),
        throw=False,
    ).ys


@jax.jit
@jax.vmap
def plain_diffrax(tau, r1):
    return _by_diffrax(stacked, jnp.array(START), tau, r1)[0]


@jax.jit
@jax.vmap
def diffrax_on_scalars(tau, r1):
    """diffrax at its best: with the state as a tuple, every operation is a vector one."""
    return jnp.concatenate(_by_diffrax(field, START, tau, r1))


def final_states(
    model: jf.Model, grid: dict[str, np.ndarray], end: float = END, device: str = "cpu", **options
) -> np.ndarray:
    result = jf.simulate(
        model, grid, times=[end], rtol=RTOL, atol=ATOL, device=device, progress=False, **options
    )
    return result.state.values.reshape(-1, len(model.states))


class Errors(NamedTuple):
    """Over the cells, of the largest relative error of a state."""

    median: float
    largest: float

    @classmethod
    def between(cls, found: np.ndarray, exact: np.ndarray) -> "Errors":
        errors = abs(found / exact - 1).max(axis=1)
        return cls(float(np.median(errors)), float(errors.max()))


def errors(final: np.ndarray) -> Errors:
    """Of a square ensemble, at a sample of its cells."""
    checked, exact = _reference(round(len(final) ** 0.5))
    return Errors.between(np.asarray(final)[checked], exact)


@cache
def _reference(side: int) -> tuple[np.ndarray, np.ndarray]:
    checked = np.random.default_rng(0).choice(side**2, min(_CHECKED, side**2), replace=False)
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
    solutions = (
        solve_ivp(lambda _, u, *cell: field(u, *cell), (0, END), START, args=cell, **options)
        for cell in zip(*(axis[checked].tolist() for axis in cells(side)), strict=True)
    )
    return checked, np.array([solution.y[:, -1] for solution in solutions])
