import pytest
from hard_hierarchies import HARD
from models import P0
from studies import assert_covers, assert_keeps_promise, runs

import mlsus

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("estimator", [mlsus.multilevel_subset_simulation, mlsus.estimate]),
]

HOPELESS = "two poor levels"
SOLVABLE = [name for name in HARD if name != HOPELESS]


def study(name, estimator):
    # Seeds of its own, so that the studies are independent when they are pooled.
    return runs(HARD[name](), 40, estimator, 1000 * list(HARD).index(name), rel_tol=0.2)


def test_hard_hierarchies_keep_the_promise_each_and_together(estimator):
    """Of 400 intervals at most a tenth may miss, where of 40 chance allows over a fifth."""
    studies = [study(name, estimator) for name in SOLVABLE]
    for results in studies:
        assert_keeps_promise(results, P0)
    assert_keeps_promise([result for results in studies for result in results], P0)


def test_hopeless_hierarchy_says_so_and_its_interval_holds(estimator):
    results = study(HOPELESS, estimator)
    assert all(r.status != "converged" and r.warnings for r in results)
    assert_covers(results, P0)
