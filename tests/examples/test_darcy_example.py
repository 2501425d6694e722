import subprocess
import sys
from pathlib import Path

import meshio
import pytest
from matplotlib.image import imread
from models import assert_within_error
from studies import assert_keeps_promise, runs

import fem
import mlsus

ROOT = Path(__file__).parents[2]
DARCY = 8.81e-5


def test_darcy_probability():
    assert_within_error(
        lambda seed: mlsus.multilevel_subset_simulation(
            fem.darcy_benchmark(), rel_tol=0.08, seed=seed
        ),
        DARCY,
        0.08,
    )


def test_one_call_keeps_its_promise_on_darcy():
    assert_keeps_promise(runs(fem.darcy_benchmark(), 20, mlsus.estimate, rel_tol=0.05), DARCY)


@pytest.mark.parametrize("estimator", [mlsus.multilevel_subset_simulation, mlsus.estimate])
def test_three_levels_are_too_few_and_the_interval_allows_for_it(estimator):
    with pytest.warns(mlsus.AccuracyWarning):
        result = estimator(fem.darcy_benchmark(3), rel_tol=0.03, seed=1)
    assert result.status == "levels_exhausted"
    assert result.interval[0] < DARCY < result.interval[1]


@pytest.mark.slow
def test_example_prints_its_report_and_writes_its_files(tmp_path):
    command = [sys.executable, ROOT / "examples/darcy.py", "--rel-tol", "0.3", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "converged" in done.stdout
    assert done.stderr == ""
    assert imread(tmp_path / "darcy.png").std() > 0
    assert "permeability" in meshio.read(tmp_path / "darcy.vtu").cell_data
