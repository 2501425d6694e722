"""Which method `estimate` finishes by, and that its answer holds whichever it is."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import P0, Recorded, assert_within_error, g0, small_hierarchy
from scipy.special import chdtrc, ndtr
from standard_problems import STANDARD
from studies import assert_keeps_promise, runs

import mlsus

ROUTES = {
    "common": (mlsus.LimitState(lambda z: 1 - z[:, 0], 3), ndtr(-1), "Monte Carlo"),
    "flat": (mlsus.LimitState(g0, 3), P0, "line sampling"),
    "levels": (small_hierarchy(), P0, "line sampling"),
    "rough levels": (mlsus.problems.toy(), ndtr(-3.8), "importance sampling"),
    "no direction": (
        mlsus.LimitState(lambda z: 60 - (z**2).sum(axis=1), 30),
        chdtrc(30, 60),
        "subset simulation",
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_each_kind_of_problem_gets_its_method_and_a_reason(route):
    model, truth, method = ROUTES[route]
    result = assert_within_error(
        lambda seed: mlsus.estimate(model, rel_tol=0.1, seed=seed), truth, 0.1
    )
    assert (result.method, result.warnings) == (method, ())
    assert result.reason and result.reason in str(result)


@pytest.mark.parametrize("route", ROUTES)
def test_result_is_stored_and_drawn(route, tmp_path):
    result = mlsus.estimate(ROUTES[route][0], rel_tol=0.3, seed=1)
    result.save(tmp_path / "result.npz")
    assert mlsus.load(tmp_path / "result.npz") == result
    figure = result.plot()
    assert result.method in figure.get_suptitle()
    plt.close(figure)


def test_workers_and_a_restart_change_nothing(tmp_path):
    run = partial(mlsus.estimate, seed=1, checkpoint=tmp_path / "run.db")
    plain = mlsus.estimate(small_hierarchy(), seed=1)
    assert mlsus.estimate(small_hierarchy(), seed=1, workers=2) == plain
    assert run(Recorded(small_hierarchy())) == plain
    assert run(again := Recorded(small_hierarchy())) == plain
    assert sum(again.calls) < 20  # those that check that the model is the same


@settings(max_examples=60)
@given(
    st.sampled_from([mlsus.estimate, mlsus.line_sampling]),
    st.integers(0, 2**32),
    st.integers(1, 60) | st.integers(1, 8000),
    st.sampled_from([None, 0.01, 0.2]),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
def test_every_call_is_booked_within_the_cap(estimator, seed, max_calls, rel_tol, one_level):
    model = Recorded(mlsus.LimitState(g0, 2) if one_level else small_hierarchy())
    result = estimator(model, rel_tol=rel_tol, max_calls=max_calls, seed=seed)
    assert model.calls == result.calls and sum(result.calls) <= max_calls
    assert 0 <= result.interval[0] <= result.probability <= result.interval[1] <= 1
    assert result.status == "converged" or result.warnings or rel_tol is None


@pytest.mark.slow
def test_standard_problems_keep_the_promise():
    problems = [make() for make in STANDARD.values()]
    studies = [runs(p, 10, mlsus.estimate, 100 * k, rel_tol=0.1) for k, p in enumerate(problems)]
    for problem, results in zip(problems, studies, strict=True):
        assert_keeps_promise(results, problem.reference)
    truths = np.repeat([problem.reference for problem in problems], 10)
    assert_keeps_promise([result for results in studies for result in results], truths)


def test_a_coarse_level_that_fails_in_many_directions_where_the_model_has_one():
    """As on a coarse mesh, each of whose large cells is a way of failing."""

    def g(z, level):
        cells = 3.8 - z[:, 1:].max(axis=1) if level == 0 else np.inf
        return np.minimum(4 - z[:, 0] + 0.02 * z[:, 1] / 4**level, cells)

    model = mlsus.Hierarchy(g, 41, levels=5, cost=lambda level: 4**level)
    assert_keeps_promise(runs(model, 8, mlsus.estimate, rel_tol=0.15), ndtr(-4))
