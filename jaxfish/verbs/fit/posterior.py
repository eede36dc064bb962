"""A Bayesian fit: its priors, its starts, its draws and their summary."""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.memory import require_room
from jaxfish.engine.kernel import Kernel
from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.results.draws import LEVELS
from jaxfish.results.schema import Arrays
from jaxfish.solvers.sampling import even_points
from jaxfish.verbs.fit import sampler
from jaxfish.verbs.fit.predictions import Predictor
from jaxfish.verbs.fit.priors import Family, Prior, Priors, chosen_priors
from jaxfish.verbs.fit.series import Series
from jaxfish.verbs.fit.specification import Specification
from jaxfish.verbs.fit.state_space import Evidence, Explanation, StateSpace, explained
from jaxfish.verbs.fit.sustainable_yield import Yields, fished_stock, yields

MAX_UNKNOWNS = 2000  # states times steps. The sampler holds their covariance, and factors it
_PRIOR_STARTS = 256
_PLAUSIBLE = 10  # in log density below the best start. A chain from further down may never arrive


class Request(NamedTuple):
    process_error: tuple[str, ...]
    priors: Mapping[str, str]

    def check(self, model: Model, wanted: Specification, idle: Collection[str]) -> None:
        sampler.require_sampler()
        for name in self.process_error:
            if name not in model.states:
                raise JaxfishError(f"process error on an {unknown('state', name, model.states)}")
            if name in idle:
                raise JaxfishError(f"{name} stays at zero, so it cannot have process error")
        if self.process_error and model._dynamics.delays:
            raise JaxfishError("process error needs a model without delays; a posterior does not")
        names = self.quantities(wanted)
        if twice := [name for name in wanted.free if names.count(name) > 1]:
            raise JaxfishError(f"{twice[0]} names the size of an error, so rename it in the model")
        limits = dict.fromkeys(names, (-np.inf, np.inf))
        chosen_priors(self.priors, dict.fromkeys(names, Prior.around(1)), limits)

    def quantities(self, wanted: Specification) -> list[str]:
        errors = (f"process_{name}" for name in self.process_error)
        return [*wanted.free, *errors, *(f"sigma_{column}" for column in wanted.observe)]


