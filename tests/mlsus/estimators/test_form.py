import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus import LimitState, problems
from mlsus.execution._ledger import Ledger

pytestmark = pytest.mark.filterwarnings("error")


def warned(model, match, **options):
    with pytest.warns(mlsus.AccuracyWarning) as caught:
        result = mlsus.form(model, **options)
    assert any(match in str(warning.message) for warning in caught)
    return result


@given(
    st.integers(1, 60),
    st.floats(-30, 30).filter(lambda beta: abs(beta) > 1e-6),
    st.sampled_from([1e-9, 1.0, 1e9]),
)
def test_exact_on_linear_problems_in_any_units(dim, beta, unit):
    a = np.random.default_rng(dim).standard_normal(dim)
    a /= np.linalg.norm(a)
    result = mlsus.form(LimitState(lambda z: unit * (beta - z @ a), dim))
    assert result.status == "converged"
    assert result.reliability_index == pytest.approx(beta, abs=1e-8)
    assert result.probability == pytest.approx(ndtr(-beta), rel=1e-6, abs=0)
    assert result.second_order_probability == pytest.approx(ndtr(-beta), rel=1e-6, abs=0)
    np.testing.assert_allclose(result.standard_design_points, [beta * a], atol=1e-6)
    np.testing.assert_allclose(result.importance_factors, a**2, atol=1e-8)


def test_claims_no_error_bar():
    result = mlsus.form(problems.linear(3, 2.0))
    assert np.isnan([result.cov, *result.interval]).all()
    assert "95%" not in str(result) and "nan" not in str(result)


def test_lognormal_resistance_and_load_in_physical_units():
    inputs = [stats.lognorm(0.1, scale=300), stats.norm(), stats.lognorm(0.3, scale=100)]
    result = mlsus.form(LimitState(lambda x: x[:, 0] - x[:, 2], inputs))
    assert result.reliability_index == pytest.approx(np.log(3) / np.hypot(0.1, 0.3), abs=1e-6)
    np.testing.assert_allclose(result.design_point, [300 / 3**0.1, 0, 300 / 3**0.1], 1e-4, 1e-3)
    np.testing.assert_allclose(result.importance_factors, [0.1, 0, 0.9], atol=1e-3)


def test_duffing():
    result = mlsus.form(problems.duffing(), starts=1, second_order=False)
    assert result.reliability_index == pytest.approx(3.76, abs=0.005)
    assert result.second_order_probability is None


@pytest.mark.parametrize(("beta", "probability"), [(-5000, 1), (0, 0.5), (50, 0)])
def test_index_survives_a_probability_that_rounds(beta, probability):
    result = mlsus.form(LimitState(lambda z: beta + z[:, 0], 2))
    assert (result.probability, result.reliability_index) == pytest.approx((probability, beta))


class RawRoot:
    dim, levels = 1, 1

    def evaluate(self, z, level):
        return np.sqrt(4 + z[:, 0]) - 0.1

    def cost(self, level):
        return 1.0


@pytest.mark.parametrize(
    "model",
    [
        LimitState(lambda x: np.sqrt(x[:, 0]) - 0.1, [stats.norm(4, 1)]),
        LimitState(lambda x: np.sqrt(x[:, 1]) - 0.1, [stats.norm(4, 1)] * 3),
        LimitState(lambda x: math.sqrt(x[0]) - 0.1, [stats.norm(4, 1)], vectorized=False),
        RawRoot(),
    ],
)
def test_survives_nan_and_exceptions(model):
    result = mlsus.form(model)
    assert result.reliability_index == pytest.approx(3.99, abs=1e-6)
    assert result.failed_evaluations > 0


def test_calls_that_raise_are_booked():
    seen = []

    def g(x):
        seen.append(len(x))
        return np.sqrt(4 + x[:, 0]) - 0.1

    assert mlsus.form(LimitState(g, 1)).calls == (sum(seen),)


def test_undefined_origin():
    model = LimitState(lambda z: np.log(3 / z[:, 0]), 1)
    assert mlsus.form(model).reliability_index == pytest.approx(3, abs=1e-6)


def test_failed_evaluations_that_count_as_failure_are_not_left_out_silently():
    model = LimitState(lambda x: np.sqrt(4 + x[:, 0]) - 0.1, 1, on_error="failure")
    warned(model, "leaves out")


@pytest.mark.parametrize(
    ("model", "beta"),
    [
        (LimitState(lambda z: np.abs(z[:, 0] - 3) - 0.05, 2), 2.95),
        (LimitState(lambda z: np.sqrt(4 + z[:, 0]) - 0.1, 1, on_error="safe"), 3.99),
    ],
)
def test_a_thin_failure_set_is_not_taken_for_a_half_space(model, beta):
    assert warned(model, "safe again").reliability_index == pytest.approx(beta, abs=1e-6)


