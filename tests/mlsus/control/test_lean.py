"""The mean of many runs is the truth, and the tolerance is shared out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from standard_problems import STANDARD
from studies import assert_keeps_promise, runs

import mlsus
from mlsus.control._error_budget import LARGEST_COV, is_too_biased, relative_bias, target_cov
from mlsus.estimators.importance._covering import least_variance, with_centres_for
from mlsus.sampling._mixture import Mixture

RARE_COUNT = mlsus.LimitState(lambda z: 2.8 - z[:, 0], 1)


@pytest.mark.slow
def test_monte_carlo_is_not_high_for_stopping_at_a_set_count():
    # Uncorrected, stopping at about 13 failures is 8% high: six standard errors of this mean.
    runs = [mlsus.monte_carlo(RARE_COUNT, rel_tol=0.3, seed=seed) for seed in range(500)]
    mean = np.mean([run.probability for run in runs]) / ndtr(-2.8)
    assert mean == pytest.approx(1, abs=3.5 * 0.28 / np.sqrt(len(runs)))


def test_a_count_is_corrected_only_if_it_chose_its_own_size():
    stopped = mlsus.monte_carlo(RARE_COUNT, rel_tol=0.2, seed=1)
    (stage,) = stopped.stages
    failures = stage.conditional_probability * stage.samples
    assert stopped.probability == pytest.approx(failures**2 / (failures + 1) / stage.samples)
    assert stopped.cdf(0) == pytest.approx(stopped.probability)
    fixed = mlsus.monte_carlo(RARE_COUNT, rel_tol=None, max_calls=20_000, seed=1)
    assert fixed.probability == pytest.approx(fixed.stages[0].conditional_probability)


@given(st.floats(1e-4, 0.99), st.floats(0, 1))
def test_sampling_gets_what_the_bias_leaves(rel_tol, share):
    log_bias = np.log1p(share * rel_tol)
    cov, bias = target_cov(rel_tol, log_bias), relative_bias(log_bias)
    if not is_too_biased(log_bias, rel_tol):
        assert np.hypot(cov, bias) <= rel_tol * (1 + 1e-9)
    if share < 0.1:
        assert cov >= min(0.97 * rel_tol, LARGEST_COV)


def _two_sided_failures(count, minor_share):
    rng = np.random.default_rng(1)
    z = rng.standard_normal((count, 2))
    z[:, 0] = (4 + rng.exponential(0.25, count)) * np.where(rng.random(count) < minor_share, -1, 1)
    return z


ONE_SIDE = Mixture(np.array([[4.2, 0.0]]), np.array([50.0]), np.ones(1))


def test_a_small_part_of_the_failures_gets_a_centre_of_its_own():
    wider = with_centres_for(ONE_SIDE, _two_sided_failures(300, 0.03), worth=50)
    assert wider.means[1:] == pytest.approx(np.array([[-4.25, 0]]), abs=1)
    assert with_centres_for(ONE_SIDE, _two_sided_failures(300, 0), worth=50) is ONE_SIDE


def test_no_centre_is_made_of_noise():
    failures = np.random.default_rng(2).standard_normal((100, 200))
    failures[:, 0] = np.where(np.arange(100) < 2, -4, 4)
    mixture = Mixture(4 * np.eye(1, 200), np.array([np.inf]), np.ones(1))
    assert with_centres_for(mixture, failures, worth=20) is mixture


def test_failures_that_are_hard_to_draw_raise_the_least_variance():
    best = np.exp(16) * ndtr(-8) / ndtr(-4) ** 2 - 1  # of a shift to the design point
    assert 0 < least_variance(ONE_SIDE, _two_sided_failures(300, 0), ndtr(-4)) < best
    assert least_variance(ONE_SIDE, _two_sided_failures(300, 0.03), ndtr(-4)) > 1e6


def test_on_one_level_the_multilevel_method_is_subset_simulation():
    plain = mlsus.subset_simulation(RARE_COUNT, rel_tol=0.15, seed=1)
    multilevel = mlsus.multilevel_subset_simulation(RARE_COUNT, rel_tol=0.15, seed=1)
    assert (multilevel.interval, multilevel.calls) == (plain.interval, plain.calls)


def test_the_likelier_criterion_counts_whichever_the_pilot_meets():
    """G leads to the rarer one, though a pilot may meet the other by luck."""
    results = runs(STANDARD["kinked pair"](), 20, mlsus.importance_sampling, rel_tol=0.2)
    assert_keeps_promise(results, ndtr(-4) + ndtr(-5))
