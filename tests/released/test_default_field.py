"""A checkpoint that release 6726c5b wrote for `seepage()`, whose field it cut off by default."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import skfem

import fem
import mlsus

STORED = Path(__file__).with_name("default_field.db")
RELEASED_PROBABILITY, RELEASED_SOLVES = 0.04566, 2044


def seepage(above=2.0, **cut):
    return fem.darcy(
        skfem.MeshTri().refined(2).with_defaults(),
        permeability=fem.LogNormalField(1.0, 0.5, length=0.8, **cut),
        pressure={"left": 1.0, "right": 0.0},
        quantity=fem.Flux("right"),
        above=above,
        levels=2,
    )


def run(model, path):
    return mlsus.monte_carlo(model, rel_tol=0.2, seed=1, checkpoint=path)


def pieces(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT level, keys, results FROM pieces").fetchall()


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(STORED, tmp_path / "run.db"))


@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
def test_the_same_call_ends_with_a_result_that_says_what_changed_and_loses_no_solve(path):
    before = pieces(path)
    result = run(seepage(), path)
    (warning,) = (text for text in result.warnings if "checkpoint" in text)
    assert "model has changed" in warning and "variance=0.95" in warning
    assert result.status == "converged" and result.probability == run(seepage(), None).probability
    assert pieces(path) == before and sum(len(keys) for _, keys, _ in before) == 8 * RELEASED_SOLVES
    new = pieces(path.with_name("run.corrected.db"))
    assert run(seepage(), path).probability == result.probability
    assert new and pieces(path.with_name("run.corrected.db")) == new


@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
def test_the_named_setting_finds_the_stored_solves(path):
    restored, solved = seepage(variance=0.95), []
    evaluate = restored.evaluate
    restored.evaluate = lambda z, level: solved.append(len(z)) or evaluate(z, level)
    result = run(restored, path)
    assert not any("checkpoint" in text for text in result.warnings)
    assert sum(solved) < sum(result.calls) - RELEASED_SOLVES / 2
    assert abs(np.log(result.probability / RELEASED_PROBABILITY)) < 0.2


@pytest.mark.parametrize("change", [{"above": 2.1}, {"smoothness": 1.4}, {"angle": 10}])
def test_a_checkpoint_of_another_model_is_still_refused(path, change):
    with pytest.raises(ValueError, match="belongs to a different model"):
        run(seepage(**change), path)
    assert [file.name for file in path.parent.iterdir()] == ["run.db"]
