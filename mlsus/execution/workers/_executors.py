"""Workers behind a `concurrent.futures.Executor`."""

import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from threadpoolctl import ThreadpoolController

from ..._types import Floats
from ...models._model import Model
from .._task import Outcome, Request, solve
from ._packing import pack
from ._remote import WORKER_DIED, Raised, solve_or_ask


class Futures:
    """`start(z, request, with_model)` hands a piece to the executor."""

    task_seconds = 5e-4

    def __init__(self, start: Callable[[Floats, Request, bool], Future[Any]], width: int) -> None:
        self._start, self._width = start, width
        self._out: dict[Future[Any], tuple[int, Floats, Request]] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()

    @property
    def width(self) -> int:
        return self._width

    def submit(self, tag: int, z: Floats, request: Request, with_model: bool = False) -> None:
        future: Future[Any]
        try:
            future = self._start(z, request, with_model)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._out[future] = tag, z, request
        future.add_done_callback(self._done.put)

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        while True:
            try:
                future = self._done.get(timeout=1)
            except Empty:
                self._still_waiting()
                continue
            tag, z, request = self._out.pop(future)
            try:
                outcome = future.result()
            except BaseException as error:
                if not future.cancelled() and error is not future.exception():
                    raise  # Ctrl-C
                return tag, self._explained(error)
            if outcome is not None:
                return tag, outcome.error() if isinstance(outcome, Raised) else outcome
            self.submit(tag, z, request, with_model=True)

    def cancel(self) -> None:
        for future in self._out:
            future.cancel()

    def _still_waiting(self) -> None:
        """Called each second in which no piece came back."""

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, BrokenExecutor):
            return caused(RuntimeError(WORKER_DIED), error)
        if isinstance(error, CancelledError):
            return caused(RuntimeError("the executor was shut down during the run"), error)
        return error


class _SharedMemory(Futures):
    """Holds BLAS to one thread only while pieces are out, so the estimator's sums stay the same."""

    task_seconds = 1e-4

    def __init__(self, model: Model, executor: Executor, width: int) -> None:
        super().__init__(self._start_piece, width)
        self._model, self._executor = model, executor
        self._blas, self._limit = ThreadpoolController(), None

    def _start_piece(self, z: Floats, request: Request, with_model: bool) -> Future[Any]:
        self._limit = self._limit or self._blas.limit(limits=1, user_api="blas")
        return self._executor.submit(_solve_or_error, self._model, z, request)

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        collected = super().collect(expected_seconds)
        if not self._out:
            self.cancel()
        return collected

    def cancel(self) -> None:
        super().cancel()
        if self._limit is not None:
            self._limit.restore_original_limits()
            self._limit = None


def _solve_or_error(model: Model, z: Floats, request: Request) -> Outcome:
    try:
        return solve(model, z, request)
    except Exception as error:
        return error


def caused(error: Exception, cause: BaseException) -> Exception:
    error.__cause__ = cause
    return error


@contextmanager
def on_executor(model: Model, executor: Executor, width: int | None) -> Iterator[Futures]:
    """The executor is the user's, and stays open."""
    # The interface does not tell an executor's size, but the usual ones all keep it here.
    width = width or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    workers: Futures
    if isinstance(executor, ThreadPoolExecutor):
        workers = _SharedMemory(model, executor, width)
    else:
        token, packed = uuid.uuid4().hex, pack(model)

        def start(z: Floats, request: Request, with_model: bool) -> Future[Any]:
            return executor.submit(solve_or_ask, token, packed if with_model else None, z, request)

        workers = Futures(start, width)
    try:
        yield workers
    finally:
        workers.cancel()
