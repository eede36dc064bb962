import gc
import json
import os
import shlex
import signal
import sys

import jax
import pytest

from jaxfish.cli.main import main

# Most of the time goes to compiling, and pytest's workers fill the cores already.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=1")
gc.set_threshold(200_000, 50, 50)


@pytest.fixture(autouse=True, scope="session")
def shared_kernels(tmp_path_factory):
    """What one test has compiled serves the others of this run, in any worker.

    With JAXFISH_TEST_KERNELS set to a folder, it serves later runs too.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels"
    jax.config.update("jax_compilation_cache_dir", os.getenv("JAXFISH_TEST_KERNELS", str(folder)))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores it, and its children would too."""
    if sys.platform == "win32":
        pytest.skip("needs POSIX signals")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return command
