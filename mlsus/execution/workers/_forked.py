"""Processes on Linux: one fresh interpreter imports numpy and scipy, and then forks the workers.

Starting each afresh costs most of a second of CPU time. Forking the user's own process can hang
on the locks of its threads, and the standard fork server runs the user's script again. A worker is
forked only when a piece finds none idle.
"""

import json
import os
import selectors
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import recv_handle, send_handle
from typing import NoReturn

import numpy as np

from ..._types import Floats
from ...models._model import Model
from .._task import Outcome, Request
from ._packing import pack
from ._remote import ONE_THREAD, WORKER_DIED, Raised, keep, solve_kept
from ._room import Room

_TOKEN = "own"
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import fork_workers; fork_workers(int(sys.argv[2]))"
)


class _Lines:
    """A line to each worker, which has at most one piece."""

    task_seconds = 2e-4

    def __init__(self, lifeline: Connection, count: int, stack: ExitStack) -> None:
        self._lifeline, self._room = lifeline, Room(count, files_each=1)
        self._busy = stack.enter_context(selectors.DefaultSelector())
        self._pids: dict[Connection, int | None] = {}
        self._idle: list[Connection] = []
        stack.callback(self._close)

    @property
    def width(self) -> int:
        return self._room.width

    def submit(self, tag: int, z: Floats, request: Request) -> None:
        line = self._idle.pop() if self._idle else self._new_line()
        self._busy.register(line, selectors.EVENT_READ, (line, tag))
        self._room.note_busy(len(self._pids) - len(self._idle))
        with suppress(ConnectionError):  # a dead worker shows when it is collected
            line.send((z, request))

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        line, tag = self._busy.select()[0][0].data
        self._busy.unregister(line)
        self._idle.append(line)
        try:
            outcome = line.recv()
        except (EOFError, OSError):
            return tag, RuntimeError(WORKER_DIED)
        self._room.measure(self._pids[line])
        while self._idle and len(self._pids) > self.width:  # a worker ends when its line closes
            del self._pids[spare := self._idle.pop()]
            spare.close()
        return tag, outcome.error() if isinstance(outcome, Raised) else outcome

    def _new_line(self) -> Connection:
        line, theirs = Pipe()
        self._pids[line] = None
        with theirs, suppress(EOFError, OSError):  # a dead parent shows when the line is collected
            self._lifeline.send(True)
            send_handle(self._lifeline, theirs.fileno(), 0)
            self._pids[line] = self._lifeline.recv()
        return line

    def _close(self) -> None:
        for line in self._pids:
            line.close()


@contextmanager
def forked(model: Model, count: int) -> Iterator[_Lines]:
    packed = pack(model)
    with ExitStack() as stack:
        lifeline, theirs = (stack.enter_context(end) for end in Pipe())
        number = theirs.fileno()
        parent = subprocess.Popen(
            [sys.executable, "-c", _START, json.dumps([*map(str, sys.path)]), str(number)],
            stdin=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD,
            pass_fds=[number],
            # Out of reach of Ctrl-C: a solver that it stopped would count as failed.
            start_new_session=True,
        )
        stack.callback(parent.wait)
        stack.callback(_dismiss, lifeline)
        theirs.close()
        with suppress(ConnectionError):
            lifeline.send((packed, "scipy.stats" in sys.modules))
        yield _Lines(lifeline, count, stack)


def _dismiss(lifeline: Connection) -> None:
    # Closing alone would go unseen if a fork of this process held a copy.
    with lifeline, suppress(OSError):
        lifeline.send(None)


def fork_workers(number: int) -> NoReturn:
    """The workers' parent. It ends them and their solvers when the run ends, or is killed."""
    lifeline = _own(number)
    workers = []
    try:
        with suppress(EOFError, ConnectionError):
            packed, uses_distributions = lifeline.recv()
            if uses_distributions:
                import scipy.stats  # noqa: F401
            keep(_TOKEN, packed)  # loaded after the fork, since a model's imports may start threads
            while lifeline.recv():
                with _own(recv_handle(lifeline)) as line:
                    if (pid := os.fork()) == 0:
                        _work(line, lifeline)
                    workers.append(pid)
                    with suppress(OSError):
                        os.setpgid(pid, pid)
                lifeline.send(pid)
    finally:
        for pid in workers:
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        for pid in workers:
            os.waitpid(pid, 0)
    os._exit(0)


def _own(number: int) -> Connection:
    os.set_inheritable(number, False)
    return Connection(number)


def _work(line: Connection, lifeline: Connection) -> NoReturn:
    try:
        os.setpgid(0, 0)  # here too, before any solver is started
        lifeline.close()
        np.random.seed()  # noqa: NPY002  or every worker would draw the same scratch names
        while True:
            outcome = solve_kept(_TOKEN, *line.recv())
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            line.send(outcome)
    finally:
        os._exit(0)
