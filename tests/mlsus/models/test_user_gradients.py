"""A user's gradient: the chain rule, its checks, and what FORM and the sensitivities make of it."""

import numpy as np
import pytest
from scipy import stats

import mlsus
from mlsus.execution._ledger import Ledger
from mlsus.models._model import traits

MARGINALS = [stats.lognorm(0.2, scale=30), stats.gumbel_r(8, 2), stats.uniform(0.8, 0.4)]
CORRELATED = mlsus.Inputs(MARGINALS, [[1, 0.3, 0], [0.3, 1, -0.4], [0, -0.4, 1]])


def margin(x):
    return x[..., 0] - x[..., 1] * x[..., 2]


def slopes(x):
    return np.stack([np.ones_like(x[..., 0]), -x[..., 2], -x[..., 1]], axis=-1)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("count", [3, 7])
def test_chain_rule_through_marginals_and_copula(vectorized, count):
    model = mlsus.LimitState(margin, CORRELATED, gradient=slopes, vectorized=vectorized)
    z = 2.5 * np.random.default_rng(0).standard_normal((count, 3))
    values, gradients = model.gradient(z, 0)
    changes = [model.evaluate(z + h) - model.evaluate(z - h) for h in 1e-5 * np.eye(3)]
    assert np.array_equal(values, model.evaluate(z))
    assert gradients == pytest.approx(np.transpose(changes) / 2e-5, rel=1e-6, abs=1e-7)


def test_far_tails_bounds_and_steps():
    inputs = mlsus.Inputs([stats.lognorm(0.5), stats.beta(2, 0.5), stats.poisson(3)])
    z = np.array([[-30.0, 30.0, 0.3], [30.0, -30.0, 4.0]])
    slope = inputs.standard_gradient(z, np.ones((2, 3)))
    assert slope[:, 0] == pytest.approx(0.5 * np.exp(0.5 * z[:, 0]), rel=1e-8)
    assert slope[:, 1:] == pytest.approx(np.zeros((2, 2)), abs=1e-12)


def test_form_finds_the_same_point_and_curvatures():
    plain = mlsus.form(mlsus.LimitState(margin, CORRELATED))
    own = mlsus.form(mlsus.LimitState(margin, CORRELATED, gradient=slopes))
    assert own.design_point == pytest.approx(plain.design_point, rel=1e-3)
    assert own.importance_factors == pytest.approx(plain.importance_factors, abs=1e-3)
    assert own.second_order_probability == pytest.approx(plain.second_order_probability, rel=1e-2)


@pytest.mark.filterwarnings("ignore:G = 0 is far from flat")
@pytest.mark.parametrize("kind", ["falling", "two values"])
def test_many_curvatures_for_few_calls(kind):
    index = np.arange(399)
    bends = 0.2 / (1 + index) ** 1.5 if kind == "falling" else 0.01 * (index % 2) + 1e-5 * index
    model = mlsus.LimitState(
        lambda z: 4 - z[:, 0] + z[:, 1:] ** 2 @ bends / 2,
        400,
        gradient=lambda z: np.column_stack([-np.ones(len(z)), z[:, 1:] * bends]),
    )
    result = mlsus.form(model, starts=1)
    hazard = stats.norm.pdf(4) / stats.norm.sf(4)
    exact = stats.norm.sf(4) / np.sqrt(np.prod(1 + hazard * bends))
    assert result.second_order_probability == pytest.approx(exact, rel=0.06)
    assert result.calls[0] < (200 if kind == "falling" else 1000)


WRONG = {
    "sign": lambda x: -slopes(x),
    "units": lambda x: 10 * slopes(x),
    "order": lambda x: slopes(x)[:, ::-1],
    "a term left out": lambda x: slopes(x) * [1, 1, 0],
    "right only near the mean": lambda x: slopes(np.minimum(x, [np.inf, 12, np.inf])),
    "zero": np.zeros_like,
}


@pytest.mark.parametrize("wrong", WRONG.values(), ids=WRONG)
def test_a_wrong_gradient_is_refused(wrong):
    with pytest.raises(mlsus.ModelError, match="does not belong to G"):
        mlsus.form(mlsus.LimitState(margin, MARGINALS, gradient=wrong, on_error="safe"))


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda x: slopes(x).T, r"shape \(3, 1\), not \(1, 3\)"),
        (lambda x: (margin(x), slopes(x)), "array of real numbers"),
        (lambda x: None, "array of real numbers"),
        (lambda x, level: slopes(x), "same arguments as g"),
    ],
)
def test_a_gradient_of_the_wrong_kind_is_explained(gradient, message):
    with pytest.raises(mlsus.ModelError, match=message):
        mlsus.form(mlsus.LimitState(margin, MARGINALS, gradient=gradient))


