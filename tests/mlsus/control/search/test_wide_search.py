"""Ways of failing that G hides. Each reference is exact."""

import warnings

import numpy as np
import pytest
from hidden_failures import CASES
from models import P0, Recorded, g0
from scipy.integrate import quad
from scipy.special import chdtrc, ndtr
from scipy.stats import norm
from studies import assert_covers, runs

import mlsus
from mlsus import LimitState, problems

pytestmark = pytest.mark.filterwarnings("error::mlsus.AccuracyWarning")

TOL = 0.15
SAMPLERS = [
    mlsus.multilevel_subset_simulation,
    mlsus.subset_simulation,
    mlsus.importance_sampling,
    mlsus.multicanonical,
    mlsus.estimate,
    mlsus.line_sampling,
]
MIXED = LimitState(lambda z: np.minimum(1e7 * (4 - z[:, 0]), 1e-3 * (5 - z[:, 1])), 2)


def run(model, estimator=mlsus.multilevel_subset_simulation, **options):
    return estimator(model, **{"rel_tol": TOL, "seed": 1} | options)


def assert_right(result, truth):
    assert result.status == "converged"
    assert abs(np.log(result.probability / truth)) < 4 * TOL


@pytest.mark.parametrize("estimator", SAMPLERS)
def test_a_margin_in_larger_units_is_found_counted_and_named(estimator):
    model = Recorded(MIXED)
    result = run(model, estimator)
    assert_right(result, 3.196e-5)
    assert result.calls == model.calls
    first, second = result.ways_of_failing
    assert (first.hidden, first.inputs, second.hidden, second.inputs) == (True, (0,), False, (1,))
    assert first.share + second.share == pytest.approx(1) and first.share > 0.96
    assert (MIXED.evaluate(result.standard_failure_samples) <= 0).all()
    assert result.cdf(0.0) == pytest.approx(result.probability, rel=0.01)
    assert "found by the wide search" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_hidden_ways_of_failing(name):
    case = CASES[name]
    results = [run(case.model, SAMPLERS[2 * k], seed=k, max_calls=100_000) for k in range(3)]
    assert all(result.status == "converged" for result in results)
    errors = [np.log(result.probability / case.reference) for result in results]
    assert abs(np.mean(errors)) < 4 * TOL / np.sqrt(3)


def test_a_hidden_region_gets_a_level_of_its_own():
    result = run(CASES["hierarchy, 12 inputs"].model)
    assert_right(result, CASES["hierarchy, 12 inputs"].reference)
    assert 0 < result.discretisation_error < TOL


@pytest.mark.parametrize("estimator", [mlsus.multilevel_subset_simulation, mlsus.estimate])
def test_a_region_that_the_coarsest_level_lacks(estimator):
    def g(z, level):
        return np.minimum(4.8 - z[:, 0], 1e6 * ((3.8 if level else 99) - z[:, 1]))

    assert_right(run(mlsus.Hierarchy(g, 2, levels=4), estimator), ndtr(-3.8) + ndtr(-4.8))


def test_a_bare_jump_has_an_answer():
    assert_right(run(LimitState(lambda z: np.where(z[:, 0] > 5.5, -1, 1), 3)), ndtr(-5.5))


@pytest.mark.parametrize("model", [problems.linear(100), problems.ball(), LimitState(g0, 2)])
def test_where_nothing_hides_the_search_changes_no_sample(model):
    searched, plain = (run(model, rel_tol=0.3, wide_search=wanted) for wanted in (True, False))
    assert searched.stages == plain.stages


@pytest.mark.parametrize("model", [problems.linear(100), LimitState(g0, 2)])
def test_where_nothing_hides_the_search_is_cheap(model):
    searched, plain = (run(model, mlsus.estimate, wide_search=wanted) for wanted in (True, False))
    assert 0 < sum(searched.wide_search.calls) <= 3000
    assert [way.hidden for way in searched.ways_of_failing] == [False]
    assert "turned off" in str(plain) and "times the inputs' spread" in str(searched)


def test_turned_off_it_keeps_wide_inputs_from_the_solver():
    def g(z):
        seen.append(np.abs(z[:, 1]).max())
        return g0(z)

    for wanted in (True, False):
        seen = []
        run(LimitState(g, 2), wide_search=wanted)
        assert (max(seen) > 6) == wanted


