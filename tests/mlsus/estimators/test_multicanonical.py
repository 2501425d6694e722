"""Multicanonical Monte Carlo against exact probabilities, distributions and conditional laws."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import P0, Recorded, assert_interval_holds, assert_within_error, g0, small_hierarchy
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus import AccuracyWarning, LimitState, multicanonical, problems
from mlsus.estimators.multicanonical import _walks
from mlsus.estimators.multicanonical._bins import BinChoice, Bins
from mlsus.estimators.multicanonical._proposals import Proposals
from mlsus.execution._ledger import Ledger

both_forms = pytest.mark.parametrize("subset", [True, False])
quietly = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
LINE = LimitState(g0, 2)


def exact_bins(choice):
    """Bins for `g0` from a fine quadrature of its law."""
    values = np.linspace(-3, 9, 4001)
    return Bins(choice, values, stats.norm(3.5).pdf(values))


@given(seed=st.integers(0, 2**32), tilt=st.floats(0, 1.1), variance=st.floats(1, 6))
def test_visits_are_unbiased_whatever_the_weights_and_proposals(seed, tilt, variance):
    count, bins, rng = 3000, exact_bins(BinChoice()), np.random.default_rng(seed)
    proposals = Proposals(np.array([0.0, 4.0]), np.array([0.9, 0.4]), np.array([1, variance]))
    walker = _walks.Walker(Ledger(LINE, 10**7), 0, bins, proposals, rng)
    log_weights = tilt * bins.log_weights(len(bins.edges) - 1, int(bins.of(np.array(1.5))))
    visits = walker.walk(walker.start(count), log_weights, 0.0, 100)
    for y in (np.inf, 3.5, 2.0, 1.5):
        each = np.bincount(visits.chain, visits.weight * (visits.value <= y))
        assert abs(each.mean() - ndtr(y - 3.5)) <= 5 * stats.sem(each) + 1e-12


@given(count=st.none() | st.integers(1, 300), low=st.floats(-2.5, 0), high=st.floats(0.01, 20))
def test_bins_have_an_edge_at_zero_and_can_be_crossed(count, low, high):
    bins = exact_bins(BinChoice.read(count, (low, high)))
    assert 0 in bins.edges and (np.diff(bins.edges) > 0).all()
    assert (-np.diff(bins.depth) < 3.1).all()
    tops, cuts = zip(*bins.ranges(3.0), strict=True)
    assert (len(bins.edges) - 1, *cuts) == (*tops, 0) and 0 in bins.edges[list(cuts)]


def test_given_bins_are_used():
    edges = np.array([-0.5, 0.25, 0.75, 1.5, 2.5, 4])
    assert list(exact_bins(BinChoice.read(edges, None)).edges) == sorted([*edges, 0, np.inf])
    assert list(exact_bins(BinChoice.read(9, (-0.5, 4))).edges[:-1]) == list(np.arange(-1, 9) / 2)


@both_forms
@pytest.mark.parametrize("problem", [problems.two_discs(), problems.ball(), problems.linear(20)])
def test_reference_problems(problem, subset):
    result = multicanonical(problem, subset=subset, rel_tol=0.12, seed=1)
    assert_interval_holds(result, problem.reference)
    assert (len(result.stages) > 1) == subset
    product = np.prod([stage.conditional_probability for stage in result.stages])
    assert product == pytest.approx(result.probability, rel=1e-6, abs=0)
    assert (problem.evaluate(result.failure_samples, 0) <= 0).all()


@both_forms
def test_intervals_hold_and_the_mean_is_right(subset):
    problem, count = problems.linear(2, 4.3), 25
    results = [multicanonical(problem, subset=subset, rel_tol=0.25, seed=s) for s in range(count)]
    held = sum(r.interval[0] <= problem.reference <= r.interval[1] for r in results)
    assert held >= stats.binom(count, 0.95).ppf(1e-3)
    mean = np.mean([r.probability for r in results])
    assert abs(mean / problem.reference - 1) < 3.5 * 0.25 / np.sqrt(count)


@both_forms
def test_the_distribution_is_resolved_down_the_value_range(subset):
    result = assert_within_error(
        lambda seed: multicanonical(LINE, subset=subset, value_range=(-2.5, 6), seed=seed), P0, 0.1
    )
    y = np.linspace(-2.5, 5, 16)
    assert np.abs(np.log(result.cdf(y) / ndtr(y - 3.5))).max() < 0.4
    assert result.cdf(0) == pytest.approx(result.probability)
    assert result.quantile(1e-8) == pytest.approx(3.5 + stats.norm.ppf(1e-8), abs=0.07)
    with pytest.raises(ValueError, match="outside the range"):
        result.quantile(1e-15)
    # The chains favour the deep failures; the samples kept must not.
    mean = stats.truncnorm(3.5, np.inf).mean()
    assert result.failure_samples[:, 0].mean() == pytest.approx(mean, abs=0.06)
    assert result.input_shifts[0] == pytest.approx(mean, abs=0.06)


AWKWARD = {
    "ties": (lambda z: np.ceil(g0(z)), P0),
    "two values": (lambda z: 1.0 * (z[:, 0] < 2.5), ndtr(-2.5)),
    "flat in failure": (lambda z: np.maximum(g0(z), 0), P0),
    "infinities": (lambda z: np.select([g0(z) <= 0, g0(z) > 3], [-np.inf, np.inf], g0(z)), P0),
    "a cliff": (lambda z: np.where(z[:, 1] > 3, -1, g0(z)), 1 - ndtr(3) * (1 - P0)),
    "even odds": (lambda z: z[:, 0], 0.5),
}


@both_forms
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_functions(case, subset):
    g, truth = AWKWARD[case]
    assert_within_error(
        lambda seed: multicanonical(
            LimitState(g, 2), subset=subset, value_range=(-0.5, 3), seed=seed
        ),
        truth,
        0.1,
    )


@pytest.mark.parametrize("options", [{"bins": 1}, {"value_range": (-0.1, 0)}, {"bins": [1, 50]}])
def test_bins_too_coarse_to_cross_are_split(options):
    problem = problems.linear(2, 5.0)
    assert_within_error(
        lambda seed: multicanonical(problem, rel_tol=0.15, max_calls=200_000, seed=seed, **options),
        problem.reference,
        0.15,
    )


@pytest.mark.parametrize("g", [lambda z: 1 + z[:, 0] ** 2, lambda z: np.ones(len(z))])
def test_unreachable_failure_ends_soon_with_a_bound(g):
    with pytest.warns(AccuracyWarning, match="No failure"):
        result = multicanonical(LimitState(g, 2), seed=5)
    assert result.status == "not_reached" and result.probability == 0
    assert 0 < result.interval[1] < 1e-3 and result.calls[0] < 50_000


def test_certain_failure():
    result = multicanonical(LimitState(lambda z: z[:, 0] - 5000, 2), seed=6)
    assert result.probability == pytest.approx(1) and result.status == "converged"


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_g_change_nothing(scale):
    scaled = multicanonical(LimitState(lambda z: scale * g0(z), 2), rel_tol=0.2, seed=7)
    plain = multicanonical(LINE, rel_tol=0.2, seed=7)
    assert scaled.calls == plain.calls
    assert scaled.probability == pytest.approx(plain.probability, rel=1e-9)


@quietly
@given(budget=st.integers(1, 6000), subset=st.booleans(), low=st.sampled_from([0, -1]))
def test_max_calls_is_never_passed(budget, subset, low):
    model = Recorded(LINE)
    result = multicanonical(
        model, subset=subset, value_range=(low, 5), rel_tol=None, max_calls=budget, seed=8
    )
    assert result.calls == model.calls and model.calls[0] <= budget
    assert 0 <= result.interval[0] <= result.probability <= result.interval[1] <= 1


def test_a_short_budget_is_reported():
    with pytest.warns(AccuracyWarning, match="Raise max_calls"):
        assert multicanonical(LINE, max_calls=5000, seed=9).status == "budget_exhausted"
    with pytest.warns(AccuracyWarning) as caught:
        tiny = multicanonical(LINE, max_calls=700, seed=9)
    assert any("their pilot" in str(warning.message) for warning in caught)
    assert tiny.calls[0] > 450


def test_a_trapped_chain_is_reported(monkeypatch):
    monkeypatch.setattr(_walks, "MOST_MOVES", 5)
    with pytest.warns(AccuracyWarning, match="still far in the tail"):
        result = multicanonical(LINE, seed=10)
    assert result.status == "not_converged" and result.interval[1] == 1


@pytest.mark.parametrize(("level", "used"), [(None, 4), (0, 0)])
def test_a_hierarchy_is_solved_on_one_level_and_says_so(level, used):
    result = multicanonical(small_hierarchy(), level=level, seed=11)
    error = 0.3 / 4**used
    assert_interval_holds(result, ndtr(-(3.5 + error) / np.hypot(1, error)))
    assert np.flatnonzero(result.calls).tolist() == [used]
    assert f"not included: P is that of level {used}" in str(result)


def test_a_seed_repeats_and_the_result_survives_a_file(tmp_path):
    result = multicanonical(LINE, rel_tol=0.2, seed=12)
    result.save(tmp_path / "result.npz")
    assert mlsus.load(tmp_path / "result.npz") == multicanonical(LINE, rel_tol=0.2, seed=12)


def test_memory_does_not_grow_with_the_calls():
    def peak(calls):
        tracemalloc.start()
        multicanonical(problems.linear(2, 2.0), rel_tol=None, max_calls=calls, seed=13)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(500_000) < 1.5 * peak(130_000)


@pytest.mark.parametrize(
    "options",
    [
        *({"bins": bins} for bins in (0, 2.5, 10**6, "many", [1], [2, 1], [0, np.nan], [[0, 1]])),
        *({"value_range": pair} for pair in ((1, 2), (1, -1), (0, np.inf), 3, (0, 1, 2), "ab")),
        {"value_range": (0, 1), "bins": [0, 1]},
        {"subset": "yes"},
        {"level": 1},
    ],
)
def test_bad_arguments_are_named_before_any_call(options):
    model = Recorded(LINE)
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        multicanonical(model, **options)
    assert model.calls == (0,)
