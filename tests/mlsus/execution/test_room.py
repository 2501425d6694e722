"""No more workers start than fit, and than the batches can use."""

import os
import sys
import threading
import time

import numpy as np
import pytest

from mlsus.execution._options import RunOptions
from mlsus.execution._wrap import wrapped
from mlsus.execution.workers import _room


def makers(samples, megabytes=0, on_threads=False):
    """How many workers served a batch, when 4,096 may."""

    class Model:
        dim, levels, releases_gil, samples_at_once = 1, 1, on_threads, 1

        def evaluate(self, z, level):
            np.ones(megabytes * 2**17)
            time.sleep(0.06)
            return np.full(len(z), float(threading.active_count() if on_threads else os.getpid()))

    with wrapped(Model(), RunOptions(workers=4096)) as (model, _):
        return model.evaluate(np.zeros((samples, 1)), 0)


@pytest.mark.filterwarnings("error")
def test_only_as_many_start_as_a_batch_can_use():
    assert 1 < len(set(makers(3))) <= 3
    assert makers(3, on_threads=True).max() <= threading.active_count() + 3


@pytest.mark.skipif(sys.platform != "linux", reason="a worker's size is read from /proc")
def test_only_as_many_start_as_fit(monkeypatch):
    monkeypatch.setattr(_room, "free_memory", lambda: 600 * 2**20)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    with pytest.warns(UserWarning, match="only 2 of the 4096 workers"):
        assert len(set(makers(8, megabytes=100))) == 2


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    files = {"memory.max": "5000", "memory.current": "3000", "memory.stat": "inactive_file 500"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_room, "_GROUPS", {str(tmp_path): ("memory.max", "memory.current")})
    assert _room.free_memory() == 2500 or sys.platform != "linux"
