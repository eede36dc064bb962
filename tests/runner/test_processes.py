"""Real processes: kills, a second writer, several devices and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same

import jaxfish as jf

GRID = {"H": np.linspace(0, 30, 60), "r": np.linspace(0.5, 1.5, 20)}
MODEL = """
parameters = { r = 1, K = 100, H = 0 }
states = { x = 80 }
equations = { x = "r*x*(1 - x/K) - H" }
"""
ON_THREE_DEVICES = """
import sys, jax, numpy as np, jaxfish as jf
from jaxfish.engine import kernel
used, own = set(), kernel.own_device
kernel.own_device = lambda *call: used.add(device := own(*call)) or device
grid = {"H": np.linspace(0, 30, 500), "r": np.linspace(0.5, 1.5, 400)}
jf.save(jf.scan(jf.load_model(sys.argv[1]), grid), sys.argv[2])
print(len(used))
"""
# Devices 1 and 2 get the tasks of a GPU, and device 0 takes the small calls.
AS_TWO_GPUS = """
import sys, jax, numpy as np, jaxfish as jf
from jaxfish.engine import devices
cpu, *gpus = jax.devices()
devices.is_gpu, devices._devices = gpus.__contains__, lambda kind: [cpu] if kind == "cpu" else gpus
model, how = jf.load_model(sys.argv[1]), {"device": "gpu"}
grid = {"H": np.linspace(0, 30, 1100), "r": np.linspace(0.5, 1.5, 1000)}
for name, result in {
    "scan": jf.scan(model, grid, **how),
    "simulate": jf.simulate(model, {"H": np.linspace(0, 30, 70_000)}, until=20, **how),
}.items():
    jf.save(result, f"{sys.argv[2]}/{name}.nc")
"""


@pytest.fixture(scope="module")
def quota(tmp_path_factory):
    (path := tmp_path_factory.mktemp("models") / "quota.toml").write_text(MODEL)
    return path


def finished_tiles(store):
    return {path.name: path.stat().st_mtime_ns for path in store.glob(".unfinished/tiles/[0-9]*")}


def wait_for_tiles(store, count, is_running):
    while len(finished_tiles(store)) < count:
        assert is_running()
        time.sleep(0.002)


def test_a_killed_command_resumes(quota, tmp_path, ctrl_c):
    store, kept = tmp_path / "r.zarr", {}
    command = [sys.executable, "-m", "jaxfish", "scan", quota, "H=0:30:60", "r=0.5:1.5:20"]
    for blow, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)):
        with subprocess.Popen([*command, "--tile-cells", "40", "-o", store]) as process:
            wait_for_tiles(store, len(kept) + 3, lambda: process.poll() is None)
            process.send_signal(signal.SIGSTOP)
            try:
                with pytest.raises(jf.JaxfishError, match="being written by another process"):
                    jf.scan(jf.load_model(quota), GRID, store=store)
            finally:
                process.send_signal(blow)
                process.send_signal(signal.SIGCONT)
            assert process.wait() == status
        assert finished_tiles(store).items() > kept.items()
        kept = finished_tiles(store)
        with pytest.raises(jf.JaxfishError, match="unfinished"):
            jf.load_result(store)
    resumed = jf.scan(jf.load_model(quota), GRID, store=store)
    assert_same(resumed, jf.scan(jf.load_model(quota), GRID, tile_cells=40), rtol=0)


def test_every_device_gets_work(quota, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", ON_THREE_DEVICES, quota, tmp_path / "r.nc"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        check=True,
    )
    assert int(done.stdout) == 3
    result = jf.load_result(tmp_path / "r.nc")
    assert_same(result, jf.scan(jf.load_model(quota), {"H": result.H, "r": result.r}), rtol=0)


def test_several_devices_with_the_tasks_of_a_gpu(quota, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", AS_TWO_GPUS, quota, tmp_path], env=environment, check=True
    )
    scan, simulation = (jf.load_result(tmp_path / f"{name}.nc") for name in ("scan", "simulate"))
    # Another kernel may polish a root, and beside a fold its rounding is magnified.
    assert_same(scan, jf.scan(jf.load_model(quota), {"H": scan.H, "r": scan.r}), rtol=1e-9)
    assert_same(
        simulation, jf.simulate(jf.load_model(quota), {"H": simulation.H}, until=20), rtol=1e-12
    )


def test_a_cluster_that_loses_a_worker(quota, tmp_path):
    distributed = pytest.importorskip("distributed")
    in_python = jf.Model(lambda u, p: {"x": p.r * u.x - p.H * u.x**2}, {"x": 1}, {"r": 1, "H": 1})
    in_toml, store = jf.load_model(quota), tmp_path / "r.zarr"
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        victim = min(client.run(os.getpid).values())
        address = cluster.scheduler_address
        running = thread.submit(
            jf.scan, in_toml, GRID, store=store, scheduler=address, tile_cells=40
        )
        wait_for_tiles(store, 4, lambda: not running.done())
        os.kill(victim, signal.SIGKILL)
        assert_same(running.result(), jf.scan(in_toml, GRID, tile_cells=40), rtol=0)

        remote = jf.simulate(in_python, GRID, until=1, scheduler=client, tile_cells=600)
        assert_same(remote, jf.simulate(in_python, GRID, until=1))
        setting = client.run(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE")
        assert "false" in setting.values()