def rough(z):
    return 3 - z[:, 0] + 1e-3 * np.sin(1e9 * z.sum(axis=1))


RIGHT = {
    "kink": (lambda z: 3 - abs(z[:, 0]), lambda z: -np.sign(z) * [1, 0]),
    "flat": (lambda z: z[:, 0] ** 3, lambda z: 3 * z**2 * [1, 0]),
    "noisy": (rough, lambda z: 0 * z + [-1, 0]),
    "rounded": (lambda z: (3 - z[:, 0]).round(3), lambda z: 0 * z + [-1, 0]),
    "offset": (lambda z: 1e12 - z[:, 0], lambda z: 0 * z + [-1, 0]),
}


@pytest.mark.parametrize(("g", "gradient"), RIGHT.values(), ids=RIGHT)
def test_a_right_gradient_of_an_awkward_function_passes(g, gradient):
    model = mlsus.LimitState(g, 2, gradient=gradient)
    for z in np.vstack([[0, 0], np.random.default_rng(0).standard_normal((20, 2))])[:, None]:
        assert np.array_equal(Ledger(model, 100).gradient(z, 0)[1], gradient(z))


def test_form_steps_over_a_point_without_a_gradient():
    def length(z):
        return np.linalg.norm(z * [1, 0.5], axis=1)

    model = mlsus.LimitState(
        lambda z: 3 - length(z), 2, gradient=lambda z: -z * [1, 0.25] / length(z)[:, None]
    )
    with pytest.warns(mlsus.AccuracyWarning, match="2 design points"):
        assert mlsus.form(model).reliability_index == pytest.approx(3, abs=1e-4)


def test_failed_evaluations_have_no_slope():
    model = mlsus.Hierarchy(
        lambda z, level: np.where(z[:, 0] < 0, np.nan, z[:, 0] * level),
        1,
        levels=3,
        gradient=lambda z, level: np.full(len(z), level),
        on_error="failure",
    )
    ledger = Ledger(model, 100)
    values, gradients = ledger.gradient(np.array([[-1.0], [3.0]]), 2)
    assert (values.tolist(), gradients.tolist()) == ([-np.inf, 6], [[0], [2]])
    assert ledger.cost == 16 * (ledger.calls[2] + 2)


def test_another_function_does_not_inherit_the_gradient():
    class Shifted(mlsus.LimitState):
        def evaluate(self, z, level=0):
            return super().evaluate(z + 1, level)

    class Wrapper:
        def __getattr__(self, name):
            return getattr(inner, name)

        def evaluate(self, z, level):
            return 2 * inner.evaluate(z, level)

    inner = mlsus.LimitState(margin, 3, gradient=slopes)
    assert traits(inner).gradient is not None
    assert traits(Wrapper()).gradient is None
    assert traits(Shifted(margin, 3, gradient=slopes)).gradient is None


def test_gradients_take_the_noise_out_of_the_shifts():
    direction = np.linspace(0, 1, 200) / np.linalg.norm(np.linspace(0, 1, 200))
    plain, own = (
        mlsus.monte_carlo(
            mlsus.LimitState(lambda z: 2.5 - z @ direction, 200, gradient=gradient),
            rel_tol=0.1,
            seed=1,
        )
        for gradient in (None, lambda z: 0 * z - direction)
    )
    exact = direction * stats.norm.pdf(2.5) / stats.norm.sf(2.5)
    assert own.probability == plain.probability
    # What is left of the noise is of the order of sqrt(2 / 200) of it.
    assert np.linalg.norm(own.input_shifts - exact) < np.linalg.norm(plain.input_shifts - exact) / 3


def test_a_wrong_gradient_costs_a_sampling_run_nothing():
    plain, own = (
        mlsus.monte_carlo(mlsus.LimitState(lambda z: 2.5 - z[:, 0], 70, gradient=wrong), seed=1)
        for wrong in (None, np.ones_like)
    )
    assert own.calls > plain.calls
    assert own.probability == plain.probability
    assert np.array_equal(own.input_shifts, plain.input_shifts)


@pytest.mark.parametrize("own", [lambda z: -np.ones_like(z), lambda z: z.misspelt])
def test_form_does_without_a_method_of_that_name_and_another_purpose(own):
    class Model:
        dim, levels = 3, 1
        evaluate, cost = staticmethod(lambda z, level: 3 - z[:, 0]), staticmethod(lambda level: 1)

        def gradient(self, z, level):
            return own(z)

    with pytest.warns(mlsus.AccuracyWarning, match="took differences"):
        assert mlsus.form(Model()).reliability_index == pytest.approx(3)
