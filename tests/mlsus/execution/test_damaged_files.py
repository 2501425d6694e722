"""A checkpoint that is cut or changed anywhere gives the same result, or is refused by name."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from damage import damaged_copies

import mlsus

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
MODEL = mlsus.LimitState(
    lambda x: 2 - x[:, 0] + x[:, 1] ** 2 / 9,
    2,
    gradient=lambda x: np.column_stack([-np.ones(len(x)), x[:, 1] / 4.5]),
)


def run(path):
    plain = mlsus.monte_carlo(MODEL, max_calls=100, seed=1, checkpoint=path)
    return plain.probability, mlsus.form(MODEL, checkpoint=path).probability


def outcome(path):
    try:
        return run(path)
    except (ValueError, OSError) as error:
        assert f"checkpoint {path}" in str(error)
        return None


def test_damage_at_random_places(tmp_path, count=60):
    expected = run(tmp_path / "whole.db")
    outcomes = set()
    for number, data in enumerate(damaged_copies((tmp_path / "whole.db").read_bytes(), count)):
        (path := tmp_path / f"{number}.db").write_bytes(data)
        outcomes.add(outcome(path))
        path.unlink()
    assert outcomes == {expected, None}


@pytest.mark.parametrize(
    ("change", "usable"),
    [
        ("DELETE FROM run", False),
        ("UPDATE run SET seed = '1x'", False),
        ("UPDATE run SET dim = NULL", False),
        ("UPDATE probes SET z = NULL", False),
        ("UPDATE probes SET z = x'00'", False),
        ("UPDATE probes SET level = 7", False),
        ("UPDATE slope_probes SET z = zeroblob(8)", False),
        ("UPDATE pieces SET keys = NULL", True),
        ("UPDATE pieces SET seconds = NULL", True),
        ("UPDATE slopes SET level = NULL", True),
    ],
)
def test_entries_as_a_cut_leaves_them(tmp_path, change, usable):
    expected = run(path := tmp_path / "run.db")
    with closing(sqlite3.connect(path)) as file, file:
        assert file.execute(change).rowcount
    assert outcome(path) == (expected if usable else None)
