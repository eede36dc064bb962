"""Many sequential computations in step, so that what they ask for is computed in batches.

Each is a coroutine, and reads as if it ran alone. It waits on `ask`, and once all are waiting,
the longest queue of like requests is answered in one call. No event loop or thread is involved.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Coroutine, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from types import coroutine
from typing import Any, TypeVar

from jaxfish.engine.cancellation import begin_work

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")
_Batch = Callable[[list[Any]], Sequence[Any]]


@coroutine
def ask(
    batch: Callable[[list[_Question]], Sequence[_Answer]], question: _Question
) -> Generator[Any, _Answer, _Answer]:
    """Questions that are put to equal functions are answered together."""
    return (yield batch, question)


@coroutine
def together(work: Iterable[Coroutine[Any, Any, _Answer]]) -> Generator[Any, Any, list[_Answer]]:
    """Run some coroutines side by side, and give their results in order."""
    parts = list(work)
    return (yield None, parts) if parts else []


@dataclass(eq=False)
class _Task:
    work: Coroutine[Any, Any, Any]
    parent: "_Task | None" = None
    children: list["_Task"] = field(default_factory=list)
    unfinished: int = 0
    result: Any = None


def run(work: Coroutine[Any, Any, _Answer]) -> _Answer:
    main = _Task(work)
    ready: deque[tuple[_Task, Any]] = deque([(main, None)])
    queues: dict[_Batch, list[tuple[_Task, Any]]] = defaultdict(list)
    while ready or queues:
        if not ready:
            begin_work()
            batch = max(queues, key=lambda batch: len(queues[batch]))
            tasks, questions = zip(*queues.pop(batch), strict=True)
            ready.extend(zip(tasks, batch(list(questions)), strict=True))
        task, answer = ready.popleft()
        try:
            batch, question = task.work.send(answer)
        except StopIteration as stop:
            task.result = stop.value
            if parent := task.parent:
                parent.unfinished -= 1
                if not parent.unfinished:
                    ready.append((parent, [child.result for child in parent.children]))
            continue
        if batch is None:
            task.children, task.unfinished = [_Task(part, task) for part in question], len(question)
            ready.extend((child, None) for child in task.children)
        else:
            queues[batch].append((task, question))
    return main.result
