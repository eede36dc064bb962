"""The objective and the requirements, from the words that state them."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray
from jaxfish.errors import JaxfishError
from jaxfish.model.expression import Expression, parse
from jaxfish.model.model import Model
from jaxfish.values import formula_text

MAX_FORMULAS = 100  # far above real use; each is traced into every evaluation
_COMPARISON = re.compile("(>=|<=|=>|=<|>|<|\u2265|\u2264)")
_SHARE = re.compile(r"\sin\s{1,9}(\d{1,9}(?:\.\d{1,9})?)\s?%(?: of(?: the)? draws)?\s{0,9}$")


class Requirement(NamedTuple):
    text: str
    larger: Expression
    smaller: Expression
    share: float  # of the draws, in which it must hold

    def slack(self, values: Mapping[str, jax.Array]) -> jax.Array:
        return self.larger(values) - self.smaller(values)


class Goals(NamedTuple):
    """The objective is one formula with a sign, or formulas with targets."""

    formulas: tuple[Expression, ...]
    sign: int  # the cost is this times the objective
    has_targets: bool
    requirements: tuple[Requirement, ...]
    derived: frozenset[str]  # the names they use that are not the model's own

    def objective(self, values: Mapping[str, jax.Array], targets: AnyArray) -> jax.Array:
        """For targets, the sum of the squared relative misses."""
        found = jnp.stack([jnp.asarray(formula(values), float) for formula in self.formulas])
        if not self.has_targets:
            return found[0]
        return jnp.sum(((found - targets) / jnp.where(targets == 0, 1.0, targets)) ** 2)


def noisy_names(model: Model) -> list[str]:
    return ["collapse_probability", *(f"variance_{name}" for name in model.states)]


def read_goals(
    model: Model,
    maximize: str | None,
    minimize: str | None,
    target: Mapping[str, float] | None,
    require: str | Sequence[str],
) -> tuple[Goals, list[float]]:
    """The goals, and the values of the targets."""
    if sum(x is not None for x in (maximize, minimize, target)) != 1:
        raise JaxfishError("give one objective: maximize, minimize or target")
    texts = list(target) if target else [minimize if maximize is None else maximize]
    require = require if isinstance(require, list | tuple) else [formula_text(require, "require")]
    if max(len(texts), len(require)) > MAX_FORMULAS:
        raise JaxfishError(f"there are more than {MAX_FORMULAS} targets or requirements")

    own = [*model.states, *model.outputs, *model.parameters]
    names = [*own, "margin", "npv", "distance", "cycle_distance", *noisy_names(model)]
    formulas = tuple(
        parse(formula_text(text, "the objective"), names, "the objective") for text in texts
    )
    requirements = tuple(r for text in require for r in _requirements(text, names))
    sides = [side for r in requirements for side in (r.larger, r.smaller)]
    derived = frozenset(name for e in (*formulas, *sides) for name in e.names) - set(own)
    targets = list(target.values()) if target else []
    sign = 1 if maximize is None else -1
    return Goals(formulas, sign, bool(target), requirements, derived), targets


def _requirements(text: object, names: Sequence[str]) -> list[Requirement]:
    """One for each comparison, as in 10 <= x <= 20."""
    comparison, share, suffix = formula_text(text, "a requirement"), 1.0, ""
    if found := _SHARE.search(comparison):
        comparison, share = comparison[: found.start()], float(found[1]) / 100
        suffix = f" in {found[1]}%"
        if not 0 < share <= 1:
            raise JaxfishError(f"the requirement {text!r:.80} needs a share above 0%, up to 100%")
    parts = _COMPARISON.split(comparison)
    if not 3 <= len(parts) <= 5:
        raise JaxfishError(
            f'the requirement {text!r:.80} must compare with >= or <=, as in "x >= 12", in quotes'
        )
    sides = [parse(part, names, f"the requirement {text!r:.80}") for part in parts[::2]]
    return [
        Requirement(f"{left.text} >= {right.text}{suffix}", left, right, share)
        if ">" in sign or sign == "\u2265"
        else Requirement(f"{left.text} <= {right.text}{suffix}", right, left, share)
        for (left, right), sign in zip(pairwise(sides), parts[1::2], strict=True)
    ]
