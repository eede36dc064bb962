import gc
import logging
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import equinox
import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
import scipy.special
from jax import lax
from oracle import by_engine, lowered

from jaxfish.batch.executor import Executor
from jaxfish.engine import cpu
from jaxfish.engine.kernel import Kernel

CPU = jax.devices("cpu")[0]


class Pair(NamedTuple):
    nest: list
    flag: jax.Array


@pytest.mark.parametrize("count", [0, 1, 3, 4, 9, 1000])
def test_trees_go_in_and_out_with_their_lanes_last(count):
    def function(given, scale):
        x, y = given["v"]
        return Pair([[x * scale, y], [np.float64(0), given["k"] + x]], x > y)

    # Neither the rows nor the lanes of this lie side by side.
    v, k = np.random.default_rng(0).normal(size=(count, 5)).T[::4], np.arange(count, dtype=np.int32)
    found = Kernel(function, CPU)({"v": v, "k": k}, shared=[3.0])
    np.testing.assert_array_equal(found.nest, [[3 * v[0], v[1]], [0 * k, k + v[0]]])
    np.testing.assert_array_equal(found.flag, v[0] > v[1])


def test_other_values_and_other_counts_need_no_compiling():
    traces = []
    kernel = Kernel(lambda x, a: traces.append(1) or a * x, CPU)
    for count, a in ((1, 2.0), (7, 3.0), (5000, -1.0)):
        np.testing.assert_array_equal(kernel(np.ones(count), shared=[a]), np.full(count, a))
    assert len(traces) == 1
    assert gc.isenabled()


def test_arguments_must_have_the_same_lanes():
    with pytest.raises(ValueError, match="3 lanes, and also 2"):
        Kernel(jnp.add, CPU)(np.ones(3), np.ones(2))


def test_single_precision():
    found = Kernel(lambda x: jnp.exp(x) + 1e-9, CPU, single=True)(np.array([0.0, 1.0]))
    np.testing.assert_array_equal(found, np.float32([1, np.e]))


def test_what_the_engine_lacks_runs_under_vmap(caplog):
    x = np.linspace(0.1, 9, 3000).reshape(2, -1)
    with caplog.at_level(logging.INFO, "jaxfish.engine"):
        found = Kernel(lambda x, a: lax.digamma(a * x), CPU)(x, shared=[2.0])
    np.testing.assert_allclose(found, scipy.special.digamma(2 * x), atol=1e-13)
    assert "lacks digamma" in caplog.text


def test_a_check_that_calls_the_host_costs_nothing_until_it_fails(caplog):
    kernel = Kernel(lambda x: 2 * equinox.error_if(x, x < 0, "a negative stock"), CPU)
    with caplog.at_level(logging.INFO, "jaxfish.engine"):
        np.testing.assert_array_equal(kernel(np.arange(9.0)), 2 * np.arange(9))
    assert not caplog.text
    with pytest.raises(Exception, match="a negative stock"):
        kernel(np.arange(7.0, -2, -1))


def test_a_branch_that_no_lane_takes_is_not_run():
    def endless(x):
        return lax.while_loop(lambda y: y > 0, lambda y: y + 1, jnp.abs(x))

    kernel = Kernel(lambda x: lax.cond(x > 0, jnp.negative, endless, x), CPU)
    np.testing.assert_array_equal(kernel(np.array([1.0, 0, 3, 4, 5])), [-1, 0, -3, -4, -5])


def test_threads_share_one_kernel():
    kernel = Kernel(lambda x: jnp.sort(x * jnp.cos(jnp.arange(50.0)))[-1], CPU)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: kernel(np.full(500, float(k))), range(16)))
    np.testing.assert_array_equal(found, np.arange(16.0).repeat(500).reshape(16, -1))


def test_code_that_is_compiled_with_no_effort_gives_the_same_bits(monkeypatch):
    def function(x, table):
        x = lax.while_loop(lambda y: y < 9, lambda y: jnp.exp(y) * 0.3 + y**1.5, x)
        return jnp.tanh(table @ table * x) + table[x.astype(int) % 50]

    arrays = np.random.default_rng(0).uniform(0.1, 1, (51, 37))
    (careful,) = by_engine(function, arrays[0], arrays[1:] / 50)
    monkeypatch.setattr(cpu, "_LONGEST_RUN", 0)
    np.testing.assert_array_equal(by_engine(function, arrays[0], arrays[1:] / 50)[0], careful)


def _weeks_of_work():
    kernel = Kernel(lambda x: lax.fori_loop(0, 10**6, lambda _, y: jnp.exp(-y), x), CPU)
    kernel(np.ones(1))
    return lambda *_: kernel(np.ones(10**7))


@pytest.mark.parametrize("tasks", [1, 4])
def test_an_interrupt_ends_a_long_call(ctrl_c, tasks):
    work = _weeks_of_work()
    main = threading.main_thread().ident
    threading.Timer(0.2, signal.pthread_kill, (main, signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt), Executor("cpu", progress=False) as executor:
        executor.map(work, range(tasks), "waiting")


@pytest.mark.parametrize(
    ("triple", "name", "width", "register"),
    [
        ("x86_64-unknown-linux-gnu", "skylake-avx512", 8, "zmm"),
        ("x86_64-unknown-linux-gnu", "haswell", 4, "ymm"),
        ("x86_64-unknown-linux-gnu", "x86-64", 2, "xmm"),
        ("aarch64-unknown-linux-gnu", "generic", 2, ".2d"),
    ],
)
def test_it_compiles_to_vector_code_for_other_processors(triple, name, width, register):
    def function(x, table):
        x = lax.while_loop(lambda y: y < 9, lambda y: jnp.exp(y) + y**1.5, x)
        return table.at[x.astype(int)].add(x)[x.astype(int) - 1]

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    source = cpu.source(lowered(function, np.ones(1), np.ones((50, 1)))[0], width)
    machine = llvm.Target.from_triple(triple).create_target_machine(name)
    assert register in machine.emit_assembly(llvm.parse_assembly(source))
