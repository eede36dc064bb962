"""What JAX, Zarr and Dask really do when things go wrong. Devices are mocked."""

import json
import shutil
from contextlib import suppress
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import jaxfish as jf
from jaxfish.engine import devices
from jaxfish.runner import cluster

STOCK = jf.Model(
    lambda u, p: {"x": u.x * (1 - u.x / p.K) - p.k * u.x}, {"x": 1.0}, {"K": 2.0, "k": 0.1}
)
GRID = {"K": [1.0, 2.0, 4.0], "k": [0.25, 0.5]}


@pytest.mark.parametrize("once", [True, False])
def test_a_cuda_that_fails_to_start_is_said_aloud(once, monkeypatch):
    """JAX raises the cause at the first call alone, or only if asked for cuda by that name."""
    cpus, asked = jax.local_devices(backend="cpu"), []

    def local_devices(backend):
        asked.append(backend)
        if backend == "cpu":
            return cpus
        if once and len(asked) == 1:
            raise RuntimeError("Unable to initialize backend 'cuda': the driver is too old")
        if not once and backend == "cuda":
            raise RuntimeError("Backend 'cuda' failed to initialize: the driver is too old")
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(devices, "_gpu_failures", [])
    with pytest.warns(UserWarning, match="CPU.*the driver is too old"):
        assert devices.find_devices() == cpus
    with pytest.raises(jf.JaxfishError, match="the driver is too old") as caught:
        devices.find_devices("gpu")
    assert "install" not in str(caught.value)


def test_the_size_of_a_task_changes_no_answer(monkeypatch):
    model = jf.Model(
        lambda u, p: {"x": jax.numpy.sin(p.a * u.x)}, {"x": {"initial": 1, "max": 9}}, {"a": 1}
    )
    grid = {"a": np.linspace(1, 8, 400)}
    narrow = jf.scan(model, grid)
    monkeypatch.setattr("jaxfish.solvers.problem.task_lanes", lambda *_: 2**17)
    xr.testing.assert_equal(jf.scan(model, grid), narrow)


@pytest.fixture(params=["streamed", "saved"])
def store(request, tmp_path):
    path = tmp_path / "map.zarr"
    if request.param == "streamed":
        jf.scan(STOCK, GRID, store=path, tile_cells=2)
    else:
        jf.save(jf.scan(STOCK, GRID), path)
    return path


def test_axes_that_differ_in_case_get_folders_that_do_not(store):
    folders = [x.name for x in store.iterdir()]
    assert len(set(map(str.casefold, folders))) == len(folders)
    result = jf.load_result(store)
    assert result.status.dims == ("K", "k")
    assert result.state.sel(K=4, k=0.25).max() == pytest.approx(3)
    jf.save(result, store.with_name("again.zarr"))
    xr.testing.assert_equal(jf.load_result(store.with_name("again.zarr")), result)


def test_a_store_that_was_copied_in_part_is_refused_and_can_be_replaced(store):
    next(x for x in (store / "state/c").rglob("*") if x.is_file()).unlink()
    with pytest.raises(jf.JaxfishError, match="incomplete: state has"):
        jf.load_result(store)
    jf.save(jf.scan(STOCK, GRID), store)
    assert not jf.load_result(store).status.any()


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*another program wrote it")
def test_a_store_that_xarray_derives_still_opens(store):
    xr.open_zarr(store, chunks=None).isel(k=[0]).to_zarr(store.with_name("part.zarr"))
    assert jf.load_result(store.with_name("part.zarr")).status.shape == (3, 1)


def test_a_streamed_store_without_counts_is_checked_by_its_status(tmp_path):
    jf.scan(STOCK, GRID, store=tmp_path / "map.zarr", tile_cells=2)
    root = json.loads((tmp_path / "map.zarr/zarr.json").read_text())
    del root["consolidated_metadata"]["metadata"]["chunk-counts"]
    (tmp_path / "map.zarr/zarr.json").write_text(json.dumps(root))
    assert jf.load_result(tmp_path / "map.zarr").status.size == 6
    shutil.rmtree(tmp_path / "map.zarr/status/c/1")
    with pytest.warns(UserWarning, match="2 of the 3 chunks"):
        jf.load_result(tmp_path / "map.zarr")


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    local = distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    )
    own = distributed.Client(local, timeout=5, set_as_default=False)
    yield own
    with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"}):
        for thing in (own, local):
            with suppress(OSError, RuntimeError):  # a test may have ended the scheduler
                thing.close()


def test_a_jax_device_reaches_the_workers(client):
    found = jf.scan(STOCK, GRID, scheduler=client, device=jax.devices("cpu")[0])
    xr.testing.assert_equal(found.state, jf.scan(STOCK, GRID).state)


def test_a_worker_with_another_jax_is_refused(client, monkeypatch):
    versions = iter([{"jax": "0.10.2"}, {"jax": "0.11.0"}])
    monkeypatch.setattr(cluster, "_versions", lambda: next(versions))
    with pytest.raises(jf.JaxfishError, match=r"a worker has jax 0\.11\.0, and this is 0\.10\.2"):
        list(cluster.on_workers(client, abs, [0]))


@pytest.mark.parametrize("losses", [2, 99])
def test_a_tile_that_dask_gives_up_is_sent_again(client, losses, tmp_path):
    def job(tile):
        from distributed import KilledWorker

        if (tries := len(list(tmp_path.iterdir()))) < losses:
            (tmp_path / str(tries)).touch()
            raise KilledWorker("tile", SimpleNamespace(address="a worker"), 3)
        return "done"

    if losses == 2:
        assert list(cluster.on_workers(client, job, [7])) == [(7, "done")]
    else:
        with pytest.raises(jf.JaxfishError, match="workers died on the same tile"):
            list(cluster.on_workers(client, job, [7]))


def test_a_lost_scheduler_is_one_clear_error(client):
    def job(tile):
        import time

        time.sleep(tile)

    ending = cluster.on_workers(client, job, [0, 2, 3])
    next(ending)
    client.sync(client.cluster.scheduler.close)
    with pytest.raises(jf.JaxfishError, match="lost the Dask scheduler"):
        list(ending)
