import warnings
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import P0, Recorded, assert_interval_holds, assert_within_error, g0, small_hierarchy
from scipy.special import ndtr

import mlsus

SUBSET = [
    partial(estimator, selective=selective)
    for estimator in (mlsus.multilevel_subset_simulation, mlsus.subset_simulation)
    for selective in (True, False)
]
subset_estimators = st.sampled_from(SUBSET)
seeds = st.integers(0, 2**32)
few = settings(max_examples=8)


@pytest.mark.parametrize("estimator", SUBSET)
def test_toy_problem(estimator):
    assert_within_error(
        lambda seed: estimator(mlsus.problems.toy(), rel_tol=0.04, seed=seed), 7.2348e-5, 0.04
    )


@pytest.mark.parametrize("selective", [True, False])
def test_monte_carlo_on_a_hierarchy(selective):
    model = mlsus.Hierarchy(lambda z, level: 2 - z[:, 0] + 0.5 / 4**level, 1, levels=6)
    result = assert_within_error(
        lambda seed: mlsus.monte_carlo(model, rel_tol=0.03, seed=seed, selective=selective),
        ndtr(-2),
        0.03,
    )
    assert len(result.stages) == 1


def test_fixed_level_gives_that_levels_probability_and_says_so():
    model = mlsus.Hierarchy(lambda z, level: g0(z) + 1 - level, 1, levels=3)
    with pytest.warns(mlsus.AccuracyWarning, match="level 2 alone"):
        result = mlsus.subset_simulation(model, level=2, rel_tol=0.05, seed=1)
    assert_interval_holds(result, ndtr(-2.5))
    assert result.calls[:2] == (0, 0)
    assert "that of level 2" in str(result)


def test_gamma_sets_the_accuracies_and_the_lemma_the_thresholds():
    result = mlsus.multilevel_subset_simulation(mlsus.problems.toy(), gamma=0.25, seed=1)
    rungs = list({stage.accuracy: stage for stage in result.stages}.values())
    assert rungs[1].accuracy == pytest.approx(0.25 * rungs[0].accuracy)
    for coarse, fine in pairwise(rungs):
        assert coarse.threshold == pytest.approx(fine.threshold + coarse.accuracy + fine.accuracy)


@pytest.mark.slow
def test_multilevel_and_selective_refinement_each_save_cost():
    model = mlsus.problems.toy()
    both, multilevel, selective, neither = (e(model, rel_tol=0.05, seed=1).cost for e in SUBSET)
    assert both < min(multilevel, selective) < max(multilevel, selective) < neither


@few
@given(subset_estimators, seeds, st.booleans())
def test_ledger_equals_an_outside_count_and_nothing_is_solved_twice(estimator, seed, own_bound):
    model = Recorded(mlsus.problems.toy() if own_bound else small_hierarchy())
    result = estimator(model, rel_tol=0.4, seed=seed)
    assert result.calls == model.calls
    assert result.cost == pytest.approx(sum(n * model.cost(k) for k, n in enumerate(model.calls)))
    assert all(len(set(solved)) == len(solved) for solved in model.solved)
    booked = np.sum([s.calls for s in result.stages], axis=0) + result.audit.calls
    assert (booked <= result.calls).all()


@settings(max_examples=60)
@given(
    st.sampled_from([*SUBSET, mlsus.monte_carlo]),
    seeds,
    st.integers(1, 60) | st.integers(1, 8000),
    st.sampled_from([None, 0.01]),
    st.booleans(),
)
def test_max_calls_is_never_passed(estimator, seed, max_calls, rel_tol, one_level):
    model = Recorded(mlsus.LimitState(g0, 2) if one_level else small_hierarchy())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlsus.AccuracyWarning)
        result = estimator(model, rel_tol=rel_tol, max_calls=max_calls, seed=seed)
    assert sum(model.calls) == sum(result.calls) <= max_calls
    assert result.status != "converged"
    assert 0 <= result.interval[0] <= result.probability <= result.interval[1] <= 1
    assert result.warnings or rel_tol is None
    assert result.method in str(result)


