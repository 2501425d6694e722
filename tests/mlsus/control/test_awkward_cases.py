import math

import numpy as np
import pytest
from models import P0, assert_interval_holds, assert_within_error, g0
from scipy import stats
from scipy.special import ndtr

import mlsus

TOL = 0.05


def run(g, inputs=2, estimator=mlsus.multilevel_subset_simulation, **options):
    return estimator(mlsus.LimitState(g, inputs, **options), rel_tol=TOL, seed=1)


def on_levels(g, **options):
    model = mlsus.Hierarchy(lambda z, level: g(z) + 0.1 / 4**level, 2, levels=5, **options)
    return mlsus.multilevel_subset_simulation(model, rel_tol=TOL, seed=1)


def in_one_call(g, **options):
    return run(g, estimator=mlsus.estimate, **options)


def with_nan(z):
    return np.where(z[:, 1] > 3, np.nan, g0(z))


def raising(z):
    if (z[:, 1] > 3).any():
        raise RuntimeError("diverged")
    return g0(z)


@pytest.mark.parametrize("estimate", [run, on_levels, in_one_call])
@pytest.mark.parametrize(
    "g",
    [
        lambda z: 1 + z[:, 0] ** 2,
        lambda z: np.ones(len(z)),
        lambda z: np.full(len(z), np.inf),
        lambda z: np.maximum(g0(z), 1),
        lambda z: np.exp(z[:, 0]),
        lambda z: 50 - z[:, 0],
    ],
)
def test_unreachable_event_ends_soon_with_an_upper_bound(estimate, g):
    with pytest.warns(mlsus.AccuracyWarning, match="No failure"):
        result = estimate(g)
    assert (result.status, result.probability, result.interval[0]) == ("not_reached", 0, 0)
    assert 0 < result.interval[1] < 1e-3
    assert sum(result.calls) < 150_000


def test_upper_bound_holds_beyond_a_plateau():
    with pytest.warns(mlsus.AccuracyWarning, match="plateau"):
        model = mlsus.LimitState(lambda z: np.where(z[:, 0] > 5.5, -1, 1), 2)
        result = mlsus.subset_simulation(model, seed=1, wide_search=False)
    assert result.interval[1] > ndtr(-5.5)


def test_monte_carlo_gives_up_on_an_impossible_event():
    with pytest.warns(mlsus.AccuracyWarning):
        result = run(lambda z: np.ones(len(z)), 1, mlsus.monte_carlo)
    assert result.status == "not_reached"
    assert result.interval[1] == pytest.approx(3.69 / result.calls[0])


@pytest.mark.parametrize("estimate", [run, on_levels, in_one_call])
def test_certain_event(estimate):
    result = estimate(lambda z: z[:, 0] - 5000)
    assert (result.status, result.probability, result.interval[1]) == ("converged", 1, 1)
    assert 0.99 < result.interval[0] < 1


@pytest.mark.parametrize(
    ("g", "truth"),
    [
        (lambda z: np.ceil(g0(z)), P0),
        (lambda z: np.ceil(g0(z)).astype(int), P0),
        (lambda z: np.maximum(g0(z), 0), P0),
        (lambda z: np.minimum(g0(z), 1), P0),
        (lambda z: np.where(z[:, 0] > 3, -1, 1), ndtr(-3)),
        (lambda z: np.where(g0(z) > 2, np.inf, np.where(g0(z) < 0, -np.inf, g0(z))), P0),
        (lambda z: z[:, 0], 0.5),
    ],
)
@pytest.mark.parametrize("estimate", [run, in_one_call])
def test_ties_plateaus_and_infinities(g, truth, estimate):
    assert_interval_holds(estimate(g), truth)


def scribbling(z):
    values = g0(z)
    z[:] = 0
    return values


@pytest.mark.parametrize(
    "g",
    [
        lambda z: g0(z)[:, None],
        lambda z: list(g0(z)),
        lambda z: 1e-9 * g0(z),
        lambda z: 1e9 * g0(z),
        scribbling,
    ],
)
def test_form_of_the_values_changes_nothing(g):
    result, plain = run(g), run(g0)
    assert (result.probability, result.calls) == (plain.probability, plain.calls)
    assert np.array_equal(result.failure_samples, plain.failure_samples)


@pytest.mark.parametrize("g", [with_nan, raising])
def test_failed_evaluation_shows_the_input_and_names_on_error(g):
    with pytest.raises(mlsus.ModelError, match=r"x = \[.*, +3\.\d+ *\].*on_error"):
        run(g)


@pytest.mark.slow
@pytest.mark.parametrize("g", [with_nan, raising])
@pytest.mark.parametrize(("meaning", "truth"), [("failure", 1.582e-3), ("safe", 2.323e-4)])
@pytest.mark.parametrize("estimate", [run, in_one_call])
def test_failed_evaluations_count_as_asked(g, meaning, truth, estimate):
    result = estimate(g, on_error=meaning)
    assert_interval_holds(result, truth)
    assert result.failed_evaluations > 0
    assert f"{result.failed_evaluations:,} (see on_error)" in str(result)


def test_solver_that_fails_on_the_coarsest_level_alone_is_overruled():
    def g(z, level):
        return (with_nan(z) if level == 0 else g0(z)) + 0.1 / 4**level

    model = mlsus.Hierarchy(g, 2, levels=5, on_error="failure")
    assert_within_error(
        lambda seed: mlsus.multilevel_subset_simulation(model, rel_tol=TOL, seed=seed), P0, TOL
    )


def test_broken_function_does_not_pass_for_certain_failure():
    with pytest.warns(mlsus.AccuracyWarning, match="Most evaluations failed"):
        run(lambda z: z.misspelt, on_error="failure")


@pytest.mark.parametrize("on_error", ["raise", "failure"])
@pytest.mark.parametrize(
    ("g", "inputs"),
    [
        (lambda z: g0(z)[:-1], 2),
        (lambda x: 3.5 - x[0], 2),
        (lambda x: 3.5 - x[0], 1000),  # as many inputs as the first batch has samples
        (lambda x: 3.5 - x.sum(), 2),
        (lambda x: 3.5 - math.sin(x[1]), 2),
    ],
)
def test_scalar_only_function_names_the_remedy(g, inputs, on_error):
    with pytest.raises(mlsus.ModelError, match="vectorized=False"):
        run(g, inputs, on_error=on_error)


def test_scalar_function_gives_the_vectorised_result():
    scalar, vectorised = (
        mlsus.LimitState(lambda x: 3.5 - x[0], 2, vectorized=False),
        mlsus.LimitState(g0, 2),
    )
    results = [mlsus.subset_simulation(m, rel_tol=0.3, seed=1) for m in (scalar, vectorised)]
    assert results[0] == results[1]


@pytest.mark.parametrize("g", [lambda z: g0(z) < 0, lambda z: None, lambda z: g0(z) * 1j])
def test_values_that_are_no_margins_are_refused(g):
    with pytest.raises(mlsus.ModelError, match="real numbers"):
        run(g)


def test_failure_samples_are_in_physical_units():
    result = run(lambda x: 17 - x[:, 0], [stats.norm(10, 2)])
    assert_interval_holds(result, P0)
    assert 100 < len(result.failure_samples) <= 1000
    assert result.failure_samples.min() >= 17
