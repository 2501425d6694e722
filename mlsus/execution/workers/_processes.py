"""Processes where no fork is safe: each starts afresh. Loky needs no `__main__` guard."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from loky import ProcessPoolExecutor

from ...models._model import Model
from ._executors import Futures
from ._packing import pack
from ._remote import ONE_THREAD, keep, solve_kept

_TOKEN = "own"


@contextmanager
def processes(model: Model, count: int) -> Iterator[Futures]:
    pool = ProcessPoolExecutor(
        count,
        initializer=_begin,
        initargs=(pack(model), os.getpid()),
        env=ONE_THREAD,
    )
    finished = False
    try:
        yield Futures(lambda z, request, _: pool.submit(solve_kept, _TOKEN, z, request), count)
        finished = True
    finally:
        pool.shutdown(kill_workers=not finished)


def _begin(packed: bytes, parent: int) -> None:
    # Ctrl-C reaches the whole process group. A solver that it stopped would count as failed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    keep(_TOKEN, packed)


def _end_with(parent: int) -> None:
    """A run that is killed cannot dismiss its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
