import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus import LimitState, problems
from mlsus.estimators.monotone import _bounds as _monotone_bounds
from mlsus.estimators.monotone._estimates import CANDIDATES, Guided
from mlsus.estimators.monotone._evidence import Evidence
from mlsus.estimators.monotone._region import Region, dominated

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
STRATEGIES = ["classifier", "volume_maximin", "quick_maximin", "uniform", "monte_carlo"]


def plane(dim, beta, shape=lambda g: g):
    return LimitState(lambda z: shape(beta + z.sum(axis=1) / np.sqrt(dim)), dim)


def bounds(model, strategy="uniform", max_calls=60, seed=0, **options):
    directions = getattr(model, "directions", [1] * model.dim)
    options = {"rel_tol": None, "strategy": strategy, "max_calls": max_calls, **options}
    return mlsus.monotone_bounds(model, directions, seed=seed, **options)


@given(st.integers(1, 6), st.integers(0, 1000), st.booleans())
def test_volumes_and_gains_are_exact(dim, seed, ties):
    rng, region = np.random.default_rng(seed), Region(dim)
    points = rng.integers(1, 5, (25, dim)) / 5 if ties else rng.random((25, dim))
    fails = points.mean(axis=1) < 0.45
    for u, failed in zip(points, fails, strict=True):
        gap = region.upper - region.lower
        gain = region.lower_gain(u) if failed else region.upper_gain(u)
        region.add(u, failed)
        assert gap - (region.upper - region.lower) == pytest.approx(gain, abs=1e-10)
    below = moocore.hypervolume(1 - points[fails], ref=1) if fails.any() else 0
    above = moocore.hypervolume(points[~fails], ref=1)
    assert (region.lower, region.upper) == pytest.approx((below, 1 - above), abs=1e-10)


def test_tiny_volumes_keep_their_digits():
    region = Region(3)
    region.add(np.full(3, 1e-18), failed=False)
    assert region.upper / 3e-18 == pytest.approx(1, abs=1e-9)


def test_samples_are_uniform_on_the_undecided_region():
    rng, region = np.random.default_rng(0), Region(3)
    points = rng.random((30, 3))
    fails = points.sum(axis=1) < 1.2
    for u, failed in zip(points, fails, strict=True):
        region.add(u, failed)
    cube = rng.random((20_000, 3))
    decided = dominated(cube, points[fails]).any(axis=1) | dominated(points[~fails], cube).any(0)
    drawn = region.sample(5000, rng)
    for direction in [*np.eye(3), np.ones(3)]:
        assert stats.ks_2samp(drawn @ direction, cube[~decided] @ direction).pvalue > 1e-4


def test_the_reference_problem_has_its_probability():
    problem = problems.monotone(5, 0.05)
    failed = problem.evaluate(np.random.default_rng(0).standard_normal((20_000, 5))) <= 0
    assert failed.mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 20_000))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (problems.monotone(3, 1e-3), 1e-3),
        (plane(1, 8), ndtr(-8)),
        (plane(2, -0.5), ndtr(0.5)),
        (plane(2, 2, np.sign), ndtr(-2)),
        (plane(2, 2, lambda g: np.where(g > 0, np.inf, -np.inf)), ndtr(-2)),
        (LimitState(lambda z: 3.5 + z[:, 1], 3), ndtr(-3.5)),
    ],
)
def test_bounds_hold_after_every_call(model, exact, strategy):
    result = bounds(model, strategy, max_calls=40)
    lower, upper = result.bounds_history.T
    assert len(lower) == sum(result.calls) + 1 <= 41
    assert (lower <= exact).all() and (exact <= upper).all()
    assert (np.diff(lower) >= 0).all() and (np.diff(upper) <= 1e-12 * upper[1:]).all()
    assert (lower[-1], upper[-1]) == (result.lower, result.upper)
    assert 0 < result.lower <= result.interval[0] <= result.probability
    assert result.probability <= result.interval[1] <= result.upper < 1
    assert (model.evaluate(result.standard_failure_samples) <= 0).all()


