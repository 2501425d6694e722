import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri_exp

import mlsus


class Logistic(stats.rv_continuous):
    """Has no survival function of its own, so scipy takes 1 - cdf."""

    def _pdf(self, x):
        return np.exp(-np.abs(x)) / (1 + np.exp(-np.abs(x))) ** 2

    def _cdf(self, x):
        return 1 / (1 + np.exp(-x))

    def _ppf(self, p):
        return np.log(p / (1 - p))


def at(marginal, z):
    return mlsus.Inputs([marginal]).to_physical(np.array([[z]]))[0, 0]


def test_gumbel_is_finite_at_nine_sigma():
    assert at(stats.gumbel_r(), 9) == pytest.approx(43.628, abs=1e-3)


@given(st.floats(-30, 30))
def test_both_kinds_of_distribution_are_exact_in_both_tails(z):
    assert at(stats.norm(10, 2), z) == pytest.approx(10 + 2 * z, abs=1e-9)
    assert at(stats.Normal(mu=10, sigma=2), z) == pytest.approx(10 + 2 * z, abs=1e-9)
    assert at(stats.lognorm(0.5), z) == pytest.approx(np.exp(0.5 * z), rel=1e-9)


@pytest.mark.parametrize("z", [-9, 1, 6, 7.5, 9, 12])
def test_tail_is_accurate_without_a_survival_function(z):
    assert at(Logistic()(), z) == pytest.approx(np.log(ndtr(z) / ndtr(-z)), rel=1e-8)


@pytest.mark.parametrize("z", [0.3, 9])
def test_discrete_marginal_gives_the_least_value_that_covers_the_tail(z):
    counts = stats.poisson(3)
    x = at(counts, z)
    assert counts.sf(x) <= ndtr(-z) < counts.sf(x - 1)


@given(st.floats(-0.3, 0.95))
def test_log_normal_copula_has_its_closed_form(pearson):
    inputs = mlsus.Inputs([stats.lognorm(1)] * 2, [[1, pearson], [pearson, 1]])
    copula = np.log(inputs.to_physical(np.array([[1.0, 0.0]])))[0, 1]
    assert copula == pytest.approx(np.log1p(pearson * (np.e - 1)), abs=1e-8)


def test_mixed_marginals_get_the_stated_correlation():
    pearson = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
    inputs = mlsus.Inputs([stats.gamma(3), stats.Uniform(a=0, b=2), stats.gumbel_r()], pearson)
    count = 40_000
    x = inputs.to_physical(np.random.default_rng(0).standard_normal((count, 3)))
    assert np.abs(np.corrcoef(x.T) - pearson).max() < 5 / np.sqrt(count)


@pytest.mark.parametrize(
    ("marginal", "correlation", "words"),
    [
        (stats.lognorm(1), [[1, -0.8], [-0.8, 1]], "attain only"),
        (stats.norm(), [[1, 0.5], [0.2, 1]], "symmetric"),
        (stats.norm(), [[4, 0.5], [0.5, 4]], "diagonal"),
        (stats.norm(), [[1, np.nan], [np.nan, 1]], "from -1 to 1"),
        (stats.norm(), [1, 0.5], "shape"),
        (stats.cauchy(), [[1, 0.5], [0.5, 1]], "variance"),
        (stats.norm(), [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "positive definite"),
    ],
)
def test_bad_correlation_is_named(marginal, correlation, words):
    with pytest.raises(ValueError, match=f"correlation.*{words}"):
        mlsus.Inputs([marginal] * len(correlation), correlation)


@pytest.mark.parametrize(
    "marginal", ["3", True, np.nan, stats.gamma, stats.norm(0, -1), stats.norm([0, 1])]
)
def test_bad_marginal_is_named(marginal):
    with pytest.raises((TypeError, ValueError), match=r"marginals\[1\]"):
        mlsus.Inputs([stats.norm(), marginal])


def truncated(z, low):
    return -ndtri_exp(log_ndtr(-z) + log_ndtr(-low))


@pytest.mark.parametrize(
    ("marginal", "exact"),
    [
        (stats.exp(stats.Normal()), np.exp),
        (2 * stats.Normal() + 1, lambda z: 2 * z + 1),
        (stats.abs(stats.Normal()), lambda z: truncated(z, 0)),
        (stats.truncate(stats.Normal(), lb=-1), lambda z: truncated(z, -1)),
        (stats.truncate(stats.Normal(), -1, 40), lambda z: truncated(z, -1)),
        (stats.truncnorm(-1, np.inf), lambda z: truncated(z, -1)),
        (stats.truncnorm(-1, 40), lambda z: truncated(z, -1)),
        (stats.make_distribution(stats.expon)(), lambda z: -log_ndtr(-z)),
        (stats.Mixture([stats.Normal(), stats.Normal()]), lambda z: z),
        (stats.f(2, 4), lambda z: 2 * (ndtr(-z) ** -0.5 - 1)),
        (stats.uniform(), ndtr),
    ],
)
def test_far_tail_of_every_kind_of_distribution(marginal, exact):
    z, inputs = np.array([1, 5.7, 7, 9, 14.0]), mlsus.Inputs([marginal])
    assert inputs.to_physical(z[:, None])[:, 0] == pytest.approx(exact(z), rel=1e-7)


def test_far_tail_is_integrated_once_and_not_for_each_sample():
    class Counted(Logistic):
        points = 0

        def _pdf(self, x):
            Counted.points += x.size
            return super()._pdf(x)

    inputs, z = mlsus.Inputs([Counted()()]), np.linspace(6, 12, 500)[:, None]
    first, points = inputs.to_physical(z), Counted.points
    assert np.array_equal(inputs.to_physical(z[::-1])[::-1], first) and Counted.points == points


def test_inputs_pickle_after_a_far_tail_was_used():
    inputs = mlsus.Inputs([stats.truncnorm(-1, np.inf)])
    x = inputs.to_physical([[9.0]])
    assert pickle.loads(pickle.dumps(inputs)).to_physical([[9.0]]) == x


def test_plain_number_is_a_constant_input():
    model = mlsus.LimitState(lambda x: x[:, 0] - x[:, 1], [17, stats.norm(10, 2)])
    assert mlsus.form(model).design_point == pytest.approx([17, 17])
    result = mlsus.importance_sampling(model, around=[17, 17], seed=1)
    assert abs(np.log(result.probability / ndtr(-3.5))) < 0.4 and not result.warnings
    with pytest.raises(ValueError, match=r"correlation.*constant"):
        mlsus.Inputs([17, stats.norm()], [[1, 0.5], [0.5, 1]])
    with pytest.raises(ValueError, match="all constants"):
        mlsus.LimitState(lambda x: x[:, 0], [3])


def test_constant_input_has_no_slope():
    model = mlsus.LimitState(lambda x: x.sum(axis=1), [17, stats.norm(0, 2)], gradient=np.ones_like)
    assert model.gradient(np.ones((1, 2)))[1][0] == pytest.approx([0, 2])
