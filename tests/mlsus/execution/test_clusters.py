"""A file system without locks, and a parent whose death changes no process number."""

import errno
import os
import socket
import subprocess
import sys
from multiprocessing.connection import Pipe

import pytest

import mlsus
from mlsus.execution import _claim
from mlsus.execution.workers import _processes

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS])
def path(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    monkeypatch.setattr(_claim, "_BEAT", 0.01)
    return tmp_path / "a run?#%.db"


def run(path, seen):
    model = mlsus.LimitState(lambda x: seen(x) or 1 - x[0], 1, vectorized=False)
    return mlsus.monte_carlo(model, max_calls=30, seed=1, checkpoint=path)


def test_a_checkpoint_works_without_locks_and_asks_for_none(path):
    solves, free = [], []
    code = f"import fcntl; fcntl.lockf(open({str(path)!r}, 'ab'), fcntl.LOCK_EX | fcntl.LOCK_NB)"

    def look(x):
        if not free:
            free.append(subprocess.run([sys.executable, "-S", "-c", code]).returncode == 0)

    assert run(path, look) == run(path, solves.append) == run(None, lambda x: None)
    assert free == [True] and len(solves) == 1 and list(path.parent.iterdir()) == [path]


def test_a_live_run_keeps_its_file_and_a_killed_one_does_not(path, monkeypatch):
    with _claim.claimed(path, ValueError()), pytest.raises(ValueError, match="in use"):
        run(path, lambda x: None)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        ended.wait()
    for owner, silence in [(f"{socket.gethostname()} {ended.pid}", 600), ("node7 1 55", 0.05)]:
        monkeypatch.setattr(_claim, "_SILENCE", silence)
        path.with_name(f"{path.name}-lock").write_text(owner)
        assert run(path, lambda x: None).calls == (30,)


def test_a_worker_ends_with_its_run_though_getppid_stays(monkeypatch):
    theirs, ours = Pipe(duplex=False)
    looks = []

    def getppid():
        looks.append(ours.closed)
        assert len(looks) < 10
        if len(looks) == 3:
            ours.close()
        return 1234

    monkeypatch.setattr(os, "getppid", getppid)
    monkeypatch.setattr(os, "_exit", sys.exit)
    with theirs, pytest.raises(SystemExit):
        _processes._end_with(theirs)
    assert looks == [False] * 3
