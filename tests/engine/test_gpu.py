"""The GPU's code is built by `ptxas`, and its launcher is run on a stand-in for a card."""

import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from oracle import lowered
from pretend_gpu import Card
from support import EASY, assert_same, model

import jaxfish as jf
from jaxfish.batch.executor import Executor
from jaxfish.engine import devices, gpu
from jaxfish.engine.arithmetic import _IN_LIBM, _OWN
from jaxfish.engine.cancellation import abandoned_when
from jaxfish.engine.kernel import Kernel
from jaxfish.engine.ptx import ptx

needs_ptxas = pytest.mark.skipif(not shutil.which("ptxas"), reason="needs a CUDA toolkit")
WEIGHTS = np.sqrt(np.arange(40.0))
X = np.linspace(0.1, 0.9, 1000)  # which fills neither its last block nor its last warp


def busy(x, scale):
    """A loop whose length varies, scratch, a gather, a scatter, a table and three types."""

    def step(now):
        k, history = now
        place = (40 * x).astype(int)
        return k + 1, history.at[k].add(history[place] * scale + jnp.asarray(WEIGHTS)[k])

    count, history = lax.while_loop(lambda now: now[0] < 30 * x, step, (0, x * WEIGHTS))
    return history, jnp.exp(-history.sum() / 99).astype(np.float32), count % 2 == 0


def chaotic(x):
    return lax.fori_loop(0, 200, lambda _, y: jnp.sin(3.1 * y), x), 2 * x


def functions(x):
    names = sorted({*_IN_LIBM, *_OWN, "erf_inv"} - {"fmod", "log2"})
    return [lax.rem(x, 1 - x)] + [
        getattr(lax, name)(*[x, 1 - x][: 2 if name in ("atan2", "pow") else 1]) for name in names
    ]


def instructions(x):
    """Those that a card may lack. LLVM would end the process if it could not write them out."""
    whole = [x.astype(t) for t in (np.int8, np.int32, np.int64, np.uint8, np.uint64)]
    return (
        [f(x) for f in (lax.round, jnp.round, lax.floor, lax.ceil, lax.sqrt, lax.abs)],
        [f(x, 1 - x) for f in (lax.max, lax.min, lax.div, lax.nextafter)],
        [f(k, k + 3) for k in whole for f in (lax.div, lax.rem, lax.max, lax.shift_left)],
        [f(k).astype(x.dtype) for k in whole for f in (lax.clz, lax.population_count)],
        jax.random.normal(jax.random.key(whole[2]), dtype=x.dtype),
    )


def built(text, folder, capability):
    (path := folder / "kernel.ptx").write_text(text)
    words = ["ptxas", "-v", f"-arch=sm_{capability}", path, "-o", folder / "kernel.cubin"]
    return subprocess.run(words, capture_output=True, text=True, check=True).stderr


@needs_ptxas
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("function", [partial(busy, scale=0.5), functions, instructions])
def test_ptxas_builds_one_function_with_nothing_left_to_link(function, dtype, tmp_path):
    text = ptx(lowered(function, X.astype(dtype))[0], 89)
    assert "Compiling entry function 'lanes'" in built(text, tmp_path, 89)
    assert not re.search(r"\.extern|\bblock\b|\beach", text)


@needs_ptxas
@pytest.mark.parametrize(("card", "target"), [(75, 75), (87, 86), (90, 90), (103, 100), (121, 120)])
def test_a_card_gets_the_newest_target_that_it_can_run(card, target, tmp_path):
    text = ptx(lowered(instructions, X)[0], card)
    assert f".target sm_{target}\n" in text
    assert f"for 'sm_{card}'" in built(text, tmp_path, card)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_only_what_the_cpu_fuses_is_fused_and_all_is_rounded_to_nearest(dtype):
    def function(x, y, z):
        return (product := x * y), product + z, x * z - y, jnp.sqrt(x) / y

    text = ptx(lowered(function, *[X.astype(dtype)] * 3)[0], 89)
    found = re.findall(r"((?:add|sub|mul|fma|mad|div|sqrt|rcp)[.a-z]*)\.f(?:32|64)", text)
    assert sorted(found) == ["add.rn", "div.rn", "fma.rn", "mul.rn", "sqrt.rn"]


