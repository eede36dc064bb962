"""Calls in processes of their own, so that each compiles afresh and none can spoil the next.

An error in a kernel leaves its process unable to use the GPU, and a kernel cannot be interrupted.
"""

import multiprocessing
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar

T = TypeVar("T")

# The processes are forked from one that has done the slow imports, and has started no device.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["jax.numpy", "scipy.linalg", "xarray"])


class NoAnswerError(Exception):
    """The call raised, crashed or ran out of time."""


def alone(call: Callable[[], T], seconds: float) -> T:
    if seconds <= 0:
        raise NoAnswerError("no time was left")
    receiver, sender = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_answer, args=(call, sender))
    process.start()
    sender.close()
    try:
        if not receiver.poll(seconds):
            raise NoAnswerError(f"not finished after {seconds:.0f} s")
        answer = receiver.recv()
    except EOFError:
        process.join()
        raise NoAnswerError(f"its process ended with status {process.exitcode}") from None
    finally:
        process.kill()
        process.join()
        receiver.close()
    if isinstance(answer, NoAnswerError):
        raise answer
    return answer


def _answer(call: Callable[[], object], sender: Connection) -> None:
    try:
        sender.send(call())
    except Exception as error:
        traceback.print_exc()
        first_line = str(error).partition("\n")[0]
        sender.send(NoAnswerError(f"{type(error).__name__}: {first_line}"))
