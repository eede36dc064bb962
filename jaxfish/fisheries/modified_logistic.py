"""One stock with a growth exponent, under a landing tax."""

from jaxfish.fisheries.entries import positive, stock
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values


def field(u: Values, p: Values) -> Named:
    x, E = u
    return {
        "x": p.r * x**p.alpha * (1 - x / p.k) - p.q * E * x,
        "E": p.lam * (p.q * (p.p - p.tau) * x - p.c) * E,
    }


def outputs(u: Values, p: Values) -> Named:
    return {"harvest": p.q * u.E * u.x, "rent": (p.p * p.q * u.x - p.c) * u.E}


model = Model(
    field,
    states={
        "x": stock(90, "stock"),
        "E": stock(5e6, "effort"),
    },
    parameters={
        "r": positive(5, "growth coefficient"),
        "k": positive(100, "carrying capacity"),
        "alpha": positive(3.5, "growth exponent"),
        "q": positive(0.01, "catchability"),
        "lam": positive(1, "speed of effort response"),
        "p": positive(30, "price"),
        "c": positive(20, "cost per unit effort"),
        "tau": positive(5, "tax per unit landed", up_to="p"),
    },
    outputs=outputs,
    name="modified_logistic",
    description="one stock with a growth exponent, under a landing tax",
    citation=(
        'Jayjayanti Ray and Tarun Pradhan, "Dynamical behaviour of an exploited fish species '
        'obeying modified logistic growth function with taxation as a control instrument". '
        "Venue and year unknown."
    ),
)
