"""The best tax schedule of two_zone, and one gradient of its value."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import jaxfish as jf
from benchmarks import two_zone
from benchmarks.timing import best_in_turn

STEPS, DISCOUNT, RTOL, ATOL = 20, 0.05, 1e-8, 1e-10
EDGES = np.linspace(0, two_zone.END, STEPS + 1)
MODEL = jf.load_model("two_zone")


def rates(t, u, tau, exp=np.exp):
    return *two_zone.field(u, tau, 8.0), exp(-DISCOUNT * t) * (7.5 * u[0] - 7.5) * u[3]


def value_by_scipy(taxes: np.ndarray, rtol: float = RTOL) -> float:
    u = (*two_zone.START, 0.0)
    for k, tau in enumerate(taxes):
        u = solve_ivp(rates, EDGES[k : k + 2], u, "LSODA", args=(tau,), rtol=rtol, atol=ATOL).y[
            :, -1
        ]
    return u[-1]


def value_by_diffrax(taxes: jax.Array) -> jax.Array:
    def leg(u, step):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, u, tau: jnp.stack(rates(t, u, tau, jnp.exp))),
            diffrax.Tsit5(),
            *step[:2],
            None,
            u,
            step[2],
            stepsize_controller=diffrax.PIDController(RTOL, ATOL),
        )
        return solution.ys[0], None

    start = jnp.array([*two_zone.START, 0.0])
    return jax.lax.scan(leg, start, (EDGES[:-1], EDGES[1:], taxes))[0][-1]


def value_by_jaxfish(taxes: jax.Array) -> jax.Array:
    return jf.present_value(MODEL, {"tau": taxes}, discount=DISCOUNT, until=two_zone.END)


def schedule_by_scipy() -> np.ndarray:
    """From the model's own tax, with a difference step that clears the solver's noise."""
    start, options = np.full(STEPS, MODEL.parameters["tau"]), {"eps": 1e-5}
    bounds = [(0, 15)] * STEPS
    return minimize(
        lambda x: -value_by_scipy(x), start, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def schedule_by_jaxfish() -> np.ndarray:
    question = {"maximize": "npv", "discount": DISCOUNT, "until": two_zone.END, "schedule": STEPS}
    return jf.calibrate(MODEL, {"tau": (0, 15)}, device="cpu", **question).controls.values[:, 0]


def run() -> None:
    runs = {"SciPy L-BFGS-B, differences": schedule_by_scipy, "jaxfish": schedule_by_jaxfish}
    times = best_in_turn(runs)
    print(f"\n{f'A schedule of {STEPS} steps':38}{'s':>9}{'ratio':>8}{'value, by SciPy':>18}")
    for name, t in times.items():
        value, ratio = value_by_scipy(runs[name](), rtol=1e-12), next(iter(times.values())) / t
        print(f"  {name:36}{t:9.2f}{ratio:8.1f}{value:18.4f}")

    taxes = jnp.full(STEPS, 14.0)
    ours, theirs = (jax.jit(jax.grad(value)) for value in (value_by_jaxfish, value_by_diffrax))
    np.testing.assert_allclose(ours(taxes), theirs(taxes), rtol=1e-3)
    times = best_in_turn({"diffrax": lambda: theirs(taxes), "jaxfish": lambda: ours(taxes)})
    print("One gradient of it: " + ", ".join(f"{k} {t * 1e3:.1f} ms" for k, t in times.items()))
