"""Workers within this process: the caller alone, or with threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue

from .._model import Model
from .._types import Floats
from ._task import Outcome, solve

_BRIEF = 0.01  # seconds


class Threads:
    """Not a ThreadPoolExecutor: after Ctrl-C, Python would wait for its solves before it exits."""

    task_seconds = 1e-4

    def __init__(self, model: Model, width: int) -> None:
        self._model, self.width = model, width
        self._waiting: SimpleQueue[tuple[int, Floats, int] | None] = SimpleQueue()
        self._done: SimpleQueue[tuple[int, Outcome]] = SimpleQueue()

    def submit(self, tag: int, z: Floats, level: int) -> None:
        self._waiting.put((tag, z, level))

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        # A brief piece is done sooner than a thread is woken for it and heard back from.
        task = None
        if self.width == 1 or expected_seconds < _BRIEF:
            with suppress(Empty):
                task = self._waiting.get_nowait()
        return self._done.get() if task is None else self._attempt(*task, Exception)

    def serve(self) -> None:
        while (task := self._waiting.get()) is not None:
            self._done.put(self._attempt(*task, BaseException))

    def dismiss(self) -> None:
        for _ in range(self.width):
            self._waiting.put(None)

    def _attempt(
        self, tag: int, z: Floats, level: int, caught: type[BaseException]
    ) -> tuple[int, Outcome]:
        try:
            return tag, solve(self._model, z, level)
        except caught as error:
            return tag, error


@contextmanager
def threads(model: Model, count: int) -> Iterator[Threads]:
    workers = Threads(model, count)
    try:
        for _ in range(count if count > 1 else 0):
            threading.Thread(target=workers.serve, name="mlsus-worker", daemon=True).start()
        yield workers
    finally:
        workers.dismiss()
