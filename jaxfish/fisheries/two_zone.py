"""Prey in open water and a reserve, with a predator and a landing tax."""

from jaxfish.fisheries.entries import positive, stock
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values


def field(u: Values, p: Values) -> Named:
    x, y, z, E = u
    migration = p.sigma1 * x - p.sigma2 * y
    return {
        "x": p.r1 * x * (1 - x / p.K1) - migration - p.m * x * z - p.q * E * x,
        "y": p.r2 * y * (1 - y / p.K2) + migration,
        "z": p.alpha * z * (1 - z / (p.gamma * x)),
        "E": p.mu * (p.q * (p.p - p.tau) * x - p.c) * E,
    }


def outputs(u: Values, p: Values) -> Named:
    return {"harvest": p.q * u.E * u.x, "rent": (p.p * p.q * u.x - p.c) * u.E}


model = Model(
    field,
    states={
        "x": stock(20, "prey in open water"),
        "y": stock(15, "prey in the reserve"),
        "z": stock(10, "predator"),
        "E": stock(10, "effort"),
    },
    parameters={
        "r1": positive(8, "growth rate in open water"),
        "r2": positive(8, "growth rate in the reserve"),
        "K1": positive(50, "capacity of open water"),
        "K2": positive(20, "capacity of the reserve"),
        "sigma1": positive(0.08, "migration into the reserve"),
        "sigma2": positive(0.1, "migration out of the reserve"),
        "q": positive(0.5, "catchability"),
        "m": positive(0.2, "attack rate"),
        "alpha": positive(5, "predator growth rate"),
        "gamma": positive(0.5, "predators supported per prey"),
        "mu": positive(0.05, "speed of effort response"),
        "p": positive(15, "price"),
        "c": positive(7.5, "cost per unit effort"),
        "tau": positive(13.7, "tax per unit landed", up_to="p"),
    },
    outputs=outputs,
    name="two_zone",
    description="prey in open water and a reserve, with a predator and a landing tax",
    citation=(
        '"A Prey-Predator Fishery Model with Taxation, Optimal Yield and Environmental '
        'Fluctuations", chapter 5 of a thesis. Author, institution and year unknown.'
    ),
)
