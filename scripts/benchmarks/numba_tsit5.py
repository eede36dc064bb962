"""The ensemble of two_zone by a hand-written Tsit5, for the CPU's threads and for a GPU's.

States and slopes are tuples and the stages are written out, so that they all stay in registers.
"""

from collections.abc import Callable

import diffrax
import numba
import numpy as np

from benchmarks.two_zone import ATOL, END, FIRST_STEP, RTOL, START, field

_A2, _A3, _A4, _A5, _A6, _B = (tuple(row.tolist()) for row in diffrax.Tsit5.tableau.a_lower)
_ERROR = tuple(diffrax.Tsit5.tableau.b_error.tolist())
_ZERO = (0.0, 0.0, 0.0, 0.0)


def one_trajectory(jit: Callable) -> Callable:
    """`jit` compiles a function for the CPU or for a GPU."""
    rate = jit(field)

    @jit
    def moved(u, h, weights, slopes):
        x = y = z = effort = 0.0
        for j in range(len(weights)):
            w, k = weights[j], slopes[j]
            x, y, z, effort = x + w * k[0], y + w * k[1], z + w * k[2], effort + w * k[3]
        return u[0] + h * x, u[1] + h * y, u[2] + h * z, u[3] + h * effort

    @jit
    def solve(tau, r1):
        t, h, u = 0.0, FIRST_STEP, START
        k1 = rate(u, tau, r1)
        while t < END:
            h = min(h, END - t)
            k2 = rate(moved(u, h, _A2, (k1,)), tau, r1)
            k3 = rate(moved(u, h, _A3, (k1, k2)), tau, r1)
            k4 = rate(moved(u, h, _A4, (k1, k2, k3)), tau, r1)
            k5 = rate(moved(u, h, _A5, (k1, k2, k3, k4)), tau, r1)
            k6 = rate(moved(u, h, _A6, (k1, k2, k3, k4, k5)), tau, r1)
            trial = moved(u, h, _B, (k1, k2, k3, k4, k5, k6))
            k7 = rate(trial, tau, r1)
            slip = moved(_ZERO, h, _ERROR, (k1, k2, k3, k4, k5, k6, k7))
            square = 1e-30  # the mean square of the error, in units of the tolerance
            for i in range(4):
                share = slip[i] / (ATOL + RTOL * max(abs(u[i]), abs(trial[i])))
                square += 0.25 * share * share
            if square <= 1:
                t, u, k1 = t + h, trial, k7
            # The next step needs few digits, and a power is much cheaper in float32.
            h *= min(5.0, max(0.2, 0.9 * np.float32(square) ** np.float32(-0.1)))
        return u

    return solve


def on_cpu() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    solve = one_trajectory(numba.njit(fastmath=True, error_model="numpy", forceinline=True))

    @numba.njit(parallel=True, fastmath=True)
    def ensemble(tau, r1):
        final = np.empty((tau.size, 4))
        for cell in numba.prange(tau.size):
            final[cell] = solve(tau[cell], r1[cell])
        return final

    return ensemble
