"""Levels on meshes that do not refine one another, whose errors scatter about their trend."""

import numpy as np
import pytest
from scipy import stats

import mlsus

BETA = 3.0
pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


class Shifted:
    """An error of 0.1 in G moves P by a third."""

    dim, discretised = 2, True

    def __init__(self, errors, step):
        self.errors, self.levels, self.unrelated_step = errors, len(errors), step

    def evaluate(self, z, level):
        return BETA - z[:, 0] + self.errors[level]

    def cost(self, level):
        return 4.0**level


def in_a_system(model, **options):
    far = mlsus.LimitState(lambda x: 9 - x[:, 1], 2)
    return mlsus.estimate(mlsus.any_of(model, far), **options)


ESTIMATORS = [
    mlsus.line_sampling,
    mlsus.importance_sampling,
    mlsus.multilevel_subset_simulation,
    in_a_system,
]
SCATTERED = {
    "the last two agree by chance": ([2.0, 0.27, 0.066, 0.06], 2.0),
    "a fast fall does not last": ([0.45, 0.17, 0.09], 2.0),
    "two meshes that differ little": ([0.104, 0.08], 1.3),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", SCATTERED)
def test_the_stated_error_covers_that_of_the_finest_mesh(name, estimator):
    errors, step = SCATTERED[name]
    result = estimator(Shifted(errors, step), rel_tol=0.1, seed=1)
    true_error = np.log(stats.norm.sf(BETA) / stats.norm.sf(BETA + errors[-1]))
    assert 1.96 * np.log1p(result.discretisation_error) > true_error
    assert result.status == "levels_exhausted"


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_two_coarse_meshes_that_agree_are_no_divergence(estimator):
    result = estimator(Shifted([0.065, 0.06, 0.015], 2.0), rel_tol=0.1, seed=1)
    assert not any("do not converge" in warning for warning in result.warnings)
    assert result.interval[0] < stats.norm.sf(BETA) < result.interval[1] < 10 * stats.norm.sf(BETA)


@pytest.mark.parametrize("levels", [3, 4])
def test_a_quantity_without_a_limit_still_warns(levels):
    result = mlsus.estimate(Shifted(-0.1 * np.arange(levels), 2.0), rel_tol=0.1, seed=1)
    assert result.status == "levels_exhausted"
    assert ("do not converge" if levels == 4 else "finest level leaves") in result.warnings[0]
