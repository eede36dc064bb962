"""Kernels that are kept on disk are found without tracing, and never stand for another."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfish as jf
from jaxfish.batch import executables
from jaxfish.batch.grid import Grid
from jaxfish.batch.kernel import Kernel
from jaxfish.solvers.kernels import model_kernels
from jaxfish.solvers.problem import Problem


@pytest.fixture
def traces(tmp_path, monkeypatch):
    seen, lowered = [], Kernel.lowered
    monkeypatch.setattr(executables, "_folders", [tmp_path])
    monkeypatch.setattr(Kernel, "lowered", lambda *x: seen.append(x) or lowered(*x))
    return seen


def rate_at_two(field):
    """With new kernels each time, as in another process."""
    model_kernels.cache_clear()
    model = jf.Model(lambda u, p: {"x": field(u.x)}, {"x": 1}, {})
    problem = Problem(model, Grid({}), jax.devices("cpu")[0])
    return problem.residual(np.full((1, 1), 2.0), np.zeros((2, 1))).rate.item()


def test_the_same_model_is_traced_once(traces):
    assert [rate_at_two(lambda x: 3 * x) for _ in range(2)] == [6, 6]
    assert len(traces) == 1


def test_any_change_makes_another_kernel(traces):
    for factor in (kind(1 + x) for kind in (float, np.array) for x in (2.0**-52, 2.0**-51)):
        assert rate_at_two(lambda x, factor=factor: factor * x) == 2 * factor
    for table in (np.array([1.0, 2.0]), np.array([1.0, 5.0])):
        assert rate_at_two(lambda x, table=table: jnp.sum(x * table)) == 2 * table.sum()
        assert rate_at_two(jax.jit(lambda x, table=table: jnp.sum(x * table))) == 2 * table.sum()


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_entry_is_replaced(traces, tmp_path, kept):
    rate_at_two(jnp.square)
    (entry,) = tmp_path.glob("*.kernel")
    entry.write_bytes(entry.read_bytes()[: int(kept * entry.stat().st_size)])
    assert [rate_at_two(jnp.square) for _ in range(2)] == [4, 4]
    assert len(traces) == 2
