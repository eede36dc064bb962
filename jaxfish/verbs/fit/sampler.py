"""Drawing from a posterior with BlackJAX's No-U-Turn sampler (Hoffman and Gelman 2014).

The chains are the lanes of one kernel. They warm up in windows, after each of which they share one
estimate of the covariance. They then run until the rank-normalised split R-hat and the bulk
effective size (Vehtari et al. 2021) meet their targets.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.devices import find_device
from jaxfish.engine.kernel import Kernel
from jaxfish.errors import JaxfishError
from jaxfish.verbs.fit.state_space import Evidence, StateSpace, explained

CHAINS = 8  # one vector register, so that they cost little more than one
LEAST_SIZE, MOST_R_HAT = 1000, 1.01
_ROUND = 25  # transitions in one call
_WINDOWS = (2, 1, 2, 4, 8, 3)  # in rounds. The last tunes the step alone
_FIRST_DRAWS, MOST_DRAWS = 250, 4000  # of each chain
_HOPELESS = 1.3  # an R-hat that more draws will not mend, once a quarter of the most are drawn
_ACCEPTANCE = 0.9  # above the usual 0.8, since the process error makes a funnel


class Chains(NamedTuple):
    points: np.ndarray  # (chains, draws, coordinates)
    is_divergent: np.ndarray
    r_hat: np.ndarray  # of each quantity with a prior
    effective_size: np.ndarray

    @property
    def are_converged(self) -> np.ndarray:
        return (self.r_hat < MOST_R_HAT) & (self.effective_size >= LEAST_SIZE)


def require_sampler() -> None:
    if not find_spec("blackjax"):
        raise JaxfishError("a posterior needs BlackJAX: install jaxfish's extra 'bayes'")


def sample(
    model: StateSpace,
    evidence: Evidence,
    starts: np.ndarray,
    seed: int,
    device: Device,
    count_step: Callable[[], object],
) -> Chains:
    """`starts` has a column for each chain."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    kernel, random = _kernel(model, device), np.random.default_rng(seed)
    position, metric, step = starts, 0.01 * np.eye(len(starts)), np.full(CHAINS, 0.1)

    def run(rounds: int, is_tuning: bool) -> tuple[np.ndarray, np.ndarray]:
        nonlocal position, step
        with jax.enable_x64(True):
            tuning = jax.tree.map(
                np.asarray, jax.vmap(dual_averaging_adaptation(_ACCEPTANCE)[0])(step)
            )
        parts = []
        for _ in range(rounds):
            count_step()
            seeds = random.integers(2**32, size=CHAINS, dtype=np.uint32)
            shared = (evidence, metric, np.bool_(is_tuning))
            tuning, *part = kernel(position, seeds, tuning, shared=shared)
            position = part[0][-1]
            parts.append(part)
        step = np.exp(tuning.log_step_size_avg) if is_tuning else step
        points, is_divergent = (
            np.moveaxis(np.concatenate(x), -1, 0) for x in zip(*parts, strict=True)
        )
        return points, is_divergent

    for rounds in _WINDOWS[:-1]:
        metric = _covariance(run(rounds, True)[0][:, _ROUND // 2 :], metric)
    run(_WINDOWS[-1], True)
    step = np.minimum(step, np.median(step))
    points, is_divergent = run(_FIRST_DRAWS // _ROUND, False)
    while True:
        chains = Chains(points, is_divergent, *_diagnostics(points[..., : model.n_priors]))
        drawn = points.shape[1]
        is_hopeless = drawn >= MOST_DRAWS / 4 and not chains.r_hat.max() < _HOPELESS
        if chains.are_converged.all() or drawn >= MOST_DRAWS or is_hopeless:
            return chains
        more = run(drawn // _ROUND, False)
        points, is_divergent = (
            np.concatenate(x, axis=1) for x in zip((points, is_divergent), more, strict=True)
        )


def _covariance(points: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Within the chains. With few draws for their dimension, correlations lean on the last."""
    gaps = (points - points.mean(axis=1, keepdims=True)).reshape(-1, len(before))
    own = gaps.T @ gaps / len(gaps)
    ratios = np.sqrt(np.maximum(np.diag(own) / np.diag(before), 1e-4))
    weight = len(gaps) / (len(gaps) + len(before))
    return weight * own + (1 - weight) * before * np.outer(ratios, ratios)


def _diagnostics(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranks are the same for the quantities as for their coordinates."""
    from blackjax.diagnostics import ess_bulk, rhat

    with jax.enable_x64(True), jax.default_device(find_device("cpu")):
        return np.asarray(jax.jit(rhat)(points)), np.asarray(jax.jit(ess_bulk)(points))


@lru_cache(maxsize=8)
def _kernel(model: StateSpace, device: Device) -> Kernel:
    return Kernel(partial(_round, model), device)


def _round(
    model: StateSpace,
    position: jax.Array,
    seed: jax.Array,
    tuning: Any,
    evidence: Evidence,
    metric: jax.Array,
    is_tuning: jax.Array,
) -> Any:
    from blackjax import nuts
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def log_density(point: jax.Array) -> jax.Array:
        return explained(model, evidence, point).log_density

    def transition(carry: Any, key: jax.Array) -> Any:
        state, tuning = carry
        step = jnp.exp(tuning.log_step_size)
        state, info = nuts.build_kernel()(key, state, log_density, step, metric)
        tuned = dual_averaging_adaptation(_ACCEPTANCE)[1](tuning, info.acceptance_rate)
        tuning = jax.tree.map(partial(jnp.where, is_tuning), tuned, tuning)
        return (state, tuning), (state.position, info.is_divergent)

    first = (nuts.init(position, log_density), tuning)
    (_, last), rows = jax.lax.scan(
        transition, first, jax.random.split(jax.random.key(seed), _ROUND)
    )
    return last, *rows
