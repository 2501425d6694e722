"""Processes where no fork is safe: each starts afresh. Loky needs no `__main__` guard."""

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from loky import ProcessPoolExecutor

from ..._types import Floats
from ...models._model import Model
from .._task import Request
from ._executors import Futures
from ._packing import pack
from ._remote import ONE_THREAD, keep, solve_kept
from ._room import Room

_TOKEN = "own"
_FILES_EACH = 16  # a pool's pipes and locks, rounded up


class _Pools(Futures):
    """A pool starts all its processes at once, so each worker is a pool, made when it is needed."""

    def __init__(self, packed: bytes, count: int, lifeline: Connection) -> None:
        super().__init__(self._hand_out, count)
        self._start_with, self._room = (packed, lifeline), Room(count, _FILES_EACH)
        self._room.measure(None)  # each is a whole interpreter with the model, as this one is
        self.latest: dict[ProcessPoolExecutor, Future[Any]] = {}

    @property
    def width(self) -> int:
        return self._room.width

    def _hand_out(self, z: Floats, request: Request, _: bool) -> Future[Any]:
        idle = (pool for pool, future in self.latest.items() if future.done())
        pool = next(idle, None) or ProcessPoolExecutor(
            1, initializer=_begin, initargs=self._start_with, env=ONE_THREAD
        )
        self.latest[pool] = pool.submit(solve_kept, _TOKEN, z, request)
        self._room.note_busy(len(self._out) + 1)
        return self.latest[pool]


@contextmanager
def processes(model: Model, count: int) -> Iterator[Futures]:
    packed, (theirs, ours) = pack(model), Pipe(duplex=False)
    pools, finished = _Pools(packed, count, theirs), False
    try:
        yield pools
        finished = True
    finally:
        for pool in pools.latest:
            pool.shutdown(kill_workers=not finished)
        theirs.close()
        ours.close()


def _begin(packed: bytes, lifeline: Connection) -> None:
    # Ctrl-C reaches the whole process group. A solver that it stopped would count as failed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    keep(_TOKEN, packed)


def _end_with(lifeline: Connection) -> None:
    """A run that is killed cannot dismiss its workers, but its end of the line closes.

    On Windows only that shows. Elsewhere a fork may hold the line open, but the parent changes.
    """
    parent = os.getppid()
    with suppress(OSError):  # how Windows reports a closed pipe
        while os.getppid() == parent and not lifeline.poll(0.5):
            pass
    os._exit(1)
