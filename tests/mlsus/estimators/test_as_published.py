"""The settings of multilevel subset simulation for those who study the method."""

import numpy as np
import pytest
from models import P0, assert_within_error, g0, small_hierarchy
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus import multilevel_subset_simulation as multilevel
from mlsus.levels._error_estimate import ErrorEstimate
from mlsus.levels._samples import Samples

LINE = mlsus.LimitState(g0, 2)


@pytest.mark.parametrize("model", [LINE, small_hierarchy()])
def test_given_thresholds_are_the_only_sets(model):
    given = [2.2, 1.2, 0.5]
    result = assert_within_error(
        lambda seed: multilevel(model, thresholds=given, seed=seed), P0, 0.1
    )
    assert [stage.threshold for stage in result.stages] == [*given, 0]


def test_each_inserted_set_keeps_the_given_share():
    result = multilevel(LINE, conditional_probability=0.3, seed=1)
    reached = ndtr(np.array([stage.threshold for stage in result.stages[:-1]]) - 3.5)
    assert np.median(reached[1:] / reached[:-1]) == pytest.approx(0.3, abs=0.08)


def test_kept_samples_lie_in_the_set_before_and_are_stored(tmp_path):
    model = mlsus.LimitState(lambda x: 17 - x[:, 0], [stats.norm(10, 2)])
    result = multilevel(model, rel_tol=0.3, seed=1, keep_samples=True)
    limits = [np.inf, *(stage.threshold for stage in result.stages[:-1])]
    for samples, limit in zip(result.stage_samples, limits, strict=True):
        assert samples.values == pytest.approx(17 - samples.inputs[:, 0])
        assert samples.values.max() <= limit
    result.save(tmp_path / "result.npz")
    assert mlsus.load(tmp_path / "result.npz") == result
    plain = multilevel(model, rel_tol=0.3, seed=1)
    assert plain.probability == result.probability and plain.stage_samples == ()


def test_the_hierarchical_estimate_is_the_last_difference_alone():
    ones = np.ones(3)
    estimate = ErrorEstimate(ones, ones, ones, ones, rate=4.0, from_model=False, is_plain=True)
    samples = Samples(np.zeros((2, 1)), np.array([[5, 2, 2.3], [0, 1, 1]]), np.empty((2, 0)))
    assert estimate.bound(samples, np.arange(2), 2) == pytest.approx([0.1, 0])
    assert np.isinf(estimate.bound(samples, np.arange(2), 0)).all()


def test_the_hierarchical_estimate_is_right_where_it_is_exact_and_always_warns():
    model = mlsus.Hierarchy(lambda z, level: g0(z) + 0.5 / 4**level, 2, levels=7)
    with pytest.warns(mlsus.AccuracyWarning):
        result = multilevel(model, error="hierarchical", rel_tol=0.05, seed=1)
    assert abs(np.log(result.probability / P0)) < 4 * 0.05
    assert "no bound" in result.warnings[-1]
    assert {type(text) for text in result.warnings} == {str}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"error": "plain"}, "'calibrated' or 'hierarchical'"),
        ({"error": "hierarchical"}, "two levels"),
        ({"thresholds": [1, 2]}, "falling"),
        ({"thresholds": [2, -1]}, "above 0"),
        ({"thresholds": 3}, "falling"),
        ({"thresholds": [2, 1], "conditional_probability": 0.2}, "drop"),
        ({"conditional_probability": 1}, "conditional_probability"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        multilevel(LINE, **options)
