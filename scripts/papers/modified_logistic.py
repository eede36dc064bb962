import numpy as np
from matplotlib.figure import Figure

import jaxfish as jf
from papers.record import Record, equilibrium, fullest, point, word


def reproduce(record: Record) -> None:
    growth_curves(record)
    tables(record)
    claims(record)
    record.approach_path((0, 15))


def growth_curves(record: Record) -> None:
    """The paper does not list its exponents."""
    growth = jf.Model(
        lambda u, p: {"x": 0.0},
        {"x": 1},
        {"alpha": 1},
        outputs={"growth": lambda u, p: 5 * u.x**p.alpha * (1 - u.x / 100)},
    )
    record.heading("Figures 1 and 2: growth against the stock")
    for number, exponents in ((1, [0.25, 0.5, 0.75]), (2, [1, 1.25, 1.5])):
        grid = {"alpha": exponents, "x": np.linspace(0, 100, 201)}
        curves = jf.simulate(growth, grid, times=[1], outputs=True).outputs.squeeze()
        axes = Figure((5.5, 4), 200, layout="constrained").add_subplot()
        axes.set(xlabel="stock, $x$", ylabel="growth")
        for alpha, curve in zip(exponents, curves, strict=True):
            axes.plot(curve.x, curve, label=rf"$\alpha$ = {alpha}")
            record.value(f"at x = 50, alpha = {alpha}", curve.sel(x=50), 2.5 * 50**alpha)
        axes.legend(frameon=False)
        record.figure(f"figure_{number}", axes.figure)


def tables(record: Record) -> None:
    for number, table in enumerate(record.reference["published_tables"], 3):
        model = record.model.set(**table["params"])
        record.heading(f"Table {table['name']}: alpha = {model.parameters['alpha']:g}")
        if table["name"] == "II":
            last = point(jf.branches(model, {"tau": (0, 12)}), "BP").point_value
            record.value("the last tax, at which fishing stops", last, 10, 100)
        found = jf.equilibria(model, {"tau": table["tau"]})
        for k, tau in enumerate(table["tau"]):
            exact, printed = ([table[x][name][k] for name in "xE"] for x in ("exact", "published"))
            record.values(
                f"tau = {tau}", fullest(found.isel(tau=k)).state, exact, printed, decimals=2
            )
        grid = {"tau": np.linspace(0, 10, 400), "alpha": [model.parameters["alpha"]]}
        record.figure(f"figure_{number}", jf.scan(model, grid))


def claims(record: Record) -> None:
    model = record.model
    record.heading("Stability")
    closed = equilibrium(jf.equilibria(model.set(tau=10)), "E")
    record.claim("(100, 0) at tau = 10", "unstable", word(closed.kind), "non-hyperbolic")
    hopf = point(jf.branches(model, {"tau": (0, 12)}), "HB")
    record.value("the Hopf tax", hopf.point_value, 2)
    weakly = {"super": "weakly stable", "sub": "unstable"}[word(hopf.criticality)]
    record.claim("the fished equilibrium at tau = 2", "unstable", weakly, "weakly stable")
    local = word(jf.scan(model.set(tau=1)).regime)
    record.claim("the fished equilibrium at tau = 1", "globally stable", local, "unstable")
    for alpha, exact in ((1, "decreases"), (3.5, "can increase")):
        trial = jf.global_stability(model.set(alpha=alpha), weights=[1, "1/(lam*(p - tau))"])
        found = "can increase" if word(trial.verdict) == "counterexample" else "decreases"
        record.claim(f"the Volterra function at alpha = {alpha}", "decreases", found, exact)