def test_memory_is_known_to_be_global():
    text = ptx(lowered(lambda x: x * WEIGHTS, X)[0], 89)
    assert set(re.findall(r"\b(?:ld|st)\.(\w+)", text)) == {"param", "global"}


@pytest.fixture
def card(monkeypatch):
    return Card().install(monkeypatch)


def assert_as_on_the_cpu(kernel, *arguments, shared=(), rtol=0):
    expected = Kernel(kernel.function, devices.find_device("cpu"))(*arguments, shared=shared)
    for own, right in zip(kernel(*arguments, shared=shared), expected, strict=True):
        np.testing.assert_allclose(own, right, rtol, strict=True)


def test_a_call_is_one_launch_with_the_answers_of_the_cpu(card):
    kernel = Kernel(busy, card)
    for count, scale in ((1000, 0.5), (257, -2.0)):
        assert_as_on_the_cpu(kernel, X[:count], shared=[scale])
    assert (card.launches, card.loads, card.streams) == ([1000, 257], 1, 1)


def test_threads_share_one_build(card):
    kernel = Kernel(busy, card)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda x: assert_as_on_the_cpu(kernel, X, shared=[x]), X[:8]))
    assert (card.launches, card.loads) == ([1000] * 8, 1)


def test_the_lanes_of_a_warp_lie_side_by_side_in_scratch(card):
    def function(x):
        return lax.fori_loop(0, 20, lambda _, y: y + 1, x + jnp.arange(40))

    lanes = 100 * np.arange(320)
    found = Kernel(function, card)(lanes)
    by_warp = card.scratch.reshape(10, -1, 32)[:, -40:]
    np.testing.assert_array_equal(np.hstack(by_warp), found)


def test_a_launch_keeps_to_a_share_of_the_free_memory(card):
    card.free = 2**21
    assert_as_on_the_cpu(Kernel(busy, card), X, shared=[0.5])
    assert len(card.launches) > 2
    assert sum(card.launches) == 1000


def test_a_launch_that_runs_out_of_memory_is_halved(card):
    card.largest_array = 8 * 300
    assert_as_on_the_cpu(Kernel(chaotic, card), X)
    assert card.launches == [250] * 4


def test_work_can_be_abandoned_between_launches(card, monkeypatch):
    monkeypatch.setattr(gpu, "_MOST_LANES", 100)
    kernel = Kernel(busy, card)
    with abandoned_when(lambda: len(card.launches) == 3):
        kernel(X, shared=[0.5])
    assert card.launches == [100] * 3
    card.fault = lambda source: source.replace("fmul ", "fadd ")
    with pytest.warns(UserWarning, match="differ"):  # it had not yet earned its trust
        kernel(X, shared=[0.5])


@pytest.mark.parametrize(
    ("flaw", "value", "cause"),
    [
        ("fault", lambda source: source.replace("fmul ", "fadd "), "differ from the CPU's"),
        ("fault", lambda source: source.replace("%group, 64", "%group, 32"), "differ"),
        ("fault", lambda source: "nonsense", "did not build or load"),
        ("error", RuntimeError("CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES"), "launch failed.*RESOURCES"),
        ("largest_array", 400, "memory is full"),
    ],
)
def test_a_failure_is_said_once_and_vmap_takes_over(card, flaw, value, cause):
    setattr(card, flaw, value)
    kernel = Kernel(busy, card)
    with pytest.warns(UserWarning, match=f"busy.*vmap.*{cause}"):
        assert_as_on_the_cpu(kernel, X, shared=[0.5], rtol=1e-6)
    assert_as_on_the_cpu(kernel, X, shared=[0.25], rtol=1e-6)
    assert card.loads == 1


def test_a_trusted_kernel_may_still_fail(card):
    assert_as_on_the_cpu(kernel := Kernel(lambda x: (2 * x,), card), X)
    card.error = RuntimeError("CUDA_ERROR_LAUNCH_TIMEOUT")
    with pytest.warns(UserWarning, match="vmap.*TIMEOUT"):
        assert_as_on_the_cpu(kernel, 3 * X)


