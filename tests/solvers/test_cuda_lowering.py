"""The hot kernels lower for CUDA with no call to the host or to a library."""

import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import ROOT, model

import jaxfish as jf
from jaxfish.batch import devices
from jaxfish.batch.grid import Grid
from jaxfish.numerics.ode.step_control import Mode
from jaxfish.solvers.equilibria.face_kernels import FaceLayout, face_kernel
from jaxfish.solvers.integration.trajectories.kernels import STOPS, Shared, integrate_kernel, packed
from jaxfish.solvers.kernels import eigenvalue_kernel
from jaxfish.solvers.problem import Problem

pytestmark = pytest.mark.usefixtures("x64")


class Gpu:
    platform = "gpu"

    def memory_stats(self):
        return None


def calls(kernel, *arguments):
    text = jax.jit(kernel.function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.multiply" in text
    return re.findall(r"custom_call|callback|lapack|cusolver|outfeed", text)


@pytest.mark.parametrize(
    "name", [*jf.models(), ROOT / "sweeps/food_web.toml"], ids=lambda n: str(n)[-16:]
)
def test_model_kernels(name):
    problem = Problem(jf.load_model(name), Grid({}), Gpu())
    arguments = (np.ones((problem.n, 64)), np.ones((2, 64)), *problem.setting())
    interior = FaceLayout((False,) * problem.n, (True,) * problem.n, 0.0, (), False, True)
    one_face = face_kernel(problem.model._dynamics, problem.bounds, interior, problem.device)
    assert not calls(problem.kernels.newton, *arguments, np.int32(3))
    for kernel in (problem.kernels.linearise, problem.kernels.residual, one_face):
        assert not calls(kernel, *arguments)


def test_newton_on_the_general_path():
    problem = Problem(model({f"x{i}": f"x{i}*(1 - x{i // 2})" for i in range(8)}), Grid({}), Gpu())
    arguments = (np.ones((8, 64)), np.ones((2, 64)), *problem.setting(), np.int32(3))
    assert not calls(problem.kernels.newton, *arguments)


@pytest.mark.parametrize("n", range(2, 8))
def test_eigenvalue_kernels(n):
    assert not calls(eigenvalue_kernel(Gpu()), *np.ones((2, n, n, 64)))


def test_the_search_for_a_steady_state_calls_no_library():
    def stock(tau):
        return jf.steady_state(jf.load_model("modified_logistic"), {"tau": tau})["x"]

    assert not calls(SimpleNamespace(function=stock), 5.0)


def test_the_cpu_takes_what_a_gpu_would_be_slower_at(monkeypatch):
    gpu, cpu = Gpu(), jax.devices("cpu")[0]
    monkeypatch.setattr(jax, "local_devices", lambda backend: [gpu if backend == "gpu" else cpu])

    def chosen(*job):
        return devices.find_device(devices.choose_device(*job))

    assert chosen(None, "simulate", 10) is chosen("auto", "calibrate") is cpu
    assert chosen(None, "simulate", 10**8) is chosen("gpu", "simulate", 10) is gpu
    assert [devices.device_for(lanes, gpu) for lanes in (10, 10**5)] == [cpu, gpu]
    assert jf.equilibria(model({"x": "1 - x"})).attrs["options"].count('"cpu"') == 1


def test_a_gpu_is_preferred_and_can_be_declined(monkeypatch):
    known = {"gpu": [SimpleNamespace(id=0), SimpleNamespace(id=1)], "cpu": ["the cpu"]}
    monkeypatch.setattr(jax, "local_devices", lambda backend: known[backend])
    assert devices.find_device() is known["gpu"][0]
    assert devices.find_device("gpu:1") is known["gpu"][1]
    assert devices.find_device("cpu") == "the cpu"
    known["gpu"] = []
    assert devices.find_device() == "the cpu"
    with pytest.raises(jf.JaxfishError, match="no gpu device"):
        devices.find_device("gpu")


@pytest.mark.parametrize("mode", [Mode.EXPLICIT, Mode.STIFF])
def test_integration_kernels(mode):
    problem = Problem(jf.load_model("modified_logistic"), Grid({}), Gpu())
    shared = Shared(*problem.setting()[:2], np.ones(STOPS), 1, 1.0, 1e-6, np.ones(2), 100.0, 1.0)
    arguments = (packed(np.ones((2, 64))), np.ones((2, 64)), np.zeros(64), *shared)
    assert not calls(integrate_kernel(problem.system, mode, problem.device), *arguments)
