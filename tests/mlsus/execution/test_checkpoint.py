import shutil
import sqlite3
import threading
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlsus
from mlsus.execution import _checkpoint
from mlsus.execution._checkpoint import open_checkpoint, sample_keys
from mlsus.execution._journal import Journal
from mlsus.execution._options import RunOptions
from mlsus.execution._task import Solved
from mlsus.execution._wrap import wrapped

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


class Counting:
    """G = limit - z_0 + 4**-level, which raises `stop` once it has solved `allowed` samples."""

    def __init__(self, dim=2, levels=3, limit=2.0, allowed=np.inf, stop=KeyboardInterrupt):
        self.dim, self.levels, self.limit = dim, levels, limit
        self.solved, self.allowed, self.stop = 0, allowed, stop

    def cost(self, level):
        return 4.0**level

    def evaluate(self, z, level):
        if self.solved >= self.allowed:
            raise self.stop
        self.solved += len(z)
        values = self.limit - z[:, 0] + 4.0**-level
        z[:] = 0  # a model may write into its inputs
        return values


def run(model, path, estimator=mlsus.multilevel_subset_simulation, **options):
    return estimator(model, checkpoint=path, **{"rel_tol": 0.3, "seed": 3} | options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.mark.parametrize(
    "estimator", [mlsus.multilevel_subset_simulation, mlsus.subset_simulation, mlsus.monte_carlo]
)
def test_restarts_give_the_same_bits_and_repeat_only_the_probes(path, estimator):
    whole, solved = run(Counting(), None, estimator), 0
    for _ in range(3):
        model = Counting(allowed=sum(whole.calls) // 10)
        with pytest.raises(KeyboardInterrupt) as interrupt:
            run(model, path, estimator)
        assert "run the same call or command again" in interrupt.value.__notes__[0]
        solved += model.solved
    model = Counting()
    assert run(model, path, estimator) == whole
    assert 0 < solved + model.solved - sum(whole.calls) <= 3 * model.levels
    assert run(Counting(allowed=model.levels), path, estimator) == whole


class Late(Executor):
    """The slowest thread there can be: it writes a piece only when that is waited for."""

    def __init__(self, *_):
        pass

    def submit(self, *task):
        return SimpleNamespace(done=lambda: False, result=partial(*task))


@pytest.mark.parametrize(
    "estimator",
    [
        mlsus.multilevel_subset_simulation,
        partial(mlsus.subset_simulation, kernel="modified_metropolis"),
        mlsus.monte_carlo,
        mlsus.importance_sampling,
        mlsus.estimate,
        partial(mlsus.multicanonical, max_calls=20_000),
    ],
)
@pytest.mark.parametrize("releases_gil", [False, True])
def test_nothing_overwrites_inputs_that_wait_to_be_stored(
    path, monkeypatch, estimator, releases_gil
):
    monkeypatch.setattr(_checkpoint, "ThreadPoolExecutor", Late)
    monkeypatch.setattr(Counting, "releases_gil", releases_gil, raising=False)
    whole = run(Counting(), path, estimator)
    assert whole == run(Counting(), None, estimator) == run(Counting(allowed=3), path, estimator)


def test_ctrl_c_writes_the_pieces_that_wait(path, monkeypatch):
    batches, stopping = np.random.default_rng(0).standard_normal((4, 100, 2)), threading.Event()
    monkeypatch.setattr(_checkpoint, "sample_keys", lambda z: stopping.wait(60) and sample_keys(z))
    with pytest.raises(KeyboardInterrupt), open_checkpoint(path, Counting(), 3) as kept:
        for z in batches:
            kept.store(0, z, Solved(z[:, 0], 0.0))
        stopping.set()
        raise KeyboardInterrupt
    with open_checkpoint(path, Counting(), 3) as kept:
        assert np.array_equal(kept.recall(batches.reshape(-1, 2), 0), batches[..., 0].ravel())


def test_a_full_disk_is_raised_even_if_the_last_piece_meets_it(path, monkeypatch):
    append, z = Journal.append, np.random.default_rng(0).standard_normal((5000, 2))

    def on_a_full_disk(journal, *stored):
        journal._db.execute("PRAGMA max_page_count = 1")  # no more than it has now
        append(journal, *stored)

    monkeypatch.setattr(Journal, "append", on_a_full_disk)
    full = pytest.raises(OSError, match=r"cannot be written.*free some space")
    with full, open_checkpoint(path, Counting(), 3) as kept:
        kept.store(0, z, Solved(z[:, 0], 0.0))
    monkeypatch.undo()
    with open_checkpoint(path, Counting(), 3) as kept:
        assert np.isnan(kept.recall(z, 0)).all()


def test_a_drawn_seed_is_stored(path):
    assert run(Counting(), path, seed=None) == run(Counting(allowed=3), path, seed=None)


def test_a_seed_of_any_size_is_stored(path):
    run(Counting(), path, seed=2**100)
    assert run(Counting(), path, seed=None).seed == 2**100


def test_a_run_that_strays_gets_its_own_values(path):
    run(Counting(), path)
    other = {"rel_tol": 0.2, "kernel": "shaking", "selective": False}
    assert run(Counting(), path, **other) == run(Counting(), None, **other)


def test_rounding_is_not_a_different_model(path):
    first = run(Counting(), path)
    assert run(Counting(limit=2 + 1e-12), path) == first


@pytest.mark.parametrize(
    ("model", "seed", "cause"),
    [
        (Counting(dim=3), 3, "different model, with 2 input"),
        (Counting(levels=2), 3, "different model, with 2 input.* 3 level"),
        (Counting(limit=2.001), 3, "different model: a stored sample had G"),
        (Counting(), 4, "seed 3, not 4"),
    ],
)
def test_another_run_is_refused_and_the_file_kept(path, model, seed, cause):
    run(Counting(), path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        run(model, path, seed=seed)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_change_on_the_finest_level_alone_is_refused(path):
    def model(shift):
        return mlsus.Hierarchy(lambda x, k: 2 - x[:, 0] + (1, 0.25, shift)[k], 1, levels=3)

    run(model(0.06), path)
    with pytest.raises(ValueError, match=r"different model.*level 2"):
        run(model(0.07), path)


def test_swapping_failure_and_safety_is_refused(path):
    with wrapped(mlsus.LimitState(lambda x: x[:, 0], 1), RunOptions(seed=3, checkpoint=path)) as (
        model,
        _,
    ):
        model.evaluate(np.array([[2.0], [1e-9], [1.0], [-1.0], [3.0]]), 0)
    with pytest.raises(ValueError, match="had G = 1e-09 on level 0, and now has -1e-09"):
        run(mlsus.LimitState(lambda x: -x[:, 0], 1), path)


def test_on_error_may_be_chosen_after_an_error_but_not_reversed(path):
    def model(on_error):
        g = lambda x: np.where(x[:, 1] > 2.5, np.nan, 2 - x[:, 0])  # noqa: E731
        return mlsus.LimitState(g, 2, on_error=on_error)

    with pytest.raises(mlsus.ModelError):
        run(model("raise"), path)
    result = run(model("safe"), path)
    assert result == run(model("safe"), None) == run(model("safe"), path)
    assert result.failed_evaluations > 0
    with pytest.raises(ValueError, match="on_error='safe', not 'failure'"):
        run(model("failure"), path)


def test_a_nan_is_not_kept_once_the_model_is_mended(path):
    class Broken(Counting):
        def evaluate(self, z, level):
            return np.where(z[:, 1] > 2, np.nan, 0) + super().evaluate(z, level)

    with pytest.raises(mlsus.ModelError, match="NaN"):
        run(Broken(), path)
    assert run(Counting(), path) == run(Counting(), None)


@pytest.mark.parametrize("kind", ["text", "database", "later", "cut"])
def test_a_file_that_cannot_serve_is_refused_and_kept(path, kind):
    cause = {"later": "has format 3", "cut": "is damaged"}.get(kind, "not an mlsus checkpoint")
    if kind == "text":
        path.write_text("thesis")
    elif kind == "database":
        execute(path, "CREATE TABLE run (a)")
    else:
        run(Counting(), path)
        execute(path, "PRAGMA user_version = 3" if kind == "later" else "VACUUM")
        path.write_bytes(path.read_bytes()[: 9000 if kind == "cut" else None])
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        run(Counting(), path)
    assert path.read_bytes() == before


def test_a_piece_with_wrong_bits_is_solved_again(path):
    whole, model = run(Counting(), path), Counting()
    execute(path, "UPDATE pieces SET results = zeroblob(length(results)) WHERE rowid = 5")
    assert run(model, path) == whole
    assert model.levels < model.solved < sum(whole.calls) / 2


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="no existing folder"):
        run(Counting(), tmp_path / "missing" / "run.db")
    with pytest.raises(ValueError, match="not a regular file"):
        run(Counting(), tmp_path)
    for name in (True, ""):
        with pytest.raises(TypeError, match="checkpoint must be the path"):
            run(Counting(), name)


def test_an_empty_file_is_a_new_checkpoint(path):
    path.touch()
    assert run(Counting(), path) == run(Counting(allowed=3), path)


def test_a_second_run_in_this_process_is_refused(path):
    with (
        wrapped(Counting(), RunOptions(seed=3, checkpoint=path)),
        pytest.raises(ValueError, match="in use"),
    ):
        run(Counting(), path)
    assert run(Counting(), path) == run(Counting(), None)


def test_the_stored_sample_of_format_1_stays_readable(path):
    """format_1.db holds this z on levels 0 and 1 of `Counting(levels=2)`, with seed 2024."""
    shutil.copy(Path(__file__).with_name("format_1.db"), path)
    z, model = np.arange(-20.0, 20.0).reshape(20, 2) / 7, Counting(levels=2, allowed=2)
    with wrapped(model, RunOptions(checkpoint=path)) as (replay, seed):
        assert seed == 2024
        for level in (1, 0):
            assert np.array_equal(replay.evaluate(z[::-1], level), 2 - z[::-1, 0] + 4.0**-level)


@given(st.integers(1, 3000), st.integers(0, 99))
def test_a_key_depends_on_its_row_alone(dim, seed):
    z = np.random.default_rng(seed).standard_normal((30, dim))
    assert np.array_equal(sample_keys(z)[::-3], sample_keys(z[::-3]))


def test_points_that_differ_in_signs_order_or_exponents_have_different_keys():
    grid = np.stack(np.meshgrid(*[[-2.0, -1.0, 0.0, 0.5, 1.0, 2.0]] * 6), axis=-1).reshape(-1, 6)
    assert len(np.unique(sample_keys(grid))) == len(grid)
