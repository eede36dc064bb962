"""The options of `calibrate`, and the checks that involve several of them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import Ranges
from jaxfish.results.draws import Draws
from jaxfish.verbs.calibrate.goals import Goals

MAX_CONTROLS = 20  # screening could not cover a box of more dimensions
MAX_UNKNOWNS = 400  # controls times steps; each is a lane of every gradient
MAX_SLOPES = 50_000_000  # in one round, where they take 400 MB


class Options(NamedTuple):
    """As the verb describes them. `steps` is the schedule's, or 0 for constant controls."""

    control: Ranges
    maximize: str | None
    minimize: str | None
    target: Mapping[str, float] | None
    require: str | Sequence[str]
    discount: float
    until: float | None
    steps: int
    uncertain: Ranges | None
    posterior: Draws | None  # whose least and greatest values are then the uncertain ranges
    draws: int
    terminal_value: bool
    tail: float
    kind: str
    paths: int
    collapse: Mapping[str, float] | None
    starts: int | None
    seed: int

    @property
    def varied(self) -> Ranges:
        return {**self.control, **(self.uncertain or {})}

    @property
    def descents(self) -> int:
        """A schedule or draws make each descent costly."""
        return self.starts or (2 if self.steps or self.uncertain else 8)

    def check_ranges(self, model: Model) -> None:
        _check_ranges(model, self.control, "control")
        if self.uncertain is not None:
            _check_ranges(model, self.uncertain, "uncertain")
            if both := self.control.keys() & self.uncertain.keys():
                raise JaxfishError(f"{min(both)} cannot be both a control and uncertain")

    def check_goals(self, model: Model, goals: Goals) -> None:
        if "collapse_probability" in goals.derived and (self.uncertain or self.steps):
            raise JaxfishError(
                "collapse_probability takes constant controls, and nothing uncertain"
            )
        if self.steps and (stocks := self.control.keys() & model.states.keys()):
            raise JaxfishError(f"{min(stocks)} is an initial value, which cannot follow a schedule")
        if "npv" in goals.derived:
            checks.has_outputs(model, "rent")
            if self.until is None:
                raise JaxfishError("npv needs a horizon: give until")
        elif self.steps:
            raise JaxfishError("a schedule needs npv in its objective")
        if self.tail < 1 and not self.uncertain:
            raise JaxfishError("tail needs something uncertain")
        if not self.uncertain and any(x.share < 1 for x in goals.requirements):
            raise JaxfishError("a requirement for a share of the draws needs something uncertain")
        if self.terminal_value and not ("npv" in goals.derived and self.discount > 0):
            raise JaxfishError("a terminal value needs npv, and a discount above 0")
        self._check_size(len(goals.requirements))

    def recorded(self, goals: Goals, targets: list[float]) -> dict[str, object]:
        """For the result."""
        sense = "minimize" if goals.sign > 0 else "maximize"
        return {
            "control": self.control,
            "objective": "target" if targets else sense,
            "formulas": [formula.text for formula in goals.formulas],
            "targets": targets,
            "require": [requirement.text for requirement in goals.requirements],
            "uncertain": self.uncertain or {},
            "discount": self.discount,
            "until": self.until,
            "schedule": self.steps or None,
            "tail": self.tail,
            "starts": self.descents,
            "seed": self.seed,
        } | {name: True for name in ("posterior", "terminal_value") if getattr(self, name)}

    def _check_size(self, requirements: int) -> None:
        steps, draws = max(self.steps, 1), self.draws if self.uncertain else 1
        if (unknowns := len(self.control) * steps) > MAX_UNKNOWNS:
            raise JaxfishError(f"the schedules have {unknowns} values; the limit is {MAX_UNKNOWNS}")
        if (slopes := draws * self.descents * unknowns * steps * (requirements + 1)) > MAX_SLOPES:
            raise JaxfishError(
                f"each round would need {slopes:,} derivatives; the limit is {MAX_SLOPES:,}. "
                "Use fewer draws, steps or starts"
            )


def _check_ranges(model: Model, ranges: Ranges, what: str) -> None:
    if not 0 < len(ranges) <= MAX_CONTROLS:
        raise JaxfishError(
            f"{what} must give ranges for 1 to {MAX_CONTROLS} names, as in {{'tau': (0, 15)}}"
        )
    checks.grid(model, ranges, reserved=(), initial_values=True)