def test_what_is_ruled_out_is_small_beside_p():
    assert run(LimitState(g0, 20), mlsus.estimate).wide_search.ruled_out < P0 / 100
    # Subset simulation has no cover, so the known region takes most of the search's samples.
    assert run(LimitState(g0, 20)).wide_search.ruled_out < 2 * TOL * P0


def test_two_discs_are_two_ways_of_failing():
    ways = run(problems.two_discs(), rel_tol=0.2).ways_of_failing
    assert sorted(round(way.shifts[0]) for way in ways) == [-7, 7]


def raises(z):
    if np.abs(z[:, 1]).max() > 6:
        raise OverflowError("out of range")
    return g0(z)


def gives_nan(z):
    return np.where(np.abs(z[:, 1]) > 6, np.nan, g0(z))


class Bare:
    dim, levels = 2, 1

    def cost(self, level):
        return 1

    def evaluate(self, z, level):
        return raises(z)


@pytest.mark.parametrize(
    "model",
    [
        Bare(),
        *(LimitState(g, 2, on_error=e) for g in (raises, gives_nan) for e in ("raise", "safe")),
    ],
)
def test_errors_far_out_end_no_run_and_are_not_counted(model):
    result = run(model)
    assert result.failed_evaluations == 0 and result.wide_search.ruled_out < P0
    assert result.probability == run(LimitState(g0, 2)).probability


def test_errors_that_count_as_failure_are_sampled_where_they_matter():
    model = LimitState(
        lambda z: np.where(z[:, 1] > 4.2, np.nan, 5 - z[:, 0]), 2, on_error="failure"
    )
    result = run(model)
    assert_right(result, ndtr(-4.2) + ndtr(-5))
    assert result.failed_evaluations > 100


def test_errors_that_are_likelier_than_failure_are_told():
    model = LimitState(lambda z: np.where(z[:, 1] > 5, np.nan, 6.5 - z[:, 0]), 2)
    with pytest.warns(mlsus.AccuracyWarning, match="raises or gives NaN"):
        run(model, rel_tol=0.4)


def test_a_hidden_sphere_has_no_centre_yet_an_answer():
    def g(z):
        return np.minimum(1e7 * (32 - (z[:, 1:] ** 2).sum(axis=1)), 1e-3 * (5 - z[:, 0]))

    assert_right(run(LimitState(g, 7)), chdtrc(6, 32) + ndtr(-5))


def test_a_region_that_cannot_be_weighed_is_no_converged_run():
    def g(z):
        square = (z[:, 1:] ** 2).sum(axis=1)
        return np.where((square > 45) & (square < 90), -1, 6.5 - z[:, 0])

    results = runs(LimitState(g, 11), 6, rel_tol=0.5)
    unweighed = [result for result in results if result.status != "converged"]
    assert unweighed and all("could not weigh it" in r.warnings[-1] for r in unweighed)
    assert_covers(results, chdtrc(10, 45))


def test_criteria_that_share_a_load():
    def g(z):
        return np.minimum(1e6 * (4 - z[:, 0]), 1e-3 * (4.4 - 0.8 * z[:, 0] - 0.6 * z[:, 1]))

    both = quad(lambda t: norm.pdf(t) * ndtr((0.8 * t - 4.4) / 0.6), 4, 12)[0]
    assert_right(run(LimitState(g, 20)), ndtr(-4) + ndtr(-4.4) - both)


@pytest.mark.parametrize("rel_tol", [TOL, None])
@pytest.mark.parametrize("cap", [900, 3000, 8000, 12_000, 30_000])
def test_the_cap_holds_and_no_search_is_passed_off_as_an_answer(cap, rel_tol):
    model = Recorded(MIXED)
    with warnings.catch_warnings(action="ignore"):
        result = run(model, max_calls=cap, rel_tol=rel_tol)
    assert sum(model.calls) == sum(result.calls) <= cap
    assert result.warnings or result.wide_search.skipped or result.interval[1] > 3.196e-5 / 1.5


@pytest.mark.slow
def test_workers_a_restart_and_a_file_change_nothing(tmp_path):
    plain = run(MIXED)
    assert run(MIXED, workers=2, checkpoint=tmp_path / "run.db") == plain
    model = Recorded(MIXED)
    assert run(model, checkpoint=tmp_path / "run.db") == plain and model.calls == (1,)
    plain.save(tmp_path / "result.npz")
    assert mlsus.load(tmp_path / "result.npz").ways_of_failing == plain.ways_of_failing
