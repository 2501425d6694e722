"""Workers within this process: the caller alone, or with threads.

Threads take pieces of a batch, and also whole jobs that call the model themselves. Either way a
solve needs one of `count` slots.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ..._types import Floats
from ...models._model import Model
from .._task import Outcome, Request, solve

# Seconds. A free choice: briefer work is not worth handing to a thread.
_BRIEF = 0.01

T = TypeVar("T")


class _Piece(NamedTuple):
    tag: int
    z: Floats
    request: Request
    replies: SimpleQueue[tuple[int, Outcome]]


class _Caller(threading.local):
    def __init__(self) -> None:
        self.kept: list[_Piece] = []  # to solve itself
        self.replies: SimpleQueue[tuple[int, Outcome]] = SimpleQueue()


class Threads:
    """Not a ThreadPoolExecutor: after Ctrl-C, Python would wait for its solves before it exits."""

    task_seconds = 1e-4

    def __init__(self, model: Model, count: int) -> None:
        self._model, self._count, self._caller = model, count, _Caller()
        self._pieces: SimpleQueue[_Piece | None] = SimpleQueue()
        self._slots: SimpleQueue[None] = SimpleQueue()
        for _ in range(count):
            self._slots.put(None)
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._runners: list[threading.Thread] = []
        self._busy: set[int] = set()  # the runners that are at a job
        self._stopped, self._stopping = False, threading.Lock()
        self._servers = self._unanswered = 0  # threads for pieces, which start as they are needed

    @property
    def width(self) -> int:
        return max(self._count - len(self._busy - {threading.get_ident()}), 1)

    def submit(self, tag: int, z: Floats, request: Request) -> None:
        piece = _Piece(tag, z, request, self._caller.replies)
        with self._stopping:
            if self._stopped or self.width == 1:
                self._caller.kept.append(piece)
            else:
                self._pieces.put(piece)
                self._unanswered += 1
                if self._servers < min(self._unanswered, self._count):
                    self._servers += 1
                    _daemon(self._serve)

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        piece = self._caller.kept.pop(0) if self._caller.kept else None
        # A brief piece is done sooner than a thread is woken for it and heard back from.
        if piece is None and expected_seconds < _BRIEF and not self._busy:
            with suppress(Empty):
                piece = self._pieces.get_nowait()
                self._answered()
        return self._caller.replies.get() if piece is None else self._attempt(piece, Exception)

    def start(self, job: Callable[[], T]) -> Callable[[], T]:
        """Begin a job beside the caller; the function returned waits for it."""
        if self._count == 1:
            return job
        future: Future[T] = Future()
        self._jobs.put((job, future))
        if len(self._runners) < min(self._count, len(self._busy) + self._jobs.qsize()):
            self._runners.append(_daemon(self._run_jobs))
        return future.result

    def stop(self, wait: bool) -> None:
        """No solve begins after this. With `wait`, the jobs first store those under way."""
        with self._stopping:
            self._stopped = True
        for _ in self._runners:
            self._jobs.put(None)
        while wait and self._runners:
            self._runners.pop().join()

    def dismiss(self) -> None:
        self.stop(wait=False)
        for _ in range(self._servers):
            self._pieces.put(None)

    def _serve(self) -> None:
        while (piece := self._pieces.get()) is not None:
            reply = self._attempt(piece, BaseException)
            self._answered()
            piece.replies.put(reply)

    def _answered(self) -> None:
        with self._stopping:
            self._unanswered -= 1

    def _run_jobs(self) -> None:
        while (task := self._jobs.get()) is not None:
            self._busy.add(threading.get_ident())
            try:
                task[1].set_result(task[0]())
            except BaseException as error:
                task[1].set_exception(error)
            del task  # frees the result while this thread waits
            self._busy.discard(threading.get_ident())

    def _attempt(self, piece: _Piece, caught: type[BaseException]) -> tuple[int, Outcome]:
        self._slots.get()
        try:
            if self._stopped:
                raise CancelledError
            return piece.tag, solve(self._model, piece.z, piece.request)
        except caught as error:
            return piece.tag, error
        finally:
            self._slots.put(None)


def _daemon(target: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=target, name="mlsus-worker", daemon=True)
    thread.start()
    return thread


@contextmanager
def threads(model: Model, count: int) -> Iterator[Threads]:
    workers = Threads(model, count)
    try:
        yield workers
    finally:
        workers.dismiss()
