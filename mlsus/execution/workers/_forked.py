"""Processes on Linux: one fresh interpreter imports numpy and scipy, and then forks the workers.

Starting each afresh costs most of a second of CPU time. Forking the user's own process can hang
on the locks of its threads, and the standard fork server runs the user's script again.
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
from typing import NoReturn

import numpy as np

from ..._types import Floats
from ...models._model import Model
from .._task import Outcome, Request
from ._packing import pack
from ._remote import ONE_THREAD, WORKER_DIED, Raised, keep, solve_kept

_TOKEN = "own"
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import fork_workers; fork_workers(*map(int, sys.argv[2:]))"
)


class _Lines:
    """A line to each worker, which has at most one piece."""

    task_seconds = 2e-4

    def __init__(self, lines: list[Connection], busy: selectors.BaseSelector) -> None:
        self.width, self._idle, self._busy = len(lines), lines, busy

    def submit(self, tag: int, z: Floats, request: Request) -> None:
        line = self._idle.pop()
        self._busy.register(line, selectors.EVENT_READ, (line, tag))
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
        return tag, outcome.error() if isinstance(outcome, Raised) else outcome


@contextmanager
def forked(model: Model, count: int) -> Iterator[_Lines]:
    packed = pack(model)
    with ExitStack() as stack:
        pipes = [[stack.enter_context(end) for end in Pipe()] for _ in range(count + 1)]
        (lifeline, *lines), theirs = zip(*pipes, strict=True)
        numbers = [end.fileno() for end in theirs]
        parent = subprocess.Popen(
            [sys.executable, "-c", _START, json.dumps([*map(str, sys.path)]), *map(str, numbers)],
            stdin=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD,
            pass_fds=numbers,
            # Out of reach of Ctrl-C: a solver that it stopped would count as failed.
            start_new_session=True,
        )
        stack.callback(parent.wait)
        stack.callback(_dismiss, lifeline)
        for end in theirs:
            end.close()
        with suppress(ConnectionError):
            lifeline.send((packed, "scipy.stats" in sys.modules))
        yield _Lines(lines, stack.enter_context(selectors.DefaultSelector()))


def _dismiss(lifeline: Connection) -> None:
    # Closing alone would go unseen if a fork of this process held a copy.
    with lifeline, suppress(OSError):
        lifeline.send(None)


def fork_workers(*numbers: int) -> NoReturn:
    """The workers' parent. It ends them and their solvers when the run ends, or is killed."""
    for number in numbers:
        os.set_inheritable(number, False)
    connections: list[Connection] = [Connection(number) for number in numbers]
    lifeline, *lines = connections
    workers = []
    try:
        with suppress(EOFError, ConnectionError):
            packed, uses_distributions = lifeline.recv()
            if uses_distributions:
                import scipy.stats  # noqa: F401
            keep(_TOKEN, packed)  # loaded after the fork, since a model's imports may start threads
            while lines:
                with lines.pop() as line:
                    if (pid := os.fork()) == 0:
                        _work(line, [lifeline, *lines])
                    workers.append(pid)
                    with suppress(OSError):
                        os.setpgid(pid, pid)
            lifeline.recv()
    finally:
        for pid in workers:
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        for pid in workers:
            os.waitpid(pid, 0)
    os._exit(0)


def _work(line: Connection, others: list[Connection]) -> NoReturn:
    try:
        os.setpgid(0, 0)  # here too, before any solver is started
        for other in others:
            other.close()
        np.random.seed()  # noqa: NPY002  or every worker would draw the same scratch names
        while True:
            outcome = solve_kept(_TOKEN, *line.recv())
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            line.send(outcome)
    finally:
        os._exit(0)