@pytest.mark.slow
def test_classifier_beats_the_published_bound():
    result = bounds(problems.monotone(5, 1e-4), "classifier", max_calls=250)
    assert result.lower <= 1e-4 <= result.upper < 6.0e-4
    assert result.probability == pytest.approx(1e-4, rel=4 * result.cov) and result.cov < 0.1


@pytest.mark.parametrize("strategy", ["quick_maximin", "uniform", "monte_carlo"])
def test_estimates_are_centred_and_intervals_hold(strategy):
    exact, runs = ndtr(-1.5), 20
    results = [bounds(plane(3, 1.5), strategy, seed=seed) for seed in range(runs)]
    ratios = np.array([result.probability for result in results]) / exact
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(runs))
    held = sum(result.interval[0] <= exact <= result.interval[1] for result in results)
    assert held >= stats.binom.ppf(1e-3, runs, 0.95)


def test_a_wrong_guide_does_not_bias_the_estimate():
    class Backward:
        def best(self, evidence, candidates):
            return candidates[0]

        def chances(self, evidence, candidates, share):
            return candidates[:, 0]

    class Unlearning(Evidence):
        def fails(self, u):
            return u[0] < 0.3

    rng, sampler = np.random.default_rng(0), Guided(Backward())
    evidence = Unlearning(plane(1, 0), 0, np.ones(1))
    for _ in range(3000):
        sampler.step(evidence, rng)
    estimate = sampler.estimate(0, 1)
    assert estimate.probability == pytest.approx(0.3, abs=4 * estimate.error)
    assert estimate.error < 0.03


def test_a_lucky_failure_does_not_outweigh_later_steps():
    """With few failures a run, weights that followed the estimate would inflate its mean."""

    class Flat:
        def best(self, evidence, candidates):
            return candidates[0]

        def chances(self, evidence, candidates, share):
            return np.full(len(candidates), share)

    share, draws, runs = 0.05, 30, 100
    rng, estimates = np.random.default_rng(0), []
    evidence = SimpleNamespace(region=Region(1), fails=lambda u: u[0] < share)
    for _ in range(runs):
        sampler = Guided(Flat())
        for _ in range(draws):
            sampler._draw(evidence, rng.random((CANDIDATES, 1)), rng)
        estimates.append(getattr(sampler.estimate(0, 1), "probability", 0))
    error = np.sqrt(share * (1 - share) / (draws * runs))
    assert np.mean(estimates) == pytest.approx(share, abs=4 * error)


def test_stops_once_the_bounds_meet_the_tolerance():
    result = mlsus.monotone_bounds(LimitState(lambda x: 17 - x[:, 0], [stats.norm(10, 2)]), [-1])
    assert result.status == "converged" and not result.warnings and sum(result.calls) < 20
    assert result.upper / result.lower <= 1.1 / 0.9
    assert (result.failure_samples >= 17).all()


def test_units_of_g_do_not_matter():
    small = bounds(plane(2, 3, lambda g: g / 2**30), "classifier", 25)
    large = bounds(plane(2, 3, lambda g: g * 2**30), "classifier", 25)
    assert small.upper == pytest.approx(large.upper, rel=1e-3)


def test_never_and_always_failing():
    with pytest.warns(mlsus.AccuracyWarning, match="negligible"):
        never = bounds(plane(2, 5000))
    assert (never.status, never.probability) == ("not_reached", 0) and never.upper < 1e-20
    always = bounds(plane(2, -5000))
    assert (always.status, always.probability) == ("converged", 1)
    assert sum(never.calls + always.calls) < 20


@pytest.mark.parametrize("max_calls", [1, 5, 12])
def test_small_budgets_warn(max_calls):
    with pytest.warns(mlsus.AccuracyWarning, match="Raise max_calls"):
        result = bounds(plane(3, 3), "classifier", max_calls, rel_tol=0.1)
    assert result.status == "budget_exhausted" and result.calls == (max_calls,)
    assert result.lower <= ndtr(-3) <= result.upper


