"""`limit_for` and `fragility`, against exact log-normal and chi-squared values."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

import mlsus

WEIGHTS = np.array([0.25, 0.15, 0.1, 0.05])
SPREAD = np.linalg.norm(WEIGHTS)
LOADS = np.linspace(1.0, 4.0, 10)


def one_level(load, limit=5.0):
    return mlsus.LimitState(lambda z: limit - load * np.exp((z * WEIGHTS).sum(axis=1)), 4)


def hierarchy(load, limit=5.0):
    def g(z, level):
        return limit - load * np.exp(z @ WEIGHTS - 4.0**-level * (0.08 + 0.02 * z[:, 0]))

    return mlsus.Hierarchy(g, 4, levels=6)


def holds(curve, exact):
    return (curve.intervals[:, 0] <= exact) & (exact <= curve.intervals[:, 1])


@pytest.mark.parametrize("make", [one_level, hierarchy])
def test_the_interval_holds_the_limit(make):
    exact = -np.exp(-SPREAD * ndtri(1e-6))
    curves = [mlsus.limit_for(make(1.0, 0.0), 1e-6, seed=seed) for seed in range(8)]
    ends = np.array([curve.target.interval for curve in curves])
    assert ((ends[:, 0] < exact) & (exact < ends[:, 1])).sum() >= 6  # fewer: 0.6% at 95%
    assert np.ptp(ends, axis=1).max() < 0.04 * abs(exact)
    assert {curve.status for curve in curves} == {"converged"}
    held = [holds(curve, ndtr(-np.log(-curve.values) / SPREAD)) for curve in curves]
    assert np.concatenate(held).mean() > 0.8


def test_a_limit_where_lines_do_not_apply():
    model = mlsus.LimitState(lambda z: -(z**2).sum(axis=1), 10)
    curve = mlsus.limit_for(model, reliability_index=3.5, rel_tol=0.2, seed=1)
    assert curve.status == "converged"
    assert curve.target.value == pytest.approx(-stats.chi2(10).isf(ndtr(-3.5)), rel=0.04)


@pytest.mark.parametrize("make", [one_level, hierarchy])
def test_ten_points_cost_at_most_six_runs(make):
    curves = [mlsus.fragility(make, LOADS, seed=seed) for seed in range(4)]
    single = np.mean([mlsus.estimate(make(LOADS[0]), seed=seed).cost for seed in range(4)])
    assert np.mean([curve.cost for curve in curves]) < 6 * single
    exact = ndtr(np.log(LOADS / 5) / SPREAD)
    assert np.abs(np.log([curve.probabilities / exact for curve in curves])).max() < 0.35
    low, high = curves[0].value_for(1e-4).interval
    assert low < 5 * np.exp(SPREAD * ndtri(1e-4)) < high < 1.1 * low


def test_another_way_of_failing_takes_over():
    def make(load):
        return mlsus.LimitState(lambda z: np.minimum(4.5 - z[:, 0], 7 - load - z[:, 1]), 2)

    loads = np.linspace(0, 5, 8)
    curve = mlsus.fragility(make, loads, seed=1)
    assert np.abs(np.log(curve.probabilities / (ndtr(-4.5) + ndtr(loads - 7)))).max() < 0.35


@pytest.mark.slow
def test_values_from_no_failure_to_certain_failure():
    curve = mlsus.fragility(one_level, [100, 0.1, 1, 3, 6], seed=1)
    assert curve.status == "converged" and curve.probabilities[0] == 0
    assert curve.probabilities[1:] == pytest.approx(
        ndtr(np.log(curve.values[1:] / 5) / SPREAD), 0.3
    )
    assert curve.intervals[-1, 1] == 1
    curve.plot().draw_without_rendering()


def test_systems_get_a_run_at_each_value():
    def make(load):
        return mlsus.any_of(*(mlsus.LimitState(lambda z, k=k: load - z[:, k], 2) for k in (0, 1)))

    curve = mlsus.fragility(make, [3, 4], seed=1)
    assert curve.probabilities == pytest.approx(2 * ndtr(-curve.values), rel=0.3)
    assert len(curve.runs[3.0].criteria) == 2


def test_the_number_of_inputs_may_change():
    def make(count):
        def slope(z):
            return -np.ones(z.shape)

        return mlsus.LimitState(lambda z: 6 - z.sum(axis=1), int(count), gradient=slope)

    curve = mlsus.fragility(make, [2, 3, 9], seed=1)
    assert curve.probabilities == pytest.approx(ndtr(-6 / np.sqrt(curve.values)), rel=0.3)


@pytest.mark.slow
def test_a_checkpoint_and_workers_change_nothing(tmp_path):
    solved = []

    def make(load):
        inner = one_level(load)
        return mlsus.LimitState(lambda z: solved.append(len(z)) or inner.evaluate(z), 4)

    plain = mlsus.fragility(make, LOADS[:4], seed=1)
    for keywords in (
        {"workers": 2},
        {"checkpoint": tmp_path / "c"},
        {"checkpoint": tmp_path / "c"},
    ):
        solved.clear()
        assert str(mlsus.fragility(make, LOADS[:4], seed=1, **keywords)) == str(plain)
    assert sum(solved) < 10


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(1, 4000))
def test_the_budget_holds_and_a_shortfall_is_said(budget):
    with warnings.catch_warnings(action="ignore"):
        curves = [
            mlsus.fragility(one_level, LOADS, max_calls=budget, seed=1),
            mlsus.limit_for(one_level(1.0), 1e-6, max_calls=budget, seed=1),
        ]
    for curve in curves:
        assert curve.calls <= budget and (curve.status == "converged") != bool(curve.warnings)
        assert curve.status in str(curve)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mlsus.limit_for(one_level(1)), "one target"),
        (lambda: mlsus.limit_for(one_level(1), 3.8), "reliability_index"),
        (lambda: mlsus.limit_for(mlsus.any_of(one_level(1), one_level(2)), 1e-3), "pass one"),
        (lambda: mlsus.limit_for(mlsus.LimitState(lambda z: z[:, 0].clip(-2), 1), 1e-6), "range"),
        (lambda: mlsus.fragility(one_level, [1, 1]), "different finite"),
        (lambda: mlsus.fragility(one_level, "12"), "different finite"),
        (lambda: mlsus.fragility(one_level, [2, 3], seed=1).value_for(1e-9), "does not reach"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_way_of_failing_that_exists_only_in_the_middle_of_a_curve():
    def indices(v):
        return 4.4 - 0.2 * v, 6 - 2.6 * np.exp(-(((v - 1) / 0.4) ** 2))

    def make(v):
        return mlsus.LimitState(lambda z: (np.array(indices(v)) - z).min(axis=1), 2)

    values = np.linspace(0, 2, 11)
    curve = mlsus.fragility(make, values, seed=1)
    truths = ndtr(-np.array(indices(values))).sum(axis=0)
    assert curve.status == "converged"
    assert np.abs(np.log(curve.probabilities / truths)).max() < 4 * 0.1


@pytest.mark.parametrize(
    ("g", "limit"),
    [
        (lambda z, level: 3 - z[:, 0] * (1 - 0.6 / 4**level), 3 - 4.2649),
        (lambda z, level: np.exp(-2 * z[:, 0] * (1 - 0.5 / 3**level)), np.exp(-2 * 4.2649)),
    ],
)
def test_a_limit_is_bracketed_from_a_poor_start(g, limit):
    curve = mlsus.limit_for(mlsus.Hierarchy(g, 2, levels=10), 1e-5, seed=1)
    value, (low, high) = curve.target.value, curve.target.interval
    assert curve.status == "converged" and 2 * low - value < limit < 2 * high - value
