"""Gompertz prey beside a marine reserve, fished together with its predator."""

import jax.numpy as jnp

from jaxfish.fisheries.entries import positive, stock
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values


def field(u: Values, p: Values) -> Named:
    x, y, z = u
    migration = p.sigma1 * x - p.sigma2 * y
    return {
        "x": p.r1 * x * jnp.log(p.k1 / x) - migration,
        "y": p.r2 * y * jnp.log(p.k2 / y) + migration - p.alpha * y * z - p.E * p.q2 * y,
        "z": (p.r3 + p.beta * y - p.E * p.q3) * z,
    }


def outputs(u: Values, p: Values) -> Named:
    return {
        "harvest": p.E * (p.q2 * u.y + p.q3 * u.z),
        "rent": (p.p2 * p.q2 * u.y + p.p3 * p.q3 * u.z - p.c) * p.E,
    }


model = Model(
    field,
    states={
        "x": stock(10, "prey in the reserve"),
        "y": stock(10, "prey in open water"),
        "z": stock(10, "predator"),
    },
    parameters={
        "r1": positive(6.09, "growth rate in the reserve"),
        "r2": positive(4.07, "growth rate in open water"),
        "r3": positive(2, "predator growth without prey"),
        "k1": positive(300, "capacity of the reserve"),
        "k2": positive(500, "capacity of open water"),
        "alpha": positive(0.05, "attack rate"),
        "beta": positive(0.005, "conversion rate"),
        "sigma1": positive(0.5, "migration out of the reserve"),
        "sigma2": positive(0, "migration into the reserve"),
        "q2": positive(0.001, "catchability of y"),
        "q3": positive(0.3, "catchability of z"),
        "E": positive(10, "effort"),
        "p2": positive(50, "price of y"),
        "p3": positive(100, "price of z"),
        "c": positive(20, "cost per unit effort"),
    },
    outputs=outputs,
    name="gompertz_reserve",
    description="Gompertz prey beside a marine reserve, fished together with its predator",
    citation=(
        "A paper on the joint harvesting of prey and predator beside a marine reserve, with "
        "Gompertz growth. Title, authors, venue and year unknown."
    ),
)