def test_rounding_that_hides_weak_inputs_is_found_and_the_remedy_works():
    model = LimitState(lambda z: np.round(3.5 - z[:, 0] - 0.04 * z[:, 1:].sum(axis=1), 4), 200)
    warned(model, "Raise step")
    beta = mlsus.form(model, step=0.05).reliability_index
    assert beta == pytest.approx(3.5 / np.sqrt(1 + 199 * 0.04**2), abs=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_nearer_margin_in_larger_units_is_found(sign):
    model = LimitState(lambda z: sign * np.minimum(4 - z[:, 0], 1e3 * (2.5 - z[:, 1])), 30)
    assert mlsus.form(model).reliability_index == pytest.approx(sign * 2.5)


def test_an_unused_input_gains_no_importance_from_correlation():
    inputs = mlsus.Inputs([stats.norm()] * 3, [[1, 0.7, 0.5], [0.7, 1, 0.3], [0.5, 0.3, 1]])
    result = mlsus.form(LimitState(lambda x: 8 - 2 * x[:, 1] - x[:, 2], inputs))
    np.testing.assert_allclose(result.importance_factors, [0, 0.8, 0.2], atol=1e-5)


def test_a_model_that_works_nowhere_raises():
    with pytest.raises(mlsus.ModelError, match="vectorized=False"):
        mlsus.form(LimitState(lambda x: 3 - x[0] - x[1], 2))


@pytest.mark.parametrize(
    "model",
    [
        LimitState(lambda x: x[:, 0] - x[:, 1], [stats.uniform(2, 1), stats.uniform(0, 1)]),
        LimitState(lambda z: 1 + z[:, 0] ** 2, 2),
        LimitState(lambda z: np.ones(len(z)), 2),
        LimitState(lambda z: np.exp(z[:, 0]), 1),
        LimitState(lambda z: (z[:, 0] - 3) ** 2, 2),
        LimitState(lambda z: np.ceil(3.5 - z[:, 0]), 2),
    ],
)
def test_unconverged_search_gives_no_probability(model):
    result = warned(model, "no probability", starts=3)
    assert result.status == "not_converged"
    assert np.isnan([result.probability, result.reliability_index]).all()
    assert result.design_point is None and result.importance_factors is None


def test_a_failure_seen_nearer_than_the_design_point_voids_it():
    def g(z):  # a flat pit, which starts fall in but no gradient leads to
        return np.where(z[:, 0] < -1, -1, 3 - z[:, 0])

    result = warned(LimitState(g, 4), "changes sign nearer")
    assert result.status == "not_converged" and np.isnan(result.probability)


def test_both_discs():
    problem = problems.two_discs()
    result = warned(problem, "2 design points")
    nearest = np.array([8, 2]) * (1 - 68**-0.5)
    found = sorted(result.design_points.tolist())
    np.testing.assert_allclose(found, [nearest * [-1, 1], nearest], atol=1e-3)
    assert result.second_order_probability / problem.reference == pytest.approx(1, abs=0.1)


def test_series_system_nearest_first_and_without_double_counting():
    result = warned(LimitState(lambda z: np.minimum(1.2 - z[:, 0], 1 - z[:, 1]), 3), "2 design")
    np.testing.assert_allclose(result.design_points, [[0, 1, 0], [1.2, 0, 0]], atol=1e-6)
    assert result.second_order_probability == pytest.approx(1 - ndtr(1) * ndtr(1.2))


def test_a_saddle_is_no_design_point():
    result = warned(LimitState(lambda z: 3 - z[:, 0] - z[:, 1] ** 2 / 2, 2), "2 design points")
    np.testing.assert_allclose(np.abs(result.design_points), [[1, 2], [1, 2]], atol=1e-3)


@pytest.mark.parametrize("dim", [4, 200])
@pytest.mark.parametrize("sign", [1, -1])
def test_second_order_against_quadrature(dim, sign):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((dim, 3)))[0]

    def height(u, v):
        return 4 + 0.2 * u**2 - 0.03 * v**2

    def g(z):
        t, u, v = (z @ rotation).T
        return sign * (height(u, v) - t)

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    exact = weights @ ndtr(-height(nodes[:, None], nodes)) @ weights / (2 * np.pi)
    second = mlsus.form(LimitState(g, dim)).second_order_probability
    assert (second if sign > 0 else 1 - second) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("problem", [problems.ball(), problems.paraboloid()])
def test_warns_where_the_design_point_misleads(problem):
    assert np.isnan(warned(problem, "large factor", starts=2).second_order_probability)


def test_gradient_is_one_batch(monkeypatch):
    sizes, evaluate = [], Ledger.evaluate

    def counting(ledger, z, *where):
        sizes.append(len(z))
        return evaluate(ledger, z, *where)

    monkeypatch.setattr(Ledger, "evaluate", counting)
    mlsus.form(problems.linear(50), starts=1, second_order=False)
    assert [size for size in sizes if size > 1] == [50, 50, 16]  # the last is the check of its tilt


def test_levels():
    model = mlsus.Hierarchy(lambda z, level: 3 + 2.0**-level - z[:, 0], 2, levels=3)
    with pytest.warns(mlsus.AccuracyWarning, match="not measured"):
        finest, coarsest = mlsus.form(model), mlsus.form(model, level=0)
    assert (finest.reliability_index, coarsest.reliability_index) == pytest.approx((3.25, 4))
    assert finest.calls[:2] == (0, 0)
    assert "not included: P is that of level 2" in str(finest)


@pytest.mark.parametrize(("max_calls", "has_answer"), [(1, False), (15, False), (40, True)])
def test_budget(max_calls, has_answer):
    result = warned(problems.linear(10, 3.0), "max_calls", max_calls=max_calls)
    assert result.status == "budget_exhausted" and sum(result.calls) <= max_calls
    assert np.isfinite(result.probability) == has_answer


def test_checkpoint_and_workers_change_nothing(tmp_path):
    model = LimitState(lambda z: np.sqrt(4 + z[:, 0] + 0.1 * z[:, 1]) - 0.1, 2)
    plain = mlsus.form(model)
    assert mlsus.form(model, workers=2) == plain
    for _ in range(2):
        assert mlsus.form(model, checkpoint=tmp_path / "run") == plain


@pytest.mark.parametrize("option", [{"level": 1}, {"starts": 0}, {"step": 0}, {"second_order": 1}])
def test_bad_options(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        mlsus.form(problems.linear(2), **option)
