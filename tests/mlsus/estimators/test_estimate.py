"""Which method `estimate` finishes by, and that its answer holds whichever it is."""

import pytest
from scipy.special import chdtrc, ndtr

import mlsus
from tests.models import P0, assert_within_error, g0, small_hierarchy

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
    result = mlsus.estimate(model, rel_tol=0.1, seed=1)
    assert_within_error(result, truth, 0.1)
    assert (result.method, result.warnings) == (method, ())
    assert result.reason and result.reason in str(result)
