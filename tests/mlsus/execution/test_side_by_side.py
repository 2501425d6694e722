"""Batches that are planned ahead, and run on threads."""

import signal
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import P0, assert_interval_holds, g0, small_hierarchy

import mlsus
from mlsus.sampling._shaking import Shaking

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")

LINE = mlsus.LimitState(g0, 2)


class Shared:
    """A thread-safe model that notes its solves. `hook` runs in each, given the calls before it."""

    releases_gil = True

    def __init__(self, model=LINE, hook=lambda calls: None):
        self.model, self.dim, self.levels, self.cost = model, model.dim, model.levels, model.cost
        self.hook, self.lock, self.solved = hook, threading.Lock(), []
        self.calls = self.under_way = self.most_at_once = 0

    def evaluate(self, z, level):
        with self.lock:
            self.under_way += 1
            self.most_at_once = max(self.most_at_once, self.under_way)
        try:
            self.hook(self.calls)
            values = self.model.evaluate(z, level)
            with self.lock:
                self.calls += len(z)
                self.solved.append(z[:, 0] + 1j * level)
            return values
        finally:
            with self.lock:
                self.under_way -= 1


def run(model, estimator=mlsus.multilevel_subset_simulation, **options):
    return estimator(model, **{"rel_tol": 0.02, "seed": 1} | options)


def has_threads():
    return any(thread.name == "mlsus-worker" for thread in threading.enumerate())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "estimator", "rel_tol"),
    [
        (LINE, mlsus.subset_simulation, 0.02),
        (small_hierarchy(), mlsus.multilevel_subset_simulation, 0.03),
        (small_hierarchy(), mlsus.importance_sampling, 0.012),
        (LINE, mlsus.monte_carlo, 0.15),
    ],
)
def test_any_workers_give_one_right_result(model, estimator, rel_tol, tmp_path):
    serial = run(model, estimator, rel_tol=rel_tol)
    assert_interval_holds(serial, P0)
    for workers, checkpoint in [(2, None), (5, tmp_path / "run.db")]:
        shared = Shared(model)
        result = run(shared, estimator, rel_tol=rel_tol, workers=workers, checkpoint=checkpoint)
        assert result == serial
        assert shared.most_at_once <= workers
        # No solve goes unbooked, and no two batches draw the same numbers.
        assert len(np.unique(np.concatenate(shared.solved))) == shared.calls == sum(result.calls)


def test_two_batches_run_at_once(monkeypatch):
    meeting, met, run_batch = threading.Barrier(2, timeout=60), [], mlsus.control._batches.run_batch

    def meet_first(*arguments):
        if threading.current_thread() is not threading.main_thread() and not met:
            met.append(meeting.wait())
        return run_batch(*arguments)

    monkeypatch.setattr("mlsus.control._batches.run_batch", meet_first)
    run(Shared(), workers=2)
    assert sorted(met) == [0, 1]


@pytest.mark.slow
def test_planning_ahead_neither_overshoots_nor_unsettles_the_steps():
    result = run(LINE, rel_tol=0.01)
    # A batch is 3% of this run, and so 1.5% of its error.
    assert 0.95 * 0.01 < result.cov < 0.01
    assert [stage.acceptance_rate for stage in result.stages[1:]] == pytest.approx(
        [0.44] * (len(result.stages) - 1), abs=0.02
    )


@pytest.mark.slow
def test_a_loose_run_plans_one_batch_at_a_time(monkeypatch):
    rare = mlsus.problems.linear(2, 7.0)
    planned = [run(rare, rel_tol=0.1, seed=seed) for seed in range(2)]
    monkeypatch.setattr("mlsus.control._batches._MOST_AHEAD", 1)
    assert planned == [run(rare, rel_tol=0.1, seed=seed) for seed in range(2)]


def test_failed_evaluations_are_counted_from_every_batch():
    failed = []

    def g(z):
        failed.append(np.count_nonzero(z[:, 1] > 2))
        return np.where(z[:, 1] > 2, np.nan, g0(z))

    # What fails at the wide search's stretched inputs is not counted.
    result = run(Shared(mlsus.LimitState(g, 2, on_error="safe")), workers=2, wide_search=False)
    assert result.failed_evaluations == sum(failed) > 0


@pytest.mark.slow
def test_a_users_kernel_stays_in_the_calling_thread():
    class Own(Shaking):
        def move(self, *arguments):
            callers.add(threading.current_thread())
            super().move(*arguments)

    callers = set()
    assert run(Shared(), workers=2, kernel=Own()) == run(LINE)
    assert callers == {threading.current_thread()}


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.integers(200_000, 700_000))
def test_the_budget_is_spent_and_never_passed(seed, max_calls):
    shared = Shared()
    result = run(shared, rel_tol=None, max_calls=max_calls, seed=seed, workers=2)
    assert 0.9 * max_calls < sum(result.calls) == shared.calls <= max_calls


def test_an_error_in_one_batch_loses_no_solve_of_another(tmp_path, wait_until):
    def diverge_once(calls):
        time.sleep(1e-3)
        if calls > 60_000 and once.acquire(blocking=False):
            raise ArithmeticError("diverged")

    once, path, whole = threading.Lock(), tmp_path / "run.db", run(LINE)
    first, second = Shared(hook=diverge_once), Shared()
    with pytest.raises(ArithmeticError, match="diverged"):
        run(first, workers=3, checkpoint=path)
    assert first.under_way == 0
    wait_until(lambda: not has_threads())
    assert run(second, workers=2, checkpoint=path) == whole
    assert first.calls + second.calls == sum(whole.calls) + 1  # one checks the model


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_waits_for_no_batch_and_leaves_no_thread(tmp_path, wait_until):
    def interrupt_and_hang(calls):
        aside = threading.current_thread() is not threading.main_thread()
        if calls > 60_000 and aside and once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(60)

    once, released, path = threading.Lock(), threading.Event(), tmp_path / "run.db"
    shared = Shared(hook=interrupt_and_hang)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(shared, workers=2, checkpoint=path)
        assert shared.under_way > 0
    finally:
        released.set()
        signal.signal(signal.SIGINT, before)
    wait_until(lambda: not has_threads())
    whole = run(LINE)
    assert shared.calls < sum(whole.calls)
    assert run(Shared(), workers=2, checkpoint=path) == whole
