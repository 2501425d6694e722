"""Real signals, sent to runs in processes of their own."""

import os
import signal
import sys
from subprocess import PIPE

import numpy as np
import pytest

import mlsus

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
    pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning"),
]


def run(checkpoint=None, g=lambda x: 1.0 - x[0]):
    """The run of slow_run.py, without the wait."""
    model = mlsus.LimitState(g, 2, vectorized=False)
    return mlsus.subset_simulation(model, max_calls=300, seed=5, checkpoint=checkpoint)


def finish(folder):
    """Carry on from where slow_run.py stopped, and log each solve as it does."""
    with open(folder / "started", "a") as log:
        return run(folder / "run.db", lambda x: print(os.getpid(), x[0], file=log) or 1.0 - x[0])


def started(folder):
    log = folder / "started"
    return log.read_text().splitlines() if log.exists() else []


def have_ended(folder):
    psutil = pytest.importorskip("psutil")
    for pid in {int(line.split()[0]) for line in started(folder)}:
        try:
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            pass
    return True


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "kills"), [(1, 2), (2, 2)])
def test_kills_cost_only_what_was_in_flight(tmp_path, launch, wait_until, workers, kills):
    for moment in np.sort(np.random.default_rng(workers).choice(15, kills, replace=False)):
        process = launch("slow_run.py", tmp_path, workers, 0.003, stderr=PIPE)
        wait_until(lambda moment=moment: len(started(tmp_path)) > 10 * moment)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    wait_until(lambda: have_ended(tmp_path))
    whole = run()
    assert finish(tmp_path) == whole
    # Each restart also solves one stored sample, to know the model again.
    assert 0 <= len(started(tmp_path)) - sum(whole.calls) <= kills * (workers + 1)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2, "threads"])
def test_ctrl_c_does_not_wait_for_a_solve(tmp_path, launch, wait_until, workers):
    process = launch("slow_run.py", tmp_path, workers, 600, stderr=PIPE, start_new_session=True)
    wait_until(lambda: len(started(tmp_path)) == (1 if workers == 1 else 2))
    with pytest.raises(ValueError, match="in use by another run"):
        run(tmp_path / "run.db")
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    said = process.communicate(timeout=60)[1]
    assert said.count("Traceback") == 1
    assert said.rstrip().endswith("run the same call or command again to carry on.")
    wait_until(lambda: have_ended(tmp_path))
    assert run(tmp_path / "run.db") == run()


@pytest.mark.slow
def test_a_full_disk_is_explained_and_loses_nothing(tmp_path, launch):
    said = launch("slow_run.py", tmp_path, 1, 0.002, 100_000, stderr=PIPE).communicate()[1]
    assert "cannot be written" in said and "free some space" in said
    assert len(started(tmp_path)) > 5
    whole = run()
    assert finish(tmp_path) == whole
    assert len(started(tmp_path)) == sum(whole.calls) + 2  # the one not stored, and the probe
