from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from models import Recorded

import mlsus
from mlsus.execution._ledger import Ledger
from mlsus.levels._error_estimate import ErrorEstimate
from mlsus.levels._refinement import Evaluator, Subset
from mlsus.levels._samples import Samples
from mlsus.levels._thresholds import nested_sets, quantile_threshold, within

LEVELS = 6
seeds = st.integers(0, 2**32)
falling = st.lists(st.floats(0.01, 1), min_size=2, max_size=5).map(lambda a: sorted(a)[::-1])


def setting(seed, excess=1.0):
    """G = z_1, with bounds in no order and errors that touch `excess` times them."""
    rng = np.random.default_rng(seed)
    sizes = np.r_[rng.uniform(0.005, 1.5, LEVELS - 1), 0.005]

    def error(z, level):
        return sizes[level] * (0.6 + 0.4 * np.cos(z[:, 1] * level))

    def g(z, level):
        return z[:, 0] + 0.999 * excess * error(z, level) * np.clip(z[:, 2 + level], -1, 1)

    model = Recorded(mlsus.Hierarchy(g, 2 + LEVELS, levels=LEVELS, error=error))
    ledger, ones = Ledger(model, 10**9), np.ones(LEVELS)
    estimate = ErrorEstimate(ones, ones, ones, sizes, 2.0, from_model=True)
    samples = Samples.unsolved(2 * rng.standard_normal((600, model.dim)), ledger)
    return Evaluator(ledger, estimate), samples, model


@given(seeds, st.floats(-1, 1), st.floats(0.01, 1), st.booleans())
def test_set_lies_within_its_accuracy_of_the_true_one(seed, threshold, accuracy, selective):
    evaluator, samples, _ = setting(seed)
    inside = evaluator.judge(samples, Subset(threshold, accuracy, selective)).inside
    assert inside[samples.z[:, 0] <= threshold - accuracy].all()
    assert not inside[samples.z[:, 0] > threshold + accuracy].any()


@given(seeds, st.floats(0, 1), st.floats(0.01, 1))
def test_rejection_limit_is_where_level_0_turns_samples_away(seed, threshold, accuracy):
    evaluator, samples, _ = setting(seed)
    subset = Subset(threshold, accuracy, True)
    verdict = evaluator.judge(samples, subset)
    beyond = samples.values[:, 0] > subset.rejection_limit(samples.bounds[:, 0])
    assert (beyond == ((verdict.level == 0) & ~verdict.inside)).all()


@given(seeds, st.floats(0.01, 1))
def test_slack_turns_no_failure_away(seed, accuracy):
    evaluator, samples, _ = setting(seed)
    inside = evaluator.judge(samples, Subset(accuracy, accuracy, True)).inside
    assert inside[samples.z[:, 0] <= 0].all()
    assert Subset(0.0, accuracy, True).slack == 0 < Subset(accuracy, accuracy, True).slack


@given(seeds, falling, st.booleans())
def test_multilevel_lemma_nests_the_sets(seed, accuracies, selective):
    evaluator, samples, _ = setting(seed)
    insides = [evaluator.judge(samples, s).inside for s in nested_sets(accuracies, selective)]
    assert all((outer >= inner).all() for outer, inner in pairwise(insides))


@given(seeds, st.floats(0.01, 1), st.floats(0.01, 3))
def test_sets_of_one_accuracy_are_nested_at_any_gap(seed, accuracy, gap):
    evaluator, samples, _ = setting(seed)
    outer = Subset(gap, accuracy, True)
    inner = within(outer, Subset(0.0, accuracy, True))
    assert (inner.gate is None) == (gap >= 2 * accuracy)
    assert (evaluator.judge(samples, outer).inside >= evaluator.judge(samples, inner).inside).all()


@given(seeds, falling)
def test_gates_nest_the_sets_where_the_bounds_fail(seed, accuracies):
    evaluator, samples, _ = setting(seed, excess=5)
    outer, *rest = nested_sets(sorted(set(accuracies))[::-1], True)
    for subset in rest:
        inner = within(outer, subset)
        assert (
            evaluator.judge(samples, outer).inside >= evaluator.judge(samples, inner).inside
        ).all()
        outer = inner


@given(seeds, falling)
def test_no_level_of_a_sample_is_solved_twice(seed, accuracies):
    evaluator, samples, model = setting(seed)
    for subset in nested_sets(accuracies, True) * 2:
        evaluator.judge(samples, subset)
    assert all(len(set(solved)) == len(solved) for solved in model.solved)
    assert model.calls[0] == len(samples)


def test_levels_that_agree_by_chance_do_not_stop_a_sample():
    values = [0.02, 0.02, -0.01, -0.012]
    ledger = Ledger(mlsus.Hierarchy(lambda z, level: [values[level]], 1, levels=4), 100)
    typical = 0.1 / 4.0 ** np.arange(4)
    estimate = ErrorEstimate(typical, 3 * typical, np.full(4, 2.0), 2 * typical, 4.0, False)
    samples = Samples.unsolved(np.zeros((1, 1)), ledger)
    assert Evaluator(ledger, estimate).judge(samples, Subset(0.0, 1e-4, True)).inside[0]


@given(st.lists(st.integers(1, 6), min_size=2, max_size=60))
def test_threshold_among_ties_always_makes_progress(values):
    values = np.array(values, dtype=float)
    threshold = quantile_threshold(values, 0.1, 0.0)
    if np.ptp(values) == 0:
        assert threshold is None
    else:
        assert 0 < np.count_nonzero(values <= threshold) < len(values)
