import numpy as np

import jaxfish as jf
from papers.record import Record, equilibrium, fullest, point, word


def reproduce(record: Record) -> None:
    stated = {entry["what"]: entry for entry in record.reference["published"]}
    for number, table in enumerate(record.reference["published_tables"], 1):
        model = record.model.set(**table["params"])
        record.heading(f"Example and table {number}: alpha = {model.parameters['alpha']:g}")
        last = point(jf.branches(model, {"tau": (0, 25)}), "BP").point_value
        entry = stated[f"example {number} tau_max"]
        record.value("the tax at which fishing stops", last, *entry["exact"], *entry["published"])
        unfished = equilibrium(jf.equilibria(model), "E").state
        for what, entry in stated.items():
            if what.startswith(f"example {number} unfished"):
                record.values(what[10:], unfished, entry["exact"], entry["published"])
        rows(record, model, table)
        grid = {"tau": np.linspace(0, float(last), 400, endpoint=False)}
        record.figure(f"figure_{number}", jf.scan(model, grid))
    claims(record, stated["example 2 r/alpha"])
    record.approach_path((0, 20))


def rows(record: Record, model: jf.Model, table: dict) -> None:
    # The last row of table 2 lies just past the end, where the formula's effort is negative.
    signed = jf.load_model(model.name, bounds={"E": (-1, np.inf)}).set(**table["params"])
    for k, tau in enumerate(table["tau"]):
        found = jf.equilibria((signed if table["exact"]["E"][k] < 0 else model).set(tau=tau))
        fished = found.isel(equilibrium=np.flatnonzero((abs(found.state) > 1e-9).all("variable")))
        x, y, effort = fished.state.squeeze().values
        computed = {"x": x, "y": y, "E": effort, "x+y": x + y}
        for name, printed in table["published"].items():
            exact = table["exact"][name][k]
            record.value(f"tau = {tau}: {name}", computed[name], exact, printed[k], decimals=3)


def claims(record: Record, ratio: dict) -> None:
    model = record.model
    record.heading("Other statements")
    undying = equilibrium(jf.equilibria(model.set(alpha=0.15, s=1e-9)), "E").state[1]
    record.value(
        "r/alpha, the predators as s goes to 0", undying, *ratio["exact"], *ratio["published"]
    )
    for s, tau, exact in ((0.3, 5, "saddle-focus"), (4.5, 5, "stable node")):
        kind = word(equilibrium(jf.equilibria(model.set(s=s, tau=tau)), "E").kind)
        record.claim(f"the unfished point at s = {s}", "stable focus", kind, exact)
    total = fullest(jf.equilibria(model.set(alpha=0.05))).state[:2].sum()
    exact = record.reference["theorem2_counterexample"]["x_plus_y"]
    record.value("x + y at alpha = 0.05", total, exact)
    record.claim(
        "theorem 2 there", "at most k", "above k" if total > 100 else "at most k", "above k"
    )
    weights = [1, "k*alpha/beta", "k*alpha/(a*b*beta*(p - tau))"]
    refuted = word(jf.global_stability(model, weights=weights).verdict) == "counterexample"
    found = "can increase" if refuted else "decreases"
    record.claim("the Volterra function", "decreases", found, "decreases")
