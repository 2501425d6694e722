"""Gradients pass through every kind of worker, and through the checkpoint."""

import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import mlsus

STORED = Path(__file__).parents[2] / "released"
pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


def bowl(allowed=np.inf, error=0.0):
    class Bowl:
        """Stops once it has solved `allowed` samples."""

        dim, levels, solved = 4, 1, 0

        def cost(self, level):
            return 1.0

        def evaluate(self, z, level):
            if self.solved >= allowed:
                raise KeyboardInterrupt
            self.solved += len(z)
            return 3 - z[:, 0] + 0.1 * (z[:, 1] - 1) * (z[:, 1] - 1)

        def gradient(self, z, level):
            slopes = np.zeros(z.shape)
            slopes[:, 0], slopes[:, 1] = -1, 0.2 * (z[:, 1] - 1) + error
            return self.evaluate(z, level), slopes

    return Bowl()


def form(model, **options):
    return mlsus.form(model, starts=1, **options)


def test_a_gradient_is_one_call_at_twice_the_price():
    result = form(model := bowl())
    assert result.calls == (model.solved,)
    assert model.solved < result.cost < 2 * model.solved


def test_threads_give_the_same_result():
    threaded = bowl()
    threaded.releases_gil = True
    with ThreadPoolExecutor(2) as pool:
        assert form(bowl(), executor=pool) == form(threaded, workers=3) == form(bowl())


@pytest.mark.slow
def test_processes_give_the_same_result():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert form(bowl(), executor=pool) == form(bowl(), workers=2) == form(bowl())


@pytest.mark.slow
def test_dask_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    local |= {"worker_dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.Client(n_workers=1, threads_per_worker=2, **local) as client:
        assert form(bowl(), executor=client) == form(bowl())


@pytest.mark.parametrize("allowed", [1, 9, 30])
def test_a_restart_repeats_no_stored_solve(tmp_path, allowed):
    whole, first, second = form(bowl()), bowl(allowed), bowl()
    with pytest.raises(KeyboardInterrupt):
        form(first, checkpoint=tmp_path / "run.db")
    assert form(second, checkpoint=tmp_path / "run.db") == whole
    assert first.solved + second.solved <= whole.calls[0] + 2  # a value and a gradient, as checks


def test_a_mended_gradient_replaces_the_stored_one(tmp_path):
    assert "does not belong" in form(bowl(error=1.0), checkpoint=tmp_path / "run.db").warnings[-1]
    assert form(bowl(), checkpoint=tmp_path / "run.db") == form(bowl())


@pytest.mark.parametrize(("version", "checks"), [(1, 1), (2, 2)])
def test_a_stored_run_of_each_format_carries_on(tmp_path, version, checks):
    """The run in format 1 took differences, and is replayed although there now is a gradient."""
    path = shutil.copy(STORED / f"form_format_{version}.db", tmp_path)
    result = form(model := bowl(), checkpoint=path)
    assert result.reliability_index == pytest.approx(form(bowl()).reliability_index, abs=1e-5)
    # Rounding may differ on another processor, but not at the origin, where the run begins.
    assert checks <= model.solved < result.calls[0]