@pytest.mark.parametrize("model", [mlsus.LimitState(g0, 2), small_hierarchy()])
def test_without_a_tolerance_the_budget_is_spent(model):
    result = mlsus.multilevel_subset_simulation(model, rel_tol=None, max_calls=50_000, seed=1)
    assert sum(result.calls) > 45_000
    assert abs(np.log(result.probability / P0)) < 4 * np.hypot(
        result.cov, result.discretisation_error
    )


@few
@given(subset_estimators, seeds)
def test_one_seed_gives_one_result(estimator, seed):
    run = partial(estimator, small_hierarchy(), rel_tol=0.4)
    assert run(seed=seed) == run(seed=seed) != run(seed=seed + 1)


def test_a_drawn_seed_is_kept():
    model = mlsus.LimitState(g0, 1)
    result = mlsus.subset_simulation(model, rel_tol=0.3)
    assert result == mlsus.subset_simulation(model, rel_tol=0.3, seed=result.seed)


@few
@given(subset_estimators, seeds, st.sampled_from([1e-9, 1e9, 3.7]))
def test_scaling_g_changes_nothing(estimator, seed, scale):
    plain, scaled = (estimator(small_hierarchy(s), rel_tol=0.3, seed=seed) for s in (1, scale))
    assert scaled.calls == plain.calls
    assert scaled.probability == plain.probability
    assert scaled.interval == pytest.approx(plain.interval, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("rel_tol", value) for value in (0, -0.1, 10, np.nan, "0.1", True, None)),
        *(("max_calls", value) for value in (0, 2.5, np.inf, "9")),
        *(("level", value) for value in (-1, 5, 1.5)),
        *(("gamma", value) for value in (0, 1, 2)),
        *[("seed", -1), ("seed", "a"), ("kernel", "shake"), ("selective", "no"), ("progress", 3)],
    ],
)
def test_bad_argument_is_named_before_any_solve(name, value):
    model = Recorded(small_hierarchy())
    estimator = mlsus.subset_simulation if name == "level" else mlsus.multilevel_subset_simulation
    with pytest.raises((TypeError, ValueError), match=name):
        estimator(model, **{name: value})
    assert not any(model.calls)


@pytest.mark.parametrize(
    ("name", "mistake"),
    [
        ("LimitState", lambda: mlsus.subset_simulation(g0)),
        ("cost", lambda: mlsus.subset_simulation(small_hierarchy(cost=lambda level: level))),
        ("error", lambda: mlsus.subset_simulation(small_hierarchy(error=lambda x, level: -1))),
        ("inputs", lambda: mlsus.LimitState(g0, 0)),
        ("inputs", lambda: mlsus.LimitState(g0, 10**9)),
        ("levels", lambda: mlsus.Hierarchy(g0, 1, levels=0)),
        ("on_error", lambda: mlsus.LimitState(g0, 1, on_error="fail")),
        ("shape", lambda: small_hierarchy().evaluate(np.zeros(3), 0)),
        ("level", lambda: small_hierarchy().evaluate(np.zeros((1, 3)), 5)),
    ],
)
def test_bad_model_is_named(name, mistake):
    with pytest.raises((TypeError, ValueError), match=name):
        mistake()


def test_progress_is_silent_when_piped_and_shown_when_asked(capsys):
    model = mlsus.LimitState(g0, 1)
    mlsus.subset_simulation(model, seed=1)
    assert capsys.readouterr() == ("", "")
    result = mlsus.subset_simulation(model, seed=1, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert f"{result.calls[0]:,} calls" in err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With max_calls")
@pytest.mark.parametrize("budget", [6000, 20_000])
def test_a_fixed_budget_is_not_lost_to_a_batch_that_overruns_it(budget):
    # A pilot that came out high leaves too few calls for the batch that it plans.
    problem = mlsus.problems.linear(2, 3.0 if budget < 10_000 else 6.0)
    for seed in range(60):
        result = mlsus.subset_simulation(problem, rel_tol=None, max_calls=budget, seed=seed)
        counted = sum(stage.calls[0] for stage in result.stages)
        assert 0.7 * budget < counted <= result.calls[0] <= budget
