import functools

import numpy as np
import pytest
from studies import assert_keeps_promise, runs

from mlsus import problems

# The problem, its published probability, and as many runs as take about ten seconds.
REFERENCE = {
    "toy": (problems.toy(), 7.2348e-5, 40),
    "Brownian minimum": (problems.brownian_minimum(), 6.3342e-5, 4),
    "two discs": (problems.two_discs(), 1.4116e-13, 20),
    "ball": (problems.ball(), 4.7578e-12, 30),
    "paraboloid": (problems.paraboloid(), 7.0501e-4, 50),
    "linear": (problems.linear(1000, 3, along_axis=True), 1.3499e-3, 50),
    "Duffing": (problems.duffing(), 5.2e-5, 2),
    "quarter car": (problems.quarter_car(), 1.122e-8, 24),
}


@functools.cache
def study(name):
    problem, _, count = REFERENCE[name]
    # Seeds of its own, so that the studies are independent when they are pooled.
    return runs(problem, count, first_seed=1000 * list(REFERENCE).index(name), rel_tol=0.2)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_is_the_published_value(name):
    problem, published, _ = REFERENCE[name]
    assert problem.reference == pytest.approx(published, rel=1e-4, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE)
def test_reference_problem(name):
    assert_keeps_promise(study(name), REFERENCE[name][1])


@pytest.mark.slow
def test_reference_problems_together():
    """Sees a fault that they share, and that is too small to show in any one of them."""
    _, published, counts = zip(*REFERENCE.values(), strict=True)
    results = [result for name in REFERENCE for result in study(name)]
    assert_keeps_promise(results, np.repeat(published, counts))
