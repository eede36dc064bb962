"""Prey and a fished predator, with investment in effort and a landing tax."""

from jaxfish.fisheries.entries import positive, stock
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values


def field(u: Values, p: Values) -> Named:
    x, y, E = u
    return {
        "x": p.r * x * (1 - x / p.k) - p.alpha * x * y,
        "y": p.beta * x * y / p.k - p.s * y - p.q * E * y,
        "E": (p.a * p.b * (p.q * (p.p - p.tau) * y - p.c) - p.d) * E,
    }


def outputs(u: Values, p: Values) -> Named:
    return {"harvest": p.q * u.E * u.y, "rent": (p.p * p.q * u.y - p.c) * u.E}


model = Model(
    field,
    states={
        "x": stock(50, "prey"),
        "y": stock(50, "predator"),
        "E": stock(100, "effort"),
    },
    parameters={
        "r": positive(10, "prey growth rate"),
        "k": positive(100, "prey carrying capacity"),
        "alpha": positive(0.1, "attack rate"),
        "beta": positive(5, "predator birth rate at x = k"),
        "s": positive(0.3, "predator death rate"),
        "q": positive(0.01, "catchability"),
        "a": positive(0.7, "effort per unit capital", up_to=1),
        "b": positive(0.8, "share of rent invested", up_to=1),
        "d": positive(0.2, "depreciation"),
        "c": positive(20, "cost per unit effort"),
        "p": positive(40, "price"),
        "tau": positive(5, "tax per unit landed", up_to="p"),
    },
    outputs=outputs,
    name="selective_predator",
    description="prey and a fished predator, with investment in effort and a landing tax",
    citation=(
        'Tarun Pradhan, "Regulation of Selective Harvesting of A Prey-Predator Fishery With Low'
        ' Predator Density: A Capital Theoretic Analysis", International Journal of Innovative '
        "Research in Science, Engineering and Technology 6(7), July 2017."
    ),
)
