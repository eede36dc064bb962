import gc
import json
import shlex
import signal
import sys

import jax
import pytest

from jaxfish.cli.main import main

gc.set_threshold(200_000, 50, 50)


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
