"""Slopes of ln P, against differences of exact probabilities."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr

import mlsus
from mlsus import Inputs, LimitState


def slope(log_probability, at, index, relative=True):
    step = 1e-5 * np.eye(len(at))[index] * (np.array(at) if relative else 1)
    return (log_probability(*(at + step)) - log_probability(*(at - step))) / 2e-5


def agrees(found, exact):
    return abs(found.slope - exact) < 3.5 * found.error < 0.6 * abs(exact) + 0.5


@pytest.mark.parametrize(
    "estimator", [mlsus.estimate, mlsus.subset_simulation, mlsus.importance_sampling]
)
def test_lognormal_resistance_and_load(estimator):
    def exact(resistance, its_spread, load, spread):
        return log_ndtr(-np.log(resistance / load) / np.hypot(its_spread, spread))

    inputs = Inputs([stats.lognorm(0.2, scale=5), stats.lognorm(0.3), 2.0], names=["R", "S", "c"])
    found = estimator(LimitState(lambda x: x[:, 0] - x[:, 1], inputs), seed=1).sensitivities
    assert list(found) == ["R", "S"]
    for index, (name, key) in enumerate((n, k) for n in "RS" for k in ("median", "log_std")):
        assert agrees(found[name][key], slope(exact, [5, 0.2, 1, 0.3], index))


def lognormal(mean, std):
    return stats.lognorm(np.sqrt(np.log1p((std / mean) ** 2)), scale=mean**2 / np.hypot(mean, std))


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


@pytest.mark.parametrize("family", [stats.norm, lognormal, gumbel])
def test_mean_and_std_keep_the_family(family):
    limit = family(50, 8).isf(1e-5)
    model = LimitState(lambda x: limit - x[:, 0], [family(50, 8)])
    found = mlsus.estimate(model, rel_tol=0.03, seed=2).sensitivities["x[0]"]

    def exact(mean, std):
        return family(mean, std).logsf(limit)

    assert found["mean"].slope == pytest.approx(slope(exact, [50, 8], 0, False), rel=0.05)
    assert found["std"].slope == pytest.approx(slope(exact, [50, 8], 1), rel=0.05)
    assert ("median" in found) == (family is lognormal)


def test_an_input_that_only_correlates_has_no_slope():
    inputs = Inputs([stats.norm(), stats.norm(1, 2)], [[1, 0.8], [0.8, 1]])
    found = mlsus.subset_simulation(LimitState(lambda x: 7 - x[:, 1], inputs), seed=1).sensitivities
    assert agrees(found["x[1]"]["mean"], stats.norm.pdf(3) / stats.norm.sf(3) / 2)
    assert abs(found["x[0]"]["mean"].slope) < 3.5 * found["x[0]"]["mean"].error


def test_a_system_weighs_its_criteria():
    a, b = (LimitState(lambda z, k=k: 3.5 + k / 5 - z[:, k], 2) for k in (0, 1))
    found = mlsus.subset_simulation(mlsus.any_of(a, b), seed=1).sensitivities
    total = stats.norm.sf([3.5, 3.7]).sum()
    assert agrees(found["x[0]"]["mean"], stats.norm.pdf(3.5) / total)
    assert agrees(found["x[1]"]["mean"], stats.norm.pdf(3.7) / total)


def test_inputs_without_a_variance_or_a_density_are_left_out():
    marginals = [stats.norm(), stats.cauchy(), stats.poisson(3), stats.uniform(), stats.expon()]
    result = mlsus.subset_simulation(LimitState(lambda x: 3 - x[:, 0], marginals), seed=1)
    assert list(result.sensitivities) == ["x[0]", "x[3]", "x[4]"]


@pytest.mark.parametrize("estimator", [mlsus.estimate, mlsus.form])
def test_reports_plots_and_files_use_the_names(estimator, tmp_path):
    inputs = Inputs([stats.norm(30, 3), stats.norm(10, 4)], names=["$R_{", "load"])
    result = estimator(LimitState(lambda x: x[:, 0] - x[:, 1], inputs))
    assert "x[" not in str(result) and "$R_{" in str(result)
    figure = result.plot()
    figure.draw_without_rendering()
    assert "load" in [label.get_text() for a in figure.axes for label in a.get_yticklabels()]
    result.save(tmp_path / "result")
    loaded = mlsus.load(tmp_path / "result")
    assert loaded.sensitivities == result.sensitivities and str(loaded) == str(result)
