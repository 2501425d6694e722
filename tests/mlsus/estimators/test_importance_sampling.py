import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import P0, Recorded, assert_interval_holds, assert_within_error, g0, small_hierarchy
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus import problems
from mlsus.estimators.importance._around import given_centres
from mlsus.sampling._mixture import Mixture, Proposal

pytestmark = pytest.mark.filterwarnings("error::mlsus.AccuracyWarning")


@given(st.integers(0, 2**32), st.integers(1, 4))
def test_weights_are_the_ratio_of_the_densities(seed, count):
    rng = np.random.default_rng(seed)
    mixture = Mixture(
        3 * rng.standard_normal((count, 3)), np.full(count, np.inf), rng.random(count)
    )
    z, weights = mixture.draw(20, rng)
    parts = [stats.multivariate_normal(centre).pdf(z) for centre in mixture.means]
    normal = stats.multivariate_normal(np.zeros(3)).pdf(z)
    assert weights == pytest.approx(normal / (mixture.shares @ parts), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("model", "truth"),
    [(problems.linear(), ndtr(-4.753)), (problems.toy(), ndtr(-3.8)), (small_hierarchy(), P0)],
)
def test_right_and_cheaper_than_subset_simulation(model, truth):
    result = assert_within_error(
        lambda seed: mlsus.importance_sampling(model, rel_tol=0.04, seed=seed), truth, 0.04
    )
    assert result.stages[0].conditional_probability == result.probability
    assert result.cost < mlsus.multilevel_subset_simulation(model, rel_tol=0.04, seed=1).cost


def test_sampling_goes_on_improving_the_centre():
    # The best shift leaves exp(b^2) Phi(-2b) / Phi(-b)^2 - 1 a sample. Noise d in the centre
    # multiplies that by about exp(d), and d is 100 inputs over the failures' effective count:
    # 0.4 after the adaptation, and under 0.1 for all but the first tenth of this run.
    beta = 4.753
    best = np.exp(beta**2) * ndtr(-2 * beta) / ndtr(-beta) ** 2 - 1
    result = assert_within_error(
        lambda seed: mlsus.importance_sampling(
            problems.linear(100, beta), rel_tol=0.007, seed=seed
        ),
        ndtr(-beta),
        0.007,
    )
    assert result.cov**2 * result.stages[0].samples == pytest.approx(best, rel=0.12)


def test_a_refit_that_drops_a_part_of_the_failure_set_is_not_taken():
    between = Mixture(np.zeros((1, 2)), np.ones(1), np.ones(1))
    proposal = Proposal(between, is_safe=lambda mixture: abs(mixture.means[0, 0]) < 1)
    proposal.learn(np.tile([4.0, 0.0], (99, 1)), np.ones(99))
    assert proposal.mixture is between
    proposal.learn(np.tile([0.0, 4.0], (99, 1)), np.ones(99))
    assert proposal.mixture.means[0] == pytest.approx([0, 3.96])


@given(st.integers(0, 2**32), st.integers(1, 300), st.floats(1, 1e6))
def test_denoising_only_shrinks(seed, dim, worth):
    rng = np.random.default_rng(seed)
    means = rng.standard_normal((1, dim)) * rng.lognormal(-2, 2, dim)
    kept = Mixture(means, np.array([worth]), np.ones(1)).centres / means
    assert ((kept >= 0) & (kept <= 1)).all()


def test_denoising_tells_a_block_of_faint_inputs_from_the_idle_ones():
    # One factor for all 1,024 would leave a squared error of 1024 * 0.125 / 1.125 = 114, and a
    # factor for the block 64 * 2 / 3 = 43.
    truth = np.where(np.arange(1024) // 64 == 5, np.sqrt(2), 0)
    means = truth + np.random.default_rng(1).standard_normal((20, 1024))
    centres = Mixture(means, np.ones(20), np.ones(20)).centres
    assert ((centres - truth) ** 2).sum(axis=1).mean() < (114 + 43) / 2


def test_finds_both_discs():
    result = assert_within_error(
        lambda seed: mlsus.importance_sampling(problems.two_discs(), rel_tol=0.03, seed=seed),
        1.4116e-13,
        0.03,
    )
    right = result.failure_samples[:, 0] > 0
    assert right.mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(len(right)))


