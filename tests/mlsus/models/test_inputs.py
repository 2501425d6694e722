import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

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


@pytest.mark.parametrize("marginal", [3.0, stats.gamma, stats.norm(0, -1), stats.norm([0, 1])])
def test_bad_marginal_is_named(marginal):
    with pytest.raises((TypeError, ValueError), match=r"marginals\[1\]"):
        mlsus.Inputs([stats.norm(), marginal])
