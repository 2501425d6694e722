"""The checks of `studies.py` pass a sound estimator, and each of them can fail."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr
from studies import assert_keeps_promise, assert_meets_tolerance, assert_unbiased, runs

import mlsus

TRUTH = ndtr(-2)


@pytest.fixture(scope="module")
def sound():
    return runs(mlsus.LimitState(lambda z: 2 - z[:, 0], 1), 200, mlsus.monte_carlo, rel_tol=0.1)


def test_a_sound_estimator_passes(sound):
    assert_keeps_promise(sound, TRUTH)


@pytest.mark.parametrize("factor", [0.92, 1.08])
def test_a_bias_below_the_tolerance_is_seen(sound, factor):
    with pytest.raises(AssertionError, match="bias"):
        assert_unbiased([replace(r, probability=factor * r.probability) for r in sound], TRUTH)


def test_intervals_of_half_the_width_are_seen(sound):
    narrow = [replace(r, interval=np.sqrt(np.multiply(r.interval, r.probability))) for r in sound]
    with pytest.raises(AssertionError, match="intervals miss"):
        assert_keeps_promise(narrow, TRUTH)


def test_errors_above_the_tolerance_are_seen(sound):
    with pytest.raises(AssertionError, match="times rel_tol"):
        assert_meets_tolerance([replace(r, rel_tol=r.cov / 1.5) for r in sound], TRUTH)


def test_giving_up_is_no_way_to_pass(sound):
    timid = [replace(r, status="not_converged") if k % 3 else r for k, r in enumerate(sound)]
    with pytest.raises(AssertionError, match="runs converged"):
        assert_keeps_promise(timid, TRUTH)
