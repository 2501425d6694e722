"""An error that the interval leaves out is NaN and warned of, by every estimator."""

import warnings
from functools import partial

import numpy as np
import pytest
from models import g0

import mlsus

ON_ONE_LEVEL = [
    partial(mlsus.subset_simulation, level=0, rel_tol=0.3, seed=1),
    partial(mlsus.monte_carlo, level=0, rel_tol=0.3, seed=1),
    partial(mlsus.multicanonical, rel_tol=0.3, seed=1),
    partial(mlsus.monotone_bounds, directions=[-1], strategy="uniform", seed=1),
    mlsus.form,
]


def g(z, level=0):
    return 2 - z[:, 0] + 0.1 / 4**level


@pytest.mark.parametrize("estimator", ON_ONE_LEVEL)
@pytest.mark.parametrize("options", [{"levels": 3}, {"levels": 1, "error": lambda z, k: 0.1}])
def test_one_level_of_a_hierarchy_has_an_unmeasured_error(estimator, options):
    with pytest.warns(mlsus.AccuracyWarning, match="discretisation error was not measured"):
        result = estimator(mlsus.Hierarchy(g, 1, **options))
    assert np.isnan(result.discretisation_error) and len(result.warnings) == 1
    assert result.status == "converged" and "nan" not in str(result)


@pytest.mark.parametrize("estimator", ON_ONE_LEVEL)
def test_plain_function_is_exact_but_for_its_own_caveats(estimator):
    model = mlsus.LimitState(g, 1)
    result = estimator(model)
    assert (result.discretisation_error, result.warnings) == (0.0, ())
    model.caveats = ["Creep is left out."]
    with pytest.warns(mlsus.AccuracyWarning, match="Creep"):
        assert estimator(model).warnings == ("Creep is left out.",)


def test_run_that_ends_before_it_measures_the_error_does_not_call_it_zero():
    with pytest.warns(mlsus.AccuracyWarning, match="max_calls"):
        result = mlsus.subset_simulation(mlsus.Hierarchy(g, 1, levels=3), max_calls=12, seed=1)
    assert np.isnan(result.discretisation_error)


@pytest.mark.parametrize(
    "estimator",
    [
        mlsus.multilevel_subset_simulation,
        mlsus.importance_sampling,
        mlsus.monte_carlo,
        mlsus.multicanonical,
        mlsus.estimate,
    ],
)
def test_tolerance_beyond_the_budget_is_said_early(estimator):
    rows = []
    model = mlsus.LimitState(lambda z: rows.append(len(z)) or g0(z) - 1.5, 2)
    with warnings.catch_warnings(), pytest.raises(mlsus.AccuracyWarning, match="cannot buy"):
        warnings.simplefilter("error")
        estimator(model, rel_tol=1e-9, seed=1)
    assert sum(rows) < 1e6  # of the 1e8 that it may spend


def test_early_warning_stays_in_the_result():
    with pytest.warns(mlsus.AccuracyWarning, match="max_calls"):
        result = mlsus.subset_simulation(mlsus.LimitState(g, 1), rel_tol=1e-9, max_calls=5e4)
    assert sum("cannot buy" in warning for warning in result.warnings) == 1


def test_system_too_says_early_what_the_budget_cannot_buy():
    system = mlsus.any_of(mlsus.LimitState(g, 1), mlsus.LimitState(g0, 1))
    with warnings.catch_warnings(), pytest.raises(mlsus.AccuracyWarning, match=r"^max_calls=\d+ c"):
        warnings.simplefilter("error")
        mlsus.subset_simulation(system, rel_tol=1e-9, max_calls=1e6, seed=1)
