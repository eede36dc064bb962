"""The entry point. Nothing heavy is imported until a command needs it."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from jaxfish.cli.parser import parse
from jaxfish.cli.printing import say
from jaxfish.errors import FitWarning, JaxfishError, RangeWarning
from jaxfish.verbs.registry import COMMANDS

# As argparse exits, and as a shell reports SIGINT and SIGPIPE.
_WRONG_CALL, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def run() -> int:
    """`main` as a process of its own."""
    # Importing and tracing make millions of objects and little garbage. Looking for it less
    # often, and not at exit, saves a second.
    gc.set_threshold(200_000, 50, 50)
    # JAX would take 75% of a GPU's memory at once, though that GPU may also drive a screen.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    status = main()
    gc.freeze()
    return status


def main(words: Sequence[str] | None = None) -> int:
    try:
        arguments = parse(sys.argv[1:] if words is None else list(words))
        if reconfigure := getattr(sys.stdout, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # Greek names on a terminal without them
        with warnings.catch_warnings():
            warnings.simplefilter("always", RangeWarning)
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            module = "verb" if arguments.command in COMMANDS else arguments.command
            import_module(f"jaxfish.cli.commands.{module}").run(arguments)
        sys.stdout.flush()
    except JaxfishError as error:
        say(f"error: {error}")
        return _WRONG_CALL
    except MemoryError:
        say("error: out of memory; use fewer values")
        return _WRONG_CALL
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return 0