def test_stops_before_the_volumes_grow_too_costly(monkeypatch):
    monkeypatch.setattr(_monotone_bounds, "_MOST_BOXES", 200)
    with pytest.warns(mlsus.AccuracyWarning, match="too long"):
        assert sum(bounds(plane(6, 3), max_calls=10**6).calls) < 100


def test_failed_evaluations_qualify_the_bounds():
    model = LimitState(lambda z: np.where(z[:, 0] > -3, 1, np.nan), 1, on_error="failure")
    with pytest.warns(mlsus.AccuracyWarning, match="on_error"):
        result = bounds(model)
    assert result.lower <= ndtr(-3) <= result.upper


def test_levels():
    model = mlsus.Hierarchy(lambda z, level: 2 + level + z[:, 0], 1, levels=2)
    finest, coarsest = bounds(model), bounds(model, level=0)
    assert finest.lower <= ndtr(-3) <= finest.upper < coarsest.lower <= ndtr(-2) <= coarsest.upper
    assert "not included: P is that of level 1" in str(finest)


def test_a_checkpoint_spares_every_call(tmp_path):
    seen = []
    model = plane(2, 2, lambda g: seen.append(1) or g)
    first = bounds(model, "classifier", 25, checkpoint=tmp_path / "run")
    seen.clear()
    assert bounds(model, "classifier", 25, checkpoint=tmp_path / "run") == first
    assert len(seen) <= 1  # one stored sample is solved again, to check the model


@pytest.mark.parametrize("wrong", range(4))
def test_a_wrong_direction_is_found(wrong):
    problem = problems.monotone(4)
    directions = np.array(problem.directions) * np.where(np.arange(4) == wrong, -1, 1)
    with pytest.raises(mlsus.ModelError, match=r"not monotone.*directions"):
        mlsus.monotone_bounds(problem, directions, seed=0)


def test_a_model_that_is_not_monotone_is_refused():
    with pytest.raises(mlsus.ModelError, match="not monotone"):
        bounds(LimitState(lambda z: 3 + z[:, 0] - 0.2 * z[:, 1] ** 2, 2))


@pytest.mark.parametrize("dim", [1, 3])
def test_an_input_that_fails_at_both_ends_is_refused(dim):
    with pytest.raises(mlsus.ModelError, match="not monotone"):
        bounds(LimitState(lambda z: 3 - np.abs(z[:, -1]), dim))


def test_refusals():
    dependent = mlsus.Inputs([stats.norm()] * 2, [[1, 0.5], [0.5, 1]])
    with pytest.raises(ValueError, match="independent inputs"):
        bounds(LimitState(lambda x: x[:, 0], dependent))
    with pytest.raises(ValueError, match="at most 10 inputs"):
        bounds(plane(11, 3))
    with pytest.raises(ValueError, match="strategy must be one of"):
        bounds(plane(2, 3), "best")


@pytest.mark.parametrize("directions", [[1], [1, 0], 1, None, "+-", [[1], [1]], [1, [1, 1]]])
def test_bad_directions(directions):
    with pytest.raises(ValueError, match="directions must list 2"):
        mlsus.monotone_bounds(plane(2, 3), directions)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "moocore", None)
    with pytest.raises(ImportError, match=r"mlsus\[monotone\]"):
        bounds(plane(2, 3))


def test_the_example_bounds_the_outflow(tmp_path, monkeypatch, capsys):
    script = str(Path(__file__).parents[3] / "examples/monotone_zones.py")
    monkeypatch.setattr(sys, "argv", [script, "--calls", "40", "--out", str(tmp_path)])
    model = runpy.run_path(script, run_name="__main__")["aquifer"]()
    printed = re.search(r"certain bounds +(\S+) to (\S+)", capsys.readouterr().out)
    lower, upper = map(float, printed.groups())
    assert 0 < lower < mlsus.form(model, starts=1).second_order_probability < upper < 0.01
    assert (tmp_path / "monotone_zones.png").stat().st_size
