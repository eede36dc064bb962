"""Noisy paths. Each rival takes the longest step at which it is as accurate as jaxfish.

Accuracy is the largest relative bias of the stationary variances. For small noise that follows
exactly from what a method does to the linearisation, with no sampling error.
"""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.optimize import brentq

import jaxfish as jf
from benchmarks import two_zone
from benchmarks.memory import peaks_after
from benchmarks.timing import best_in_turn

PATHS, RIVAL_PATHS, END, TAU, R1 = 16640, 2048, 20.0, 13.7, 8.0
AMPLITUDES = np.array([0.1, 0.1, 0.2, 0.2])
MODEL = jf.load_model("two_zone").set(noise_x=0.1, noise_y=0.1, noise_z=0.2, noise_E=0.2)
REST = jf.noise(MODEL, kind="additive", device="cpu").state.values
JACOBIAN = np.array(jax.jacfwd(lambda u: jnp.stack(two_zone.field(u, TAU, R1)))(REST))
EXACT = np.diag(solve_continuous_lyapunov(JACOBIAN, -np.diag(AMPLITUDES**2)))
ONE = np.eye(4)
# For h times the Jacobian: what a step does to the state, and to the noise.
METHODS = {
    "Euler": lambda z: (ONE + z, ONE),
    "Heun": lambda z: (ONE + z + z @ z / 2, ONE + z / 2),
    "splitting": lambda z: (expm(z), expm(z / 2)),
}


def bias(method: str, h: float) -> float:
    decay, gain = METHODS[method](h * JACOBIAN)
    covariance = solve_discrete_lyapunov(decay, h * (gain * AMPLITUDES**2) @ gain.T)
    return abs(np.diag(covariance) / EXACT - 1).max()


def by_numpy(steps: int) -> np.ndarray:
    random, h = np.random.default_rng(0), END / steps
    state, size = np.repeat(REST[:, None], RIVAL_PATHS, axis=1), AMPLITUDES[:, None] * h**0.5
    for _ in range(steps):
        state += h * np.array(two_zone.field(state, TAU, R1)) + size * random.standard_normal(
            state.shape
        )
    return state.var(axis=1)


def by_diffrax(steps: int, brownian: Callable) -> Callable[[], jax.Array]:
    def path(key):
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda _, u, __: jnp.stack(two_zone.field(u, TAU, R1))),
            diffrax.ControlTerm(lambda *_: jnp.diag(AMPLITUDES), brownian(key)),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1, "throw": False}
        return diffrax.diffeqsolve(terms, diffrax.Heun(), 0, END, END / steps, REST, **options).ys[
            0
        ]

    solve, keys = jax.jit(jax.vmap(path)), jax.random.split(jax.random.key(0), RIVAL_PATHS)
    return lambda: solve(keys).var(axis=0)


def by_jaxfish():
    options = {"paths": PATHS, "until": END, "times": 2, "from_equilibrium": True}
    return jf.noise(MODEL, kind="additive", device="cpu", progress=False, **options)


def run() -> None:
    step = float(by_jaxfish().step)
    allowed = bias("splitting", step)
    euler, heun = (
        round(END / brentq(lambda h, method=method: bias(method, h) - allowed, 1e-5, 0.1))
        for method in ("Euler", "Heun")
    )
    tree = by_diffrax(
        heun, lambda key: diffrax.VirtualBrownianTree(0, END, END / heun / 2, (4,), key)
    )
    unsafe = by_diffrax(heun, lambda key: diffrax.UnsafeBrownianPath((4,), key))
    rows = {
        "diffrax, Heun, VirtualBrownianTree": (tree, heun, RIVAL_PATHS),
        "diffrax, Heun, UnsafeBrownianPath": (unsafe, heun, RIVAL_PATHS),
        "NumPy, Euler-Maruyama": (lambda: by_numpy(euler), euler, RIVAL_PATHS),
        "jaxfish": (lambda: by_jaxfish().path_variance.values[-1], round(END / step), PATHS),
    }
    times = best_in_turn({name: row[0] for name, row in rows.items()})
    print(f"\nnoisy paths of two_zone, at a bias of {allowed:.2%}")
    print(f"  {'':36}{'steps':>7}{'us/path':>9}{'times ours':>12}{'sampled error':>15}")
    for name, (solve, steps, paths) in rows.items():
        each, error = times[name] / paths, abs(solve() / EXACT - 1).max()
        ratio = each * PATHS / times["jaxfish"]
        print(f"  {name:36}{steps:7}{each * 1e6:9.0f}{ratio:12.1f}{error:15.1%}")

    model = "jf.load_model('two_zone').set(noise_x=0.1)"
    call = f"jf.noise({model}, paths=%d, until=%g, times=11, progress=False)"
    few, many, long = peaks_after(call % (8000, 2), call % (400_000, 2), call % (8000, 100))
    print(f"  peak memory: {few:.2f} GB, {many:.2f} with 50 times the paths, {long:.2f} the time")
