"""What lies outside a finisher's cover is estimated, on its own levels. Truths are exact."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_systems import study, system, vouched_for
from scipy import stats
from scipy.special import chdtr, chndtr, ndtr
from studies import FALSE_ALARM, assert_covers, assert_keeps_promise, runs
from study import is_silently_wrong

import mlsus
from mlsus import Hierarchy, LimitState
from mlsus.control.search._cover import Cover, cover_for
from mlsus.control.search._stretching import Spread, Stretched
from mlsus.execution._screened import ScreenedLedger

BOTH = [mlsus.estimate, mlsus.multilevel_subset_simulation]


@pytest.mark.parametrize(
    ("estimator", "numbers"),
    [
        (mlsus.estimate, range(30)),
        pytest.param(mlsus.estimate, range(30, 110), marks=pytest.mark.slow),
        pytest.param(mlsus.multilevel_subset_simulation, range(30), marks=pytest.mark.slow),
    ],
)
def test_random_systems(estimator, numbers):
    """The promise: one in 200 silently wrong at most, and here nine in ten vouched for."""
    made = study(estimator, (system(number, rarest=1e-5) for number in numbers))
    vouched, count = vouched_for(made), len(numbers)
    assert sum(is_silently_wrong(*run) for run in made) <= stats.binom.isf(
        FALSE_ALARM, count, 0.005
    )
    assert count - len(vouched) <= stats.binom.isf(FALSE_ALARM, count, 0.1)
    results, truths = zip(*vouched, strict=True)
    assert_covers(results, np.array(truths))


def stiff_arm(z, level):
    return np.minimum(1 - z[:, 0] / 4, 1 - (1 - 0.45 / 4**level) * z[:, 1] / 3.25)


def small_ways(z):
    return np.minimum(4 - z[:, 0], 1e3 * (4.6 - z[:, 1:].max(axis=1)))


def hidden_disc(z):
    return np.minimum(1e4 * (np.hypot(z[:, 0] - 4.5, z[:, 2]) - 1), 4.2 - z[:, 1])


def two_rates(z, level):
    return 4 - z[:, 0] * (1 - 0.4 / 4**level + 0.1 / 1.8**level)


CASES = {
    "a way that the coarse level makes too stiff": (Hierarchy(stiff_arm, 2, levels=6), 6.087e-4),
    "many small ways": (LimitState(small_ways, 21), ndtr(-4) + 20 * ndtr(-4.6)),
    "a hidden disc": (LimitState(hidden_disc, 6), chndtr(1, 2, 4.5**2) + ndtr(-4.2)),
    "two rates that cancel": (Hierarchy(two_rates, 2, levels=12), ndtr(-4)),
    "a ball about the origin": (LimitState(lambda z: (z**2).sum(1) - 0.09, 5), chdtr(5, 0.09)),
}


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("name", CASES)
def test_the_promise_holds_without_a_warning(name, estimator):
    model, truth = CASES[name]
    results = runs(model, 6, estimator, rel_tol=0.2)
    assert_keeps_promise(results, truth)
    assert sum(bool(result.warnings) for result in results) <= 1


def test_a_step_in_many_inputs_is_aimed_at():
    model = LimitState(lambda z: np.where(z.sum(axis=1) > 5 * np.sqrt(50), -1.0, 1.0), 50)
    results = runs(model, 6, mlsus.estimate, rel_tol=0.1)
    assert_keeps_promise(results, ndtr(-5))
    assert sum(result.method == "line sampling" for result in results) > 3


def test_a_budget_that_leaves_the_search_blind_is_no_converged_run():
    """Nearly every wide sample fails this sphere first, and it would hide any other way."""
    model = LimitState(lambda z: 55 - (z**2).sum(axis=1), 14)
    results = runs(model, 8, mlsus.subset_simulation, rel_tol=0.2, max_calls=45_000)
    blind = [r for r in results if any("too few calls to rule out" in w for w in r.warnings)]
    assert blind and {result.status for result in blind} == {"budget_exhausted"}
    assert all(result.wide_search.ruled_out > result.probability for result in blind)


@given(st.integers(0, 2**32), st.floats(1, 6), st.floats(1, 3))
def test_the_sets_are_nested_and_outside_the_cover(seed, spread, factor):
    rng = np.random.default_rng(seed)
    normals, x = rng.standard_normal((3, 4)), 2 * rng.standard_normal((50, 4))
    cover = Cover(np.eye(4)[:2], rng.uniform(0.5, 3, 2))
    model = LimitState(lambda z: 3 - (z @ normals.T).max(axis=1), 4)
    sets = Stretched(ScreenedLedger(model, 1000), entries=cover.entries)
    inner, outer = (sets.inside(x, Spread(s - 1)) for s in (spread, spread * factor))
    assert not (inner & ~outer).any() and not (outer & cover.holds(x)).any()
    assert (sets.inside(x, Spread(0.0)) == ((model.evaluate(x) <= 0) & ~cover.holds(x))).all()


def test_one_lucky_draw_does_not_widen_a_cover():
    depths, masses = np.r_[0.1, np.full(99, 4.2)], np.r_[5e-6, np.full(99, 1e-7)]
    cover, beyond = cover_for(np.eye(1, 3), np.zeros(100, dtype=int), depths, masses, 0.1)
    assert cover.offsets[0] > 2 and beyond == pytest.approx(5e-6 / masses.sum())