class Posterior:
    """`sized` are the starting values in the units of the data."""

    def __init__(
        self,
        request: Request,
        wanted: Specification,
        series: Series,
        predictor: Predictor,
        idle: Collection[str],
        sized: np.ndarray,
        device: Device,
    ) -> None:
        self.request, self.wanted, self.series = request, wanted, series
        self.predictor, self.device = predictor, device
        states = predictor.design.structure.dynamics.rates.names
        noisy, still = (tuple(map(states.index, x)) for x in (request.process_error, sorted(idle)))
        self.model = StateSpace(predictor.design, noisy, still, tuple(wanted.lognormal.tolist()))
        if (unknowns := len(noisy) * len(predictor.data.stops)) > MAX_UNKNOWNS:
            raise JaxfishError(
                f"process error makes {unknowns:,} states unknown; the limit is {MAX_UNKNOWNS:,}"
            )
        require_room(
            sampler.MOST_DRAWS * sampler.CHAINS,
            8 * len(series.times) * (len(states) + len(series.observed) + 3),
        )
        self.names, self._scale = (
            request.quantities(wanted),
            np.asarray(predictor.data.scale)[list(noisy)],
        )
        self.priors = self._priors(sized)

    def _priors(self, sized: np.ndarray) -> dict[str, Prior]:
        wanted, defaults, limits = self.wanted, [], []
        for start, lower, upper, is_signed in zip(
            sized, wanted.lower, wanted.upper, wanted.signed, strict=True
        ):
            is_positive = start > 0 and not is_signed
            limits.append((max(lower, 0) if is_positive else lower, upper))
            if np.isfinite(upper - lower):
                defaults.append(Prior(Family.UNIFORM, lower, upper))
            elif is_positive:
                defaults.append(Prior.around(start))
            else:
                defaults.append(Prior(Family.NORMAL, 0, float(f"{10 * abs(start) or 10:.2g}")))
        for is_positive, scale in zip(self.model.is_positive, self._scale, strict=True):
            defaults.append(Prior.around(0.1, 0.5) if is_positive else Prior.around(0.1 * scale, 1))
        for is_lognormal, values in zip(wanted.lognormal, self.series.observed, strict=True):
            defaults.append(
                Prior.around(0.2 * (1 if is_lognormal else np.nanmean(abs(values)) or 1), 1)
            )
        limits += [(0, np.inf)] * (len(defaults) - len(limits))
        ranges = dict(zip(self.names, limits, strict=True))
        return chosen_priors(
            self.request.priors, dict(zip(self.names, defaults, strict=True)), ranges
        )

    def sample(
        self, guesses: np.ndarray, seed: int, count_step: Callable[[], object]
    ) -> tuple[Arrays, list[str]]:
        """From some good estimates, the variables of the result and warnings."""
        priors = Priors.of(list(self.priors.values()))
        self._evidence = Evidence(self.predictor.data, self.series.observed, priors, self._scale)
        starts = self._starts(guesses, seed)
        chains = sampler.sample(self.model, self._evidence, starts, seed, self.device, count_step)
        draws, found = self._explained(chains.points.reshape(-1, len(starts)).T)
        return self._arrays(chains, draws, found), self._warnings(chains, draws.values, found)

    def recorded(self, model: Model) -> dict[str, object]:
        """Numbers are written as text, since JSON has no infinity."""
        read = model._dynamics.needed & model.parameters.keys()
        return {
            "process_error": self.request.process_error,
            "priors": {
                name: [x.family.value, *(str(float(n)) for n in x[1:])]
                for name, x in self.priors.items()
            },
            "default_priors": [name for name in self.names if name not in self.request.priors],
            "in_equations": [name for name in self.wanted.free if name in read],
        }

    def coordinates(self, arrays: Arrays) -> dict[str, np.ndarray]:
        chains, draws = arrays["divergent"].shape
        names = {"quantity": self.names}
        names |= {"ratio": ["stock", "fishing"]} if "kobe" in arrays else {}
        return {"chain": np.arange(chains), "draw": np.arange(draws)} | {
            key: np.array(x) for key, x in names.items()
        }

    def _explained(self, points: np.ndarray) -> tuple[Explanation, Yields | None]:
        return _kernel(self.model, self.device)(points, shared=(self._evidence,))

    def _starts(self, guesses: np.ndarray, seed: int) -> np.ndarray:
        """The likeliest of the guesses and of some draws from the priors, spread apart."""
        free, priors = len(self.wanted.free), list(self.priors.values())
        shares = even_points(_PRIOR_STARTS + len(guesses), len(priors), seed).clip(0.01, 0.99)
        shares[: len(guesses), free:] = 0.5
        values = np.array([prior.quantiles(x) for prior, x in zip(priors, shares.T, strict=True)]).T
        ends = np.array([prior.quantiles(np.array([1e-9, 1 - 1e-9])) for prior in priors[:free]])
        is_inside = (guesses > [x.lower for x in priors[:free]]) & (
            guesses < [x.upper for x in priors[:free]]
        )
        values[: len(guesses), :free] = np.where(is_inside, guesses, guesses.clip(*ends.T))
        points = self._evidence.priors.coordinates(values)
        if self.model.noisy:
            points = np.hstack([points, self._unknown_states(values[:, :free])])
        density = self._explained(points.T)[0].log_density
        if not np.isfinite(density.max()):
            raise JaxfishError(
                "no values that the priors allow were found at which the model can follow the "
                "data: a state leaves its bounds, or the equations fail"
            )
        best = np.argsort(-density)[: sampler.CHAINS]
        starts = points[np.resize(best[density[best] > density.max() - _PLAUSIBLE], sampler.CHAINS)]
        moved = starts + 0.01 * np.random.default_rng(seed).normal(size=starts.shape)
        is_usable = np.isfinite(self._explained(moved.T)[0].log_density)
        return np.where(is_usable, moved.T, starts.T)

    def _unknown_states(self, estimates: np.ndarray) -> np.ndarray:
        """As they would be without error. Where that path fails, they stay at their start."""
        path, stops = self.predictor(estimates).state, np.asarray(self.predictor.data.stops)
        path = np.where(np.isfinite(path).all(axis=(1, 2), keepdims=True), path, path[:, :1])
        rows = np.searchsorted(self.predictor.data.starts, np.arange(len(stops)), "right") - 1
        with jax.enable_x64(True):
            return np.asarray(self.model.scaled(path[:, rows], self._scale)).reshape(len(path), -1)

    def _arrays(self, chains: sampler.Chains, draws: Explanation, found: Yields | None) -> Arrays:
        def bands(values: np.ndarray) -> np.ndarray:
            return np.moveaxis(np.quantile(values, list(LEVELS.values()), axis=-1), 0, -1)

        def by_chain(values: np.ndarray) -> np.ndarray:
            return np.moveaxis(values, -1, 0).reshape(chains.points.shape[:2] + values.shape[:-1])

        series, free = self.series, len(self.wanted.free)
        values, predicted, state = (
            bands(draws.values),
            bands(draws.indices.swapaxes(0, 1)),
            bands(draws.state),
        )
        seen, middle = series.observed.T, predicted[..., 1]
        residual = np.where(self.wanted.lognormal, np.log(seen / middle), seen - middle)
        sigma = values[-len(series.observed) :, 1]
        arrays = {
            "estimate": values[:free, 1],
            "standard_error": draws.values[:free].std(axis=1),
            "correlation": np.atleast_2d(np.corrcoef(draws.values[:free])),
            "observed": seen,
            "predicted": middle,
            "residual": residual,
            "state": state[..., 1],
            "drive": series.drives.T,
            "sigma": sigma,
            "negative_log_likelihood": np.nansum(
                np.log(2 * np.pi * sigma**2) + (residual / sigma) ** 2
            )
            / 2,
            "converged": np.array(chains.are_converged.all(), np.int8),
            "draws": by_chain(draws.values),
            "divergent": chains.is_divergent.astype(np.int8),
            "posterior": values,
            "r_hat": chains.r_hat,
            "ess": chains.effective_size,
            "predicted_band": predicted,
            "state_band": state,
        }
        if found is None or np.isnan(found.msy).any():
            return arrays
        ratios = np.stack([found.stock_ratio, found.fishing_ratio], axis=1)
        return arrays | {
            "msy": bands(found.msy),
            "msy_stock": bands(found.msy_stock),
            "msy_draws": by_chain(found.msy),
            "kobe": bands(ratios),
            "kobe_draws": by_chain(ratios[-1]),
        }

    def _warnings(
        self, chains: sampler.Chains, values: np.ndarray, found: Yields | None
    ) -> list[str]:
        notes, count = [], chains.is_divergent.size
        if failed := [
            name for name, x in zip(self.names, chains.are_converged, strict=True) if not x
        ]:
            notes.append(
                f"the sampler did not converge for {', '.join(failed)}: after {count:,} draws the "
                f"least effective size is {chains.effective_size.min():.0f} and the greatest R-hat "
                f"is {chains.r_hat.max():.3f}. Do not rely on this posterior; tighter priors "
                "may help"
            )
        if divergent := int(chains.is_divergent.sum()):
            notes.append(
                f"{divergent:,} of {count:,} transitions diverged, so the draws may miss a narrow "
                "part of the posterior, such as the edge where the stock collapses"
            )
        priors = zip(self.priors.items(), values, strict=True)
        unmoved = [name for (name, prior), own in priors if prior.is_repeated_by(own)]
        if unmoved:
            notes.append(
                f"the posterior of {', '.join(unmoved)} merely repeats its prior: "
                "the data say little of it"
            )
        if found is not None and 0 < (lacking := int(np.isnan(found.msy).sum())) < count:
            notes.append(f"MSY is left out, since the yield has no maximum in {lacking:,} draws")
        return notes


@lru_cache(maxsize=8)
def _kernel(model: StateSpace, device: Device) -> Kernel:
    def explanation(point: jax.Array, evidence: Evidence) -> Any:
        draw, stock = explained(model, evidence, point), fished_stock(model)
        return draw, None if stock is None else yields(model, evidence, stock, draw)

    return Kernel(explanation, device)
