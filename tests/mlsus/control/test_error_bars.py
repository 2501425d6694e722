import numpy as np
import pytest
from hard_hierarchies import HARD, two_poor_levels
from models import P0, g0
from scipy.special import ndtr, ndtri
from studies import assert_covers, runs

import mlsus
from mlsus import problems


@pytest.mark.slow
def test_one_level_estimate_is_unbiased_and_its_error_bar_true():
    results = runs(problems.linear(2), 150, rel_tol=0.2)
    ratios = np.array([r.probability for r in results]) / ndtr(-4.753)
    assert abs(ratios.mean() - 1) < 4 * 0.2 / np.sqrt(len(results))
    # A standard deviation from n runs has a relative error of about 1 / sqrt(2 n).
    claimed = np.mean([r.cov for r in results])
    assert ratios.std() / claimed == pytest.approx(1, abs=4 / np.sqrt(2 * len(results)))
    assert_covers(results, ndtr(-4.753))


def test_too_few_levels_warn_and_spend_no_more_than_the_bias_is_worth():
    with pytest.warns(mlsus.AccuracyWarning, match="finer levels") as caught:
        result = mlsus.multilevel_subset_simulation(two_poor_levels(), rel_tol=0.01, seed=1)
    assert caught[0].filename == __file__
    assert result.status == "levels_exhausted"
    assert result.interval[0] < P0 < result.interval[1]
    assert result.cov > 0.1


def test_audit_catches_levels_that_agree_and_are_wrong():
    offsets = [0.3, 0.3, 0.3, 0.3, 0.05, 0.01, 0.002, 0.0005]
    model = mlsus.Hierarchy(
        lambda z, level: g0(z) + offsets[level], 1, levels=8, cost=lambda level: 2.0**level
    )
    result = mlsus.multilevel_subset_simulation(model, seed=1, wide_search=False)
    assert result.audit.restarts > 0
    assert abs(np.log(result.probability / P0)) < 4 * 0.1


def test_levels_that_do_not_converge_are_not_called_converged():
    model = mlsus.Hierarchy(lambda z, level: g0(z) + 0.3 * z[:, 1 + level], 6, levels=5)
    with pytest.warns(mlsus.AccuracyWarning):
        assert mlsus.multilevel_subset_simulation(model, seed=1).status == "levels_exhausted"


@pytest.mark.slow
def test_collapsed_chains_are_not_called_converged():
    results = runs(problems.two_discs(), 20, rel_tol=0.9, max_calls=5000)
    assert all(r.status != "converged" and r.warnings for r in results)


@pytest.fixture(scope="module")
def accurate():
    return mlsus.subset_simulation(mlsus.LimitState(g0, 2), rel_tol=0.03, seed=1)


def test_cdf_and_quantile_follow_the_true_distribution(accurate):
    y = np.array([-0.3, 0, 0.7, 2, 3.5, 5])
    assert accurate.cdf(y) == pytest.approx(ndtr(y - 3.5), rel=5 * 0.03)
    assert accurate.cdf(0) == pytest.approx(accurate.probability, rel=1e-12)
    assert accurate.quantile(1e-3) == pytest.approx(3.5 + ndtri(1e-3), abs=4 * 0.03 / 3)
    assert accurate.quantile(accurate.cdf(y)) == pytest.approx(y, abs=1e-9)


@pytest.mark.parametrize(
    ("member", "value"),
    [("cdf", -5), ("cdf", 50), ("cdf", np.nan), ("quantile", 1e-12), ("quantile", 2)],
)
def test_outside_the_resolved_range_is_an_error(accurate, member, value):
    with pytest.raises(ValueError, match="range that this run resolved"):
        getattr(accurate, member)(value)


def test_cdf_of_steps_is_flat_between_them():
    model = mlsus.LimitState(lambda z: np.ceil(g0(z)), 1)
    result = mlsus.subset_simulation(model, rel_tol=0.05, seed=1)
    assert result.cdf(1.9) == result.cdf(1) == pytest.approx(ndtr(-2.5), rel=4 * 0.05)
    assert result.quantile(0.02) == 2


def test_cdf_warns_where_coarse_levels_decided():
    result = mlsus.multilevel_subset_simulation(HARD["first order"](), rel_tol=0.05, seed=1)
    with pytest.warns(mlsus.AccuracyWarning, match="coarse levels"):
        result.cdf(2.0)
