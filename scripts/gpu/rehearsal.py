"""Running a verb as a GPU would get it, with a second CPU device in the GPU's place."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from jaxfish.batch.kernel import Kernel

from gpu.counting import counted, equations_in
from jaxfish.batch.executor import Executor
from jaxfish.engine.devices import count_cores
from jaxfish.solvers.equilibria.fast_path import FastPaths


@dataclass
class Program:
    """One compilation of a kernel. `passes` is the work that it did, in passes through its code."""

    kernel: Kernel
    arguments: tuple[Any, ...]
    gathered: bool
    passes: float = 0


@dataclass
class Tally:
    awaited: int = 0
    turns: float = 0
    crossing: int = 0  # bytes
    host_seconds: float = 0  # with the kernels that are left to the CPU
    programs: list[Program] = field(default_factory=list)


class Rehearsal:
    def __init__(self) -> None:
        self.gpu, self.tally = jax.devices("cpu")[1], Tally()
        self._programs: list[Program] = []

    def run(self, verb: Callable[..., object]) -> Tally:
        """Once to compile, and once to count. One thread does it all, so that times add up."""
        with self._patches():
            verb(device=self.gpu, progress=False)
            self.tally, start = Tally(), time.perf_counter()
            for program in self._programs:
                program.passes = 0
            verb(device=self.gpu, progress=False)
        self.tally.host_seconds += time.perf_counter() - start
        self.tally.programs = [program for program in self._programs if program.passes]
        return self.tally

    @contextmanager
    def _patches(self) -> Iterator[None]:
        build = Kernel._built

        def built(kernel: Kernel, arguments: tuple[Any, ...], gathered: bool, device: Any) -> Any:
            compiled = build(kernel, arguments, gathered, device)
            if device != self.gpu:
                return compiled
            self._programs.append(program := Program(kernel, arguments, gathered))
            return compiled._replace(run=self._counting(program, compiled.run))

        with ExitStack() as stack:
            for replacement in (
                patch("jaxfish.engine.devices.is_gpu", lambda device: device == self.gpu),
                patch.object(Executor, "stream", self._in_turn),
                patch.object(Kernel, "_built", built),
                self._awaiting(Kernel, "_in_batches", lambda kernel: kernel.device == self.gpu),
                self._awaiting(FastPaths, "send", bool),
                self._awaiting(FastPaths, "stability", bool),
            ):
                stack.enter_context(replacement)
            yield

    def _in_turn(self, work: Callable[[Any], Any], items: Any, count: int, _: str) -> list[Any]:
        """In place of the threads, among which the host's part of this work would be shared."""
        start, before = time.perf_counter(), self.tally.host_seconds
        results = list(map(work, items))
        on_host = time.perf_counter() - start + self.tally.host_seconds - before
        self.tally.host_seconds -= on_host * (1 - 1 / np.clip(count, 1, count_cores()))
        return results

    def _awaiting(self, owner: type, name: str, waits: Callable[[Any], bool]) -> Any:
        method = getattr(owner, name)

        def noting(instance: Any, *arguments: Any) -> Any:
            self.tally.awaited += waits(instance)
            return method(instance, *arguments)

        return patch.object(owner, name, noting)

    def _counting(self, program: Program, run: Callable[..., Any]) -> Callable[..., Any]:
        closed = jax.make_jaxpr(program.kernel.function)(*program.arguments)
        count = jax.jit(lambda *leaves: counted(closed)(*leaves)[1])  # which drops all but loops

        def counting(*arguments: Any) -> Any:
            start, leaves = time.perf_counter(), jax.tree.leaves(arguments)
            result = jax.block_until_ready(run(*arguments))
            turns, equations = np.asarray(count(*leaves))
            self.tally.turns += turns
            program.passes += equations / equations_in(closed)
            crossing = [x for x in leaves if not isinstance(x, jax.Array)]
            if (
                getattr(program.kernel.function, "__name__", "") != "interpolate"
            ):  # whose results feed other kernels
                crossing += jax.tree.leaves(result)
            self.tally.crossing += sum(x.nbytes for x in crossing)
            self.tally.host_seconds -= time.perf_counter() - start
            return result

        return counting
