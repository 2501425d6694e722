import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus.estimators.active._correction import Correction
from mlsus.estimators.active._guide import Cloud
from mlsus.estimators.active._process import Prediction

pytest.importorskip("sklearn")
pytestmark = pytest.mark.filterwarnings("error")


def learn(model, seed=1, **options):
    return mlsus.active_learning(model, seed=seed, **options)


def assert_holds(result, truth, most_calls=400):
    assert (result.status, result.method) == ("converged", "active learning")
    # Three standard errors, where the interval has two.
    low, high = np.log(np.array(result.interval) / result.probability)
    assert 1.5 * low < np.log(truth / result.probability) < 1.5 * high
    assert high < 2 * result.rel_tol and sum(result.calls) <= most_calls


def plane(x):
    return 4 - (x[..., 0] + x[..., 1]) / np.sqrt(2)


def test_a_result_like_any_other(tmp_path):
    seen = []
    inputs = [stats.lognorm(0.1, scale=3e8), stats.lognorm(0.2, scale=1.2e8)]
    model = mlsus.LimitState(lambda x: seen.append(len(x)) or x[:, 0] - x[:, 1], inputs)
    result = learn(model)
    beta = np.log(3 / 1.2) / np.hypot(0.1, 0.2)
    assert_holds(result, ndtr(-beta))
    assert result.calls == (sum(seen),) and np.median(seen) >= 8
    assert len(x := result.failure_samples) > 5 and (x[:, 0] <= x[:, 1]).all()
    mean = stats.norm.pdf(beta) / ndtr(-beta) * np.array([-1, 2]) / np.sqrt(5)
    assert result.input_shifts == pytest.approx(mean, abs=0.15)
    assert result.cdf(0) == pytest.approx(result.probability)
    assert result.wide_search.ruled_out < 0.03 * result.probability
    result.save(tmp_path / "r.npz")
    assert mlsus.load(tmp_path / "r.npz") == result and "active learning" in str(result)
    assert result.plot().axes[0].get_title() == "Distribution of G"


@settings(derandomize=True, max_examples=8, deadline=None, database=None)
@given(st.floats(2.7, 3.3), st.floats(1e-4, 0.5))
def test_the_correction_is_unbiased_however_wrong_and_sure_the_surrogate_is(edge, doubt):
    z = np.linspace(-1, 7, 4000)[:, None]
    weights = stats.norm.pdf(z[:, 0]) * 8 / 3999
    cloud = Cloud(z, weights, Prediction(edge - z[:, 0], np.full(len(z), doubt)))
    correction, rng = Correction(cloud, z[:0]), np.random.default_rng(0)
    rows = correction.draw(20_000, rng)
    correction.add(rows, 3 - z[rows, 0])
    own_error = np.sqrt(correction.cov**2 - cloud.cov**2)
    assert correction.probability == pytest.approx(weights[z[:, 0] >= 3].sum(), rel=4 * own_error)


@pytest.mark.slow
def test_several_regions():
    result = learn(mlsus.LimitState(lambda z: 4.5 - np.abs(z).max(axis=1), 3))
    assert_holds(result, 6 * ndtr(-4.5), 600)


@pytest.mark.parametrize("dim", [2, pytest.param(6, marks=pytest.mark.slow)])
def test_a_way_of_failing_in_other_units(dim):
    model = mlsus.LimitState(lambda z: np.minimum(1e7 * (4 - z[:, 0]), 1e-3 * (5 - z[:, 1])), dim)
    assert_holds(learn(model), ndtr(-4) + ndtr(-5), 600)


@pytest.mark.slow
def test_a_system():
    sides = [mlsus.LimitState(lambda z, k=k: 10.0**k * (4 + k / 4 - z[:, k]), 2) for k in (0, 1)]
    never = mlsus.LimitState(lambda z: 40 - z[:, 0], 2)
    result = learn(mlsus.any_of(a=sides[0], b=sides[1], never=never))
    assert_holds(result, ndtr(-4) + ndtr(-4.25), 700)
    assert result.criteria["b"].probability == pytest.approx(ndtr(-4.25), rel=0.3)


def test_coarse_levels_take_most_calls_and_the_finest_need_not_be_used():
    def g(z, level):
        return plane(z) + 0.5 / 4**level * (1 + 0.3 * z[:, 0])

    result = learn(mlsus.Hierarchy(g, 2, levels=8))
    assert_holds(result, ndtr(-4), 550)
    assert 0 < result.discretisation_error < 0.08 and result.calls[-1] == 0
    assert result.calls[0] > max(result.calls[1:])
    with pytest.warns(mlsus.AccuracyWarning, match="discretisation error"):
        coarse = learn(mlsus.Hierarchy(g, 2, levels=2))
    assert coarse.status == "levels_exhausted"
    assert coarse.interval[0] < ndtr(-4) < coarse.interval[1]


def test_levels_that_do_not_converge_give_no_interval():
    with pytest.warns(mlsus.AccuracyWarning, match="do not converge"):
        result = learn(mlsus.Hierarchy(lambda z, k: plane(z) - 0.1 * 2**k, 2, levels=4))
    assert (result.status, result.interval) == ("levels_exhausted", (0, 1))


def raising_beyond(limit, **options):
    def g(x):
        if x[2] > limit:
            raise ArithmeticError("no convergence")
        return plane(x)

    return mlsus.LimitState(g, 3, vectorized=False, **options)


