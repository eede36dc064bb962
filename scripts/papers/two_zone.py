import jaxfish as jf
from papers.record import INTEGRATED, Record, equilibrium, word

TAXES = [12, 13.7, 14.3]  # the chapter does not list its own


def reproduce(record: Record) -> None:
    model, reference = record.model, record.reference
    for number, cost, entry in zip((2, 3), (7.5, 10), reference["published"], strict=True):
        record.heading(f"Figure 5.{number}: c = {cost}")
        found = jf.equilibria(model.set(c=cost))
        record.values("interior", equilibrium(found).state, entry["exact"], entry["published"])
        record.figure(f"figure_5_{number}", jf.simulate(model.set(c=cost), until=20), "series")

    record.heading("Figures 5.4 to 5.6: several taxes")
    paths = jf.simulate(model, {"tau": TAXES}, until=20)
    final = reference["trajectory"]["states"][-1]
    record.values("at time 20, tau = 13.7", paths.state.sel(tau=13.7)[-1], final, rtol=INTEGRATED)
    for number, state in enumerate("xzE", 4):
        record.figure(f"figure_5_{number}", paths, state)
    claims(record)
    noise(record)
    record.approach_path((0, 15))


def claims(record: Record) -> None:
    model, reference = record.model, record.reference
    record.heading("Other statements")
    record.value("the number of equilibria", jf.equilibria(model).n_equilibria, 5, 4)
    trial = jf.global_stability(model, weights=reference["lyapunov"]["chapter_weights"])
    found = "can increase" if word(trial.verdict) == "counterexample" else "decreases"
    record.claim("the Volterra function", "decreases", found, "can increase")
    # The chapter prints no numbers for its singular path or its variances, only formulas.
    for exact in reference["economics"][0]["golden_rule"]:
        points = jf.economics(model, control={"tau": (0, 15)}, discount=exact["delta"])
        stock = points.state.sel(point="golden_rule", variable="x")
        record.value(f"the optimal x at a discount of {exact['delta']}", stock, exact["state"][0])


def noise(record: Record) -> None:
    for number, case in enumerate(record.reference["stochastic"]["cases"], 7):
        record.heading(f"Figure 5.{number}: amplitudes {tuple(case['amplitudes'])}")
        amplitudes = zip(record.model.states, case["amplitudes"], strict=True)
        noisy = record.model.set(**{f"noise_{name}": a for name, a in amplitudes})
        result = jf.noise(noisy, kind="additive", paths=400, until=20, progress=False)
        exact = [row[k] for k, row in enumerate(case["covariance"])]
        record.values("variance", result.covariance.values.diagonal(), exact)
        record.figure(f"figure_5_{number}", result)