def test_a_missing_cupy_is_said_once_for_all_kernels(card, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(UserWarning, match="vmap.*CuPy.*extras"):
        assert_as_on_the_cpu(Kernel(lambda x: (2 * x,), card), X)
    assert_as_on_the_cpu(Kernel(lambda x: (3 * x,), card), X)


def test_what_the_engine_lacks_is_said_on_a_gpu(card):
    with pytest.warns(UserWarning, match="vmap.*the engine lacks.*digamma"):
        assert_as_on_the_cpu(Kernel(lambda x: (lax.digamma(x),), card), X, rtol=1e-14)


def with_another_sine(source):
    return re.sub(
        r"%y0 = (call double .*)", r"%s = \1\n%y0 = fmul double %s, 0x3FEFFFFFFFFFFFFF", source
    )


def test_chaos_that_magnifies_the_rounding_of_libdevice_raises_no_alarm(card):
    card.fault = with_another_sine
    own, right = (Kernel(chaotic, device)(X) for device in (card, devices.find_device("cpu")))
    assert np.mean(abs(own[0] - right[0]) > 0.01) > 0.5


def test_chaos_does_not_hide_a_fault_in_another_result(card):
    card.fault = lambda source: with_another_sine(source).replace("0x4000000000000000", "3.0")
    with pytest.warns(UserWarning, match="differ"):
        np.testing.assert_array_equal(Kernel(chaotic, card)(X)[1], 2 * X)


def test_subnormal_numbers_raise_no_alarm(card):
    assert Kernel(lambda x: x * 1e-300, card)(X * 1e-10).min() > 0


def test_the_cpu_takes_a_job_that_is_too_small_for_a_gpu(card):
    def chosen(*job):
        return devices.find_device(devices.choose_device(*job))

    assert chosen(None, "simulate", 10) is chosen("auto", "calibrate") is devices.find_device("cpu")
    assert chosen(None, "simulate", 10**8) is chosen("gpu", "simulate", 10) is card
    assert jf.equilibria(model({"x": "1 - x"})).attrs["options"].count('"cpu"') == 1


def test_a_gpu_is_preferred_and_can_be_declined(monkeypatch):
    known = {"gpu": ["one card", "another"], "cpu": ["the cpu"]}
    monkeypatch.setattr(jax, "local_devices", lambda backend: known[backend])
    chosen = [devices.find_device(wanted) for wanted in (None, "gpu:1", "cpu")]
    assert chosen == ["one card", "another", "the cpu"]
    known["gpu"] = []
    assert devices.find_device() == "the cpu"
    with pytest.raises(jf.JaxfishError, match="no gpu device"):
        devices.find_device("gpu")


@pytest.mark.parametrize(("given", "expected"), [([], "false"), (["true"], "true")])
def test_jax_leaves_the_memory_of_a_card_alone_unless_told(given, expected, monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setattr(
        devices.os, "environ", environment := dict(zip([name], given, strict=False))
    )
    monkeypatch.setattr(jax, "local_devices", lambda backend: [environment[name]])
    assert devices.find_device("gpu") == expected


def test_a_small_call_stays_on_the_cpu(card):
    for count, launched in ((100, set()), (300, {300})):
        simulate = partial(jf.simulate, EASY, {"tau": np.linspace(2, 3, count)}, until=5, times=2)
        assert_same(simulate(device="gpu"), simulate(device="cpu"), rtol=0)
        assert set(card.launches) == launched


def test_the_paths_of_one_cell_fill_a_call(card, monkeypatch):
    monkeypatch.setattr(devices, "count_cores", lambda: 1)
    noise = partial(jf.noise, EASY.set(noise_x=0.1), paths=21_000, until=0.5, times=2, step=0.1)
    assert_same(noise(device="gpu"), noise(device="cpu"), rtol=0)
    assert max(card.launches) == 5 * 2080


def test_a_large_scan_has_a_task_for_each_thread(card, monkeypatch):
    tasks, stream = {}, Executor.stream

    def counted(self, work, items, count, label):
        tasks[label] = count
        return stream(self, work, items, count, label)

    monkeypatch.setattr(devices, "count_cores", lambda: 7)
    scan = partial(jf.scan, EASY, {"tau": np.linspace(0.1, 3.8, 700), "c": np.linspace(1, 2, 600)})
    expected = scan(device="cpu")
    monkeypatch.setattr(Executor, "stream", counted)
    assert_same(scan(device="gpu"), expected, rtol=0)
    assert min(tasks["following equilibria"], tasks["classifying"]) >= 8
    assert max(card.launches) > 2**15
