"""FORM on a model that names most of its inputs as details."""

import numpy as np
import pytest
from scipy import integrate, stats

import mlsus

DIM, MAIN = 600, 10


class Detailed:
    dim, levels = DIM, 1

    def __init__(self, g, details=range(MAIN, DIM)):
        self.g, self.detail_inputs = g, details

    def evaluate(self, z, level):
        return self.g(z)

    def cost(self, level):
        return 1.0


def unit(slopes):
    return slopes / np.linalg.norm(slopes)


DECAYING = unit(1 / np.arange(1.0, DIM + 1))
SLOPES = {
    "decaying": DECAYING,
    "in a few details alone": unit(np.isin(np.arange(DIM), [200, 201, 555]) * 1.0),
    "spread over all": unit(np.random.default_rng(0).standard_normal(DIM)),
}


@pytest.mark.parametrize("slopes", SLOPES.values(), ids=SLOPES)
def test_no_slope_among_the_details_is_lost(slopes):
    result = mlsus.form(Detailed(lambda z: np.exp(2) - np.exp(z @ slopes / 2)))
    assert result.probability == pytest.approx(stats.norm.sf(4), rel=0.03)
    assert result.standard_design_points[0] @ slopes == pytest.approx(4, abs=1e-3)


def test_it_takes_a_fraction_of_the_calls():
    few, every = (
        mlsus.form(Detailed(lambda z: 4 - z @ DECAYING, details))
        for details in (range(MAIN, DIM), ())
    )
    assert sum(few.calls) < sum(every.calls) / 10


def test_a_detail_that_matters_only_near_failure_is_found():
    def g(z):
        return 4 - z[:, 0] * (1 + 0.1 * z[:, 300])

    other = np.linspace(0, 3, 3001)
    nearest = np.hypot(4 / (1 + 0.1 * other), other).min()
    result = mlsus.form(Detailed(g), second_order=False)
    assert result.reliability_index == pytest.approx(nearest, abs=1e-3)


@pytest.mark.filterwarnings("ignore:G = 0 is far from flat")
def test_the_curvature_among_the_details_counts():
    result = mlsus.form(Detailed(lambda z: 4 - z[:, 0] + 5e-4 * (z[:, MAIN:] ** 2).sum(axis=1)))
    squares = stats.chi2(DIM - MAIN)
    exact = integrate.quad(lambda s: squares.pdf(s) * stats.norm.sf(4 + 5e-4 * s), 300, 900)[0]
    assert result.second_order_probability == pytest.approx(exact, rel=0.06)
    assert result.probability > 3 * exact


def test_a_system_finds_each_criterion():
    first, second = (Detailed(lambda z, s=s: 4 - z @ s) for s in list(SLOPES.values())[:2])
    with pytest.warns(mlsus.AccuracyWarning, match="2 design points"):
        result = mlsus.form(mlsus.any_of(first, second))
    for criterion in result.criteria.values():
        assert criterion.probability == pytest.approx(stats.norm.sf(4), rel=0.03)


@pytest.mark.parametrize("details", [range(DIM), [DIM], [-1], [0.5]])
def test_details_that_are_no_columns_are_refused(details):
    with pytest.raises(ValueError, match="some of the columns from 0 to 599"):
        mlsus.form(Detailed(lambda z: 4 - z[:, 0], details))
