"""Two competing fished prey and their predator, with effort shared between the prey."""

import jax

from jaxfish.fisheries.entries import positive, stock
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values


def field(u: Values, p: Values) -> Named:
    x, y, z = u
    fishing_x, fishing_y = _fishing_mortalities(p)
    return {
        "x": x * (p.lam1 * (1 - x / p.k1) - p.alpha * y - p.beta * z - fishing_x),
        "y": y * (p.lam2 * (1 - y / p.k2) - p.alpha * x - p.gamma * z - fishing_y),
        "z": z * (p.theta1 * p.beta * x + p.theta2 * p.gamma * y - z),
    }


def outputs(u: Values, p: Values) -> Named:
    fishing_x, fishing_y = _fishing_mortalities(p)
    catch_x, catch_y = fishing_x * u.x, fishing_y * u.y
    return {"harvest": catch_x + catch_y, "rent": p.p1 * catch_x + p.p2 * catch_y - p.c * p.E}


def _fishing_mortalities(p: Values) -> tuple[jax.Array, jax.Array]:
    return p.q1 * (p.E / 2 - p.mu), p.q2 * (p.E / 2 + p.mu)


model = Model(
    field,
    states={
        "x": stock(50, "prey 1"),
        "y": stock(50, "prey 2"),
        "z": stock(5, "predator"),
    },
    parameters={
        "lam1": positive(2.09, "growth rate of x"),
        "lam2": positive(2.07, "growth rate of y"),
        "k1": positive(200, "carrying capacity of x"),
        "k2": positive(300, "carrying capacity of y"),
        "alpha": positive(0.001, "competition between the prey"),
        "beta": positive(0.01, "attack rate on x"),
        "gamma": positive(0.02, "attack rate on y"),
        "q1": positive(0.04, "catchability of x"),
        "q2": positive(0.01, "catchability of y"),
        "E": positive(10, "total effort"),
        "mu": {"value": 0.5, "min": "-E/2", "max": "E/2", "meaning": "effort moved from x to y"},
        "theta1": positive(1, "conversion efficiency of x"),
        "theta2": positive(1, "conversion efficiency of y"),
        "p1": positive(2, "price of x"),
        "p2": positive(3, "price of y"),
        "c": positive(50, "cost per unit effort"),
    },
    outputs=outputs,
    name="two_prey",
    description="two competing fished prey and their predator, with effort shared between the prey",
    citation=(
        'Saroj Kumar Chattopadhyay and Sarmita Chattopadhyay, "A Bioeconomic Model of Two '
        'Equally Dominated Prey and one Predator System". Venue and year unknown.'
    ),
)