def test_errors_far_out_are_passed_over_and_likely_ones_are_not():
    result = learn(raising_beyond(5.5))
    assert_holds(result, ndtr(-4))
    assert result.failed_evaluations == 0
    with pytest.raises(mlsus.ModelError, match="no convergence"):
        learn(raising_beyond(3.5))


@pytest.mark.parametrize(("on_error", "more"), [("failure", ndtr(-3.8)), ("safe", 0)])
def test_failed_evaluations_count_as_on_error_says(on_error, more):
    result = learn(raising_beyond(3.8, on_error=on_error))
    assert_holds(result, ndtr(-4) + more, 900)
    assert result.failed_evaluations > 0


def test_workers_and_a_restart_change_nothing(tmp_path):
    solved = []

    def g(x):
        if len(solved) == limit:
            raise KeyboardInterrupt
        solved.append(x)
        return plane(x)

    model, limit = mlsus.LimitState(g, 2, vectorized=False), 70
    model.releases_gil = True
    with pytest.raises(KeyboardInterrupt):
        learn(model, checkpoint=tmp_path / "run.db")
    limit = None
    result = learn(model, checkpoint=tmp_path / "run.db", workers=3)
    assert len(solved) < sum(result.calls) + 70 and result == learn(model)


@pytest.mark.slow
def test_it_hands_over_with_too_many_inputs_or_a_surface_that_it_cannot_learn():
    with pytest.warns(mlsus.AccuracyWarning, match="handed over, since it takes up to 20 inputs"):
        result = learn(mlsus.LimitState(plane, 21))
    assert result.method != "active learning" and "handed over" in result.reason
    assert result.probability == pytest.approx(ndtr(-4), rel=0.3)
    with pytest.warns(mlsus.AccuracyWarning) as caught:
        result = learn(mlsus.LimitState(lambda z: 1 + z[:, 0] ** 2, 1), max_calls=3000)
    assert "found no failure" in str(caught[0].message) and result.probability == 0


@pytest.mark.parametrize("max_calls", [5, 30, 60, 110])
@pytest.mark.parametrize("levels", [1, 3])
def test_a_small_budget_is_kept_and_owned_up_to(max_calls, levels):
    model = mlsus.Hierarchy(lambda z, k: plane(z) + 0.1 / 4**k, 2, levels=levels)
    with warnings.catch_warnings(action="ignore", category=mlsus.AccuracyWarning):
        result = learn(model, max_calls=max_calls)
    assert sum(result.calls) <= max_calls and result.warnings


def test_estimate_picks_it_for_a_small_budget_and_none_spends_that():
    model = mlsus.LimitState(plane, 4)
    result = mlsus.estimate(model, max_calls=300, seed=1)
    assert_holds(result, ndtr(-4), 300)
    assert "max_calls" in result.reason
    spent = learn(model, rel_tol=None, max_calls=400)
    assert 350 < sum(spent.calls) <= 400 and spent.cov < result.cov
    assert spent.probability == pytest.approx(ndtr(-4), rel=3 * spent.cov)


@pytest.mark.parametrize("beta", [-2.0, 0.0, 7.5])
def test_common_and_very_rare_failure(beta):
    assert_holds(learn(mlsus.LimitState(lambda z: beta - z[:, 0], 2)), ndtr(-beta))


@pytest.mark.slow
def test_a_jump_across_the_axes():
    def g(z):
        return np.where(z.sum(axis=1) > 4.2 * 2, -1.0, 5 - (z[:, 0] - z[:, 1]) / np.sqrt(2))

    assert_holds(learn(mlsus.LimitState(g, 4)), ndtr(-4.2) + ndtr(-5), 600)


@pytest.mark.slow
def test_failure_that_only_a_finer_level_or_scattered_calls_show_is_not_left_out():
    def g(z, level):
        return np.where((z[:, 2] > 3.3) & (level > 0), -1.0, plane(z))

    def flaky(z):
        return np.where(np.sin(1e5 * z.sum(axis=1)) > 0.95, np.nan, plane(z))

    for model in (
        mlsus.Hierarchy(g, 3, levels=2, cost=lambda level: 1 + level),
        mlsus.LimitState(flaky, 3, on_error="failure"),
    ):
        with pytest.warns(mlsus.AccuracyWarning) as caught:
            result = learn(model, max_calls=400)
        assert any("may be much larger" in str(warning.message) for warning in caught)
        assert (result.status, result.interval[1]) == ("not_converged", 1)


def test_without_the_extra_it_names_what_to_install(monkeypatch):
    monkeypatch.setattr("mlsus.estimators.active._choosing.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"mlsus\[active\]"):
        learn(mlsus.LimitState(plane, 2))
    with pytest.warns(mlsus.AccuracyWarning):
        result = mlsus.estimate(mlsus.LimitState(plane, 2), max_calls=100, seed=1)
    assert "mlsus[active]" in result.warnings[-1]


@pytest.mark.slow
def test_a_hidden_region_that_curves_away_from_its_first_plane_is_not_lost():
    along, across, other = np.linalg.qr(np.random.default_rng(10).standard_normal((10, 3)))[0].T

    def g(z):
        hidden = 1e6 * (3.7 + 0.3 * (z @ across) ** 2 - z @ along)
        return np.minimum(hidden, 1e-2 * (4.8 - z @ other))

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    truth = np.average(ndtr(-3.7 - 0.3 * nodes**2), weights=weights) + ndtr(-4.8)
    with warnings.catch_warnings(action="ignore", category=mlsus.AccuracyWarning):
        result = learn(mlsus.LimitState(g, 10), seed=0, max_calls=1500)
    assert result.interval[0] < truth < result.interval[1]