def test_failure_samples_and_cdf_follow_the_true_law():
    result = mlsus.importance_sampling(mlsus.LimitState(g0, 2), rel_tol=0.02, seed=1)
    assert stats.kstest(result.failure_samples[:, 0], stats.truncnorm(3.5, 99).cdf).pvalue > 1e-5
    y = np.array([-0.5, 0, 0.5])
    assert result.cdf(y) == pytest.approx(ndtr(y - 3.5), rel=5 * 0.02)
    with pytest.raises(ValueError, match="resolved"):
        result.cdf(3.0)


@pytest.mark.parametrize(
    ("problem", "around"),
    [
        (problems.ball(), None),
        (problems.two_discs(), [7.03, 1.76]),
        (problems.paraboloid(), -20.27 * np.eye(1000)[0]),
    ],
)
def test_falls_back_where_shifted_normals_miss_the_failures(problem, around):
    with pytest.warns(mlsus.AccuracyWarning, match="fell back"):
        result = mlsus.importance_sampling(problem, rel_tol=0.15, seed=1, around=around)
    assert_interval_holds(result, problem.reference)
    assert "subset simulation" in result.method


def test_falls_back_where_it_contradicts_an_earlier_result():
    earlier = mlsus.subset_simulation(mlsus.LimitState(g0, 2), seed=1)
    other = mlsus.LimitState(lambda z: g0(z) - 0.5, 2)
    with pytest.warns(mlsus.AccuracyWarning, match="its pilot"):
        result = mlsus.importance_sampling(other, seed=1, around=earlier)
    assert_interval_holds(result, ndtr(-3))


def test_centres_may_be_a_result_or_points_in_physical_units():
    model = mlsus.LimitState(lambda x: 17 - x[:, 0], [stats.norm(10, 2), stats.expon()])
    for around in (mlsus.subset_simulation(model, seed=1), mlsus.form(model), [17, 0.7]):
        result = mlsus.importance_sampling(model, rel_tol=0.03, seed=1, around=around)
        assert_interval_holds(result, P0)


def test_points_of_dependent_inputs_are_mapped_back():
    inputs = mlsus.Inputs([stats.lognorm(1)] * 3, 0.5 + 0.5 * np.eye(3))
    z = np.array([[2.0, -1.0, 3.0]])
    assert given_centres(inputs.to_physical(z), mlsus.LimitState(g0, inputs)) == pytest.approx(z)


@pytest.mark.parametrize("around", ["here", [1, 2], [np.nan] * 3, []])
def test_bad_centres_are_named_before_any_solve(around):
    model = Recorded(small_hierarchy())
    with pytest.raises(ValueError, match="around"):
        mlsus.importance_sampling(model, around=around)
    assert not any(model.calls)


def test_certain_and_impossible_events():
    certain = mlsus.importance_sampling(mlsus.LimitState(lambda z: z[:, 0] - 5000, 2), seed=1)
    assert certain.probability == 1
    with pytest.warns(mlsus.AccuracyWarning):
        never = mlsus.importance_sampling(mlsus.LimitState(lambda z: 1 + z[:, 0] ** 2, 2), seed=1)
    assert never.status == "not_reached"


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 100) | st.integers(1, 40_000), st.booleans())
def test_max_calls_is_never_passed(seed, max_calls, one_level):
    model = Recorded(mlsus.LimitState(g0, 2) if one_level else small_hierarchy())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlsus.AccuracyWarning)
        result = mlsus.importance_sampling(model, rel_tol=None, max_calls=max_calls, seed=seed)
    assert result.calls == model.calls
    assert sum(result.calls) <= max_calls


@pytest.mark.parametrize("seed", range(3))
def test_centres_that_are_mostly_noise_are_not_used(seed):
    # The best shift has a relative variance of 3.4 a sample; noise d multiplies it by exp(d).
    problem = problems.linear(1000, 3.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Importance sampling fell back")
        result = mlsus.importance_sampling(problem, rel_tol=0.2, seed=seed)
    assert_interval_holds(result, problem.reference)
    assert "in place of" in result.method or result.cov**2 * result.stages[0].samples < 100
