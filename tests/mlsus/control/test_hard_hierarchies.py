import functools

import pytest
from models import P0
from studies import assert_covers, assert_keeps_promise, runs

from examples.benchmarks.hard_hierarchies import HARD

pytestmark = pytest.mark.slow

HOPELESS = "two poor levels"
SOLVABLE = [name for name in HARD if name != HOPELESS]


@functools.cache
def study(name):
    # Seeds of its own, so that the studies are independent when they are pooled.
    return runs(HARD[name](), 40, first_seed=1000 * list(HARD).index(name), rel_tol=0.2)


@pytest.mark.parametrize("name", SOLVABLE)
def test_hard_hierarchy_keeps_the_promise(name):
    assert_keeps_promise(study(name), P0)


def test_hard_hierarchies_together():
    """Of 400 intervals at most a tenth may miss, where of 40 chance allows over a fifth."""
    assert_keeps_promise([result for name in SOLVABLE for result in study(name)], P0)


def test_hopeless_hierarchy_says_so_and_its_interval_holds():
    assert all(r.status != "converged" and r.warnings for r in study(HOPELESS))
    assert_covers(study(HOPELESS), P0)
