import importlib.util
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress

import loky
import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import fem
import mlsus
from mlsus.execution._options import RunOptions
from mlsus.execution._wrap import wrapped
from mlsus.execution.workers._remote import Raised

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


def run(model, **options):
    return mlsus.multilevel_subset_simulation(model, **{"rel_tol": 0.3, "seed": 3} | options)


@pytest.fixture(scope="module")
def pool():
    with loky.ProcessPoolExecutor(2) as executor:
        yield executor


@pytest.fixture(params=[True, False] if sys.platform == "linux" else [False])
def forked_or_fresh(request, monkeypatch):
    monkeypatch.setattr("mlsus.execution.workers._workers._CAN_FORK", request.param)


def test_a_lambda_on_blas_gives_the_same_bits_everywhere(pool, tmp_path):
    weights = np.random.default_rng(0).standard_normal(50) / 7
    model = mlsus.LimitState(lambda x: 3 - x @ weights, 50)
    with threadpool_limits(1), ThreadPoolExecutor(2) as threads:
        serial = run(model)
        assert run(model, workers=2) == serial
        assert run(model, executor=pool) == serial
        assert run(model, executor=threads) == serial
        assert run(model, checkpoint=tmp_path / "run.db") == serial


def test_bounds_units_and_failed_evaluations_pass_through():
    model = mlsus.Hierarchy(
        lambda x, level: np.where(x[:, 1] > 12, np.nan, 12.5 - x[:, 0] + 0.3 * 4.0**-level),
        [stats.norm(10)] * 2,
        levels=4,
        error=lambda x, level: 0.3 * 4.0**-level,
        on_error="safe",
    )
    with ThreadPoolExecutor(2) as threads:
        result = run(model, executor=threads)
    assert result == run(model)
    assert result.failed_evaluations > 0
    assert result.failure_samples[:, 0].min() > 12


def test_the_compiled_solver_runs_on_threads_with_the_same_bits(monkeypatch):
    model, seen = fem.darcy_benchmark(levels=3), set()
    evaluate = model.evaluate

    def watched(z, level):
        seen.add(threading.get_ident())
        return evaluate(z, level)

    monkeypatch.setattr(model, "evaluate", watched)
    serial = run(model, max_calls=30_000)
    assert run(model, max_calls=30_000, workers=2) == serial
    assert len(seen) > 1


def test_processes_work_side_by_side_with_one_blas_thread_each(
    tmp_path, monkeypatch, forked_or_fresh
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")

    def g(x):
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(os.listdir(tmp_path)) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return max((library["num_threads"] for library in threadpool_info()), default=1)

    with wrapped(mlsus.LimitState(g, 1, vectorized=False), RunOptions(seed=1, workers=2)) as (
        model,
        _,
    ):
        assert model.evaluate(np.zeros((4, 1)), 0).tolist() == [1] * 4
    assert len(set(os.listdir(tmp_path)) - {str(os.getpid())}) == 2


def test_threads_of_an_executor_get_one_blas_thread_for_the_batch_alone():
    def most():
        return max(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas")

    model = mlsus.LimitState(lambda x: most(), 1, vectorized=False)
    threads = ThreadPoolExecutor(2)
    with (
        threadpool_limits(2),
        threads,
        wrapped(model, RunOptions(seed=1, executor=threads)) as (model, _),
    ):
        assert model.evaluate(np.zeros((4, 1)), 0).tolist() == [1] * 4
        assert most() == 2


def test_the_model_does_not_travel_with_each_task(pool):
    class Watched(Executor):
        _max_workers, with_model = 2, ()

        def submit(self, function, *arguments):
            self.with_model += (any(isinstance(argument, bytes) for argument in arguments),)
            return pool.submit(function, *arguments)

    executor = Watched()
    run(mlsus.problems.linear(), executor=executor)
    assert 1 <= sum(executor.with_model) < len(executor.with_model) / 3


def test_a_module_loaded_from_a_path_reaches_the_workers(pool, tmp_path, monkeypatch):
    (tmp_path / "m.py").write_text("LIMIT = 2\ndef g(x):\n    return LIMIT - x[:, 0]\n")
    spec = importlib.util.spec_from_file_location("loaded_from_a_path", tmp_path / "m.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    model = mlsus.LimitState(module.g, 1)
    assert run(model, executor=pool) == run(model)


def test_errors_arrive_as_they_would_serially(pool):
    class Diverged(Exception):
        def __init__(self, step, residual):
            super().__init__(f"step {step}, residual {residual}")
            self.step = step

    def g(x):
        if x[0] > 1:
            raise Diverged(7, x[0])
        time.sleep(0.002)
        return 3 - x[0]

    errors = []
    with ThreadPoolExecutor(3) as threads:
        for options in ({}, {"workers": 2}, {"executor": pool}, {"executor": threads}):
            with pytest.raises(mlsus.ModelError) as caught:
                run(mlsus.LimitState(g, 2, vectorized=False), **options)
            errors.append(caught.value)
    assert len({str(error) for error in errors}) == 1
    assert all(type(e.__cause__) is Diverged and e.__cause__.step == 7 for e in errors)
    assert ", in g\n" in str(errors[1].__cause__.__cause__)


def test_an_error_that_cannot_be_pickled_keeps_its_type_and_words():
    error = ArithmeticError("no convergence")
    error.lock = threading.Lock()
    arrived = Raised.of(error).error()
    assert (type(arrived), str(arrived)) == (ArithmeticError, "no convergence")


@pytest.mark.slow
def test_a_worker_that_crashes_is_an_error(forked_or_fresh):
    with pytest.raises(RuntimeError, match="a worker died"):
        run(mlsus.LimitState(lambda x: os._exit(1), 1, on_error="safe"), workers=2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs process groups")
def test_a_solver_that_a_worker_started_ends_with_the_run(wait_until):
    psutil = pytest.importorskip("psutil")
    model = mlsus.LimitState(lambda x: subprocess.Popen(["sleep", "99"]).pid, 1, vectorized=False)
    with wrapped(model, RunOptions(seed=1, workers=2)) as (model, _):
        solver = psutil.Process(int(model.evaluate(np.zeros((1, 1)), 0)[0]))
    with suppress(psutil.NoSuchProcess):
        wait_until(lambda: solver.status() == psutil.STATUS_ZOMBIE)


def test_a_model_that_cannot_travel_is_told_what_to_do():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent.*ThreadPoolExecutor"):
        run(mlsus.LimitState(lambda x: lock and x[:, 0], 1), workers=2)


@pytest.mark.parametrize("workers", [0, -2, 1.5, "2", None, True, 10**6])
def test_bad_workers(workers):
    with pytest.raises((TypeError, ValueError), match=r"workers must be.*-1 uses all cores"):
        run(mlsus.problems.linear(), workers=workers)


def test_bad_executor():
    with pytest.raises(TypeError, match=r"executor must be.*Client"):
        run(mlsus.problems.linear(), executor="tcp://127.0.0.1:8786")


def test_all_cores():
    model = mlsus.LimitState(lambda x: 2 - x[:, 0], 1)
    model.releases_gil = True
    assert run(model, workers=-1) == run(model)


def test_import_loads_nothing_that_only_long_runs_need():
    code = "import sys, mlsus; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"loky", b"distributed", b"urllib3", b"sqlite3"} & set(loaded.split())
