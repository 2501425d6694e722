"""Levels that do not converge give no bound, and say so before the finest is used much."""

import numpy as np
import pytest
from models import P0, assert_within_error, g0

import mlsus

ESTIMATORS = [
    mlsus.multilevel_subset_simulation,
    mlsus.subset_simulation,
    mlsus.importance_sampling,
    mlsus.monte_carlo,
    mlsus.estimate,
]


def hierarchy(offset, levels=5, **options):
    return mlsus.Hierarchy(lambda z, k: g0(z) + offset(z, k), 8, levels=levels, **options)


def unbounded(model, cause, estimator=mlsus.multilevel_subset_simulation):
    with pytest.warns(mlsus.AccuracyWarning, match=f"do not converge.*{cause}") as caught:
        result = estimator(model, seed=1)
    assert (result.status, result.interval) == ("levels_exhausted", (0, 1))
    assert np.isnan(result.discretisation_error) and "nan" not in str(result)
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    return result


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_levels_in_reverse_order_end_the_run_at_once(estimator):
    result = unbounded(hierarchy(lambda z, k: 0.8 / 4 ** (4 - k)), "fine to coarse", estimator)
    assert np.isnan(result.probability) and result.calls[-1] <= 64


@pytest.mark.parametrize(
    ("offset", "cause"),
    [
        (lambda z, k: 0.5 * k, "no limit"),
        (lambda z, k: 5.0 * 2**k, "fine to coarse"),  # no level is fit for scouting
        (lambda z, k: 2e-4 * 8**k, "fine to coarse"),  # the first three all but agree
        (lambda z, k: 0.05 * 2**k * z[:, 1 + k], "noise"),
        (lambda z, k: [0.3, 0.05, 0.1, 0.2, 0.4][k], "fine to coarse"),
    ],
)
@pytest.mark.parametrize("estimator", [mlsus.multilevel_subset_simulation, mlsus.estimate])
def test_likely_cause_is_named_early(offset, cause, estimator):
    assert unbounded(hierarchy(offset), cause, estimator).calls[-1] <= 300


@pytest.mark.parametrize("estimator", [mlsus.multilevel_subset_simulation, mlsus.estimate])
def test_bound_that_the_levels_break_is_no_excuse(estimator):
    model = hierarchy(lambda z, k: 0.5 * k, error=lambda z, k: 0.1 / 4**k)
    unbounded(model, "no limit", estimator)


def test_small_steady_drift_gives_the_finest_levels_probability_without_a_bound(tmp_path):
    result = unbounded(hierarchy(lambda z, k: 0.03 * (k - 2), levels=3), "no limit")
    assert abs(np.log(result.probability / P0)) < 4 * result.cov
    result.save(tmp_path / "result.npz")
    assert mlsus.load(tmp_path / "result.npz") == result


@pytest.mark.filterwarnings("error")
def test_solver_noise_far_below_the_tolerance_is_harmless():
    model = hierarchy(lambda z, k: 1e-7 * z[:, 1 + k])
    assert_within_error(lambda seed: mlsus.multilevel_subset_simulation(model, seed=seed), P0, 0.1)


def test_two_levels_far_apart_bound_nothing():
    model = mlsus.Hierarchy(lambda z, k: 1 - 0.01 * 2**k * np.exp(0.1 * z[:, 0]), 1, levels=2)
    with pytest.warns(mlsus.AccuracyWarning, match="bounds nothing"):
        assert mlsus.multilevel_subset_simulation(model, seed=1).interval == (0, 1)


def test_upper_bound_allows_for_the_finest_levels_error():
    """The limit fails with P0, though no level ever does."""
    model = mlsus.Hierarchy(lambda z, k: np.maximum(g0(z), -0.01) + 0.8 / 2**k, 1, levels=3)
    with pytest.warns(mlsus.AccuracyWarning, match="No failure"):
        assert mlsus.multilevel_subset_simulation(model, seed=1).interval[1] > P0


def test_large_discretisation_error_is_put_as_a_factor():
    with pytest.warns(mlsus.AccuracyWarning, match="error of a factor of"):
        mlsus.multilevel_subset_simulation(hierarchy(lambda z, k: -2 / 2**k, 3), seed=1)


def test_criterion_whose_levels_do_not_converge_leaves_its_system_without_a_bound():
    system = mlsus.any_of(sound=mlsus.LimitState(g0, 8), peak=hierarchy(lambda z, k: 0.5 * k))
    result = unbounded(system, "no limit")
    assert result.warnings[0].startswith("For peak") and np.isnan(result.probability)
    assert abs(np.log(result.criteria["sound"].probability / P0)) < 0.4
