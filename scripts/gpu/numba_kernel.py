"""The ensemble of two_zone as a hand-written CUDA kernel: one launch, a thread for each cell."""

import math

import numpy as np
from benchmarks.numba_tsit5 import one_trajectory
from numba import cuda

_BLOCK = 128  # threads
_solve = one_trajectory(cuda.jit(device=True, fastmath=True))


@cuda.jit(fastmath=True)
def _kernel(tau, r1, final):
    cell = cuda.grid(1)
    if cell < tau.size:
        u = _solve(tau[cell], r1[cell])
        for i in range(4):
            final[i, cell] = u[i]


def ensemble(tau: np.ndarray, r1: np.ndarray) -> np.ndarray:
    final = cuda.device_array((4, tau.size))
    _kernel[math.ceil(tau.size / _BLOCK), _BLOCK](cuda.to_device(tau), cuda.to_device(r1), final)
    return final.copy_to_host().T
