"""Each kernel keeps the normal law restricted to a set, and lives within a run's budget."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import P0, Recorded, assert_interval_holds, assert_within_error, g0, small_hierarchy
from scipy import stats

import mlsus
from mlsus.sampling._kernels import as_kernel

KERNELS = ["shaking", "modified_metropolis", "spherical"]
NEW_KERNELS = KERNELS[1:]
LEAST_P_VALUE = 1e-5


def moved(kernel, start, inside, step, rng, moves=4):
    z = start.copy()

    def attempt(candidates, chains=None):
        chains = np.arange(len(z)) if chains is None else chains
        kept = inside(candidates)
        z[chains[kept]] = candidates[kept]
        return kept

    view = z[:]
    view.flags.writeable = False
    for _ in range(moves):
        as_kernel(kernel).move(view, attempt, step, rng)
    return z


def half_space(dim, beta, count, rng):
    """Exact samples of a.z >= beta, and a."""
    direction = stats.uniform_direction(dim).rvs(random_state=rng) if dim > 1 else np.ones(1)
    z = rng.standard_normal((count, dim))
    along = stats.truncnorm(beta, np.inf).rvs(count, random_state=rng)
    return z + (along - z @ direction)[:, None] * direction, direction


def half_space_p_value(kernel, dim, beta, step, seed):
    rng = np.random.default_rng(seed)
    start, direction = half_space(dim, beta, 3000, rng)
    z = moved(kernel, start, lambda z: z @ direction >= beta, step, rng)
    assert (z != start).any(axis=1).mean() > 0.02
    along = z @ direction
    p_values = [stats.kstest(along, stats.truncnorm(beta, np.inf).cdf).pvalue]
    if dim > 1:
        across = (z * z).sum(axis=1) - along**2
        p_values.append(stats.kstest(across, stats.chi2(dim - 1).cdf).pvalue)
    return min(p_values)


@pytest.mark.parametrize("kernel", KERNELS)
@given(
    dim=st.integers(1, 12),
    beta=st.floats(-2, 4),
    step=st.floats(0.05, 0.6),
    seed=st.integers(0, 2**32),
)
def test_the_law_in_a_half_space_is_kept(kernel, dim, beta, step, seed):
    assert half_space_p_value(kernel, dim, beta, step, seed) > LEAST_P_VALUE


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_law_is_kept_in_many_dimensions(kernel):
    assert half_space_p_value(kernel, 200, 3.0, 0.4, seed=1) > LEAST_P_VALUE


def test_a_kernel_that_breaks_the_law_is_caught():
    class RandomWalk:
        def move(self, z, attempt, step, rng):
            attempt(z + step * rng.standard_normal(z.shape))

    assert half_space_p_value(RandomWalk(), 3, 2.0, 0.2, seed=1) < LEAST_P_VALUE


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_law_far_outside_a_ball_is_kept(kernel):
    rng, law = np.random.default_rng(2), stats.chi2(10)
    squares = law.isf(law.sf(75) * rng.random(5000))
    start = np.sqrt(squares)[:, None] * stats.uniform_direction(10).rvs(5000, random_state=rng)
    z = moved(kernel, start, lambda z: (z * z).sum(axis=1) >= 75, 0.1, rng, moves=10)
    after = (z * z).sum(axis=1)
    assert np.mean(np.abs(after - squares) > 1e-6) > 0.5
    assert stats.kstest(law.sf(after) / law.sf(75), "uniform").pvalue > LEAST_P_VALUE


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("dim", [1, 2])
def test_the_law_on_separate_pieces_is_kept(kernel, dim):
    def inside(z):
        return (z[:, 0] > 1.5) | ((z[:, 0] < -0.3) & (z[:, 0] > -0.6) & (z[:, -1] < 0))

    rng = np.random.default_rng(3)
    normals = rng.standard_normal((150_000, dim))
    start, exact = np.array_split(normals[inside(normals)], 2)
    z = moved(kernel, start, inside, 0.9, rng, moves=10)
    assert np.mean((z[:, 0] > 0) != (start[:, 0] > 0)) > 0.05
    for column in range(dim):
        assert stats.ks_2samp(z[:, column], exact[:, column]).pvalue > LEAST_P_VALUE


def test_the_spherical_kernel_gives_up_on_a_set_with_no_room():
    rng = np.random.default_rng(4)
    start = rng.standard_normal((5, 3))
    assert (moved("spherical", start, lambda z: np.zeros(len(z), bool), 1, rng) == start).all()


@pytest.mark.parametrize("kernel", NEW_KERNELS)
@pytest.mark.parametrize("estimator", [mlsus.subset_simulation, mlsus.multilevel_subset_simulation])
def test_every_subset_estimator_takes_the_kernel(kernel, estimator):
    model = Recorded(small_hierarchy())
    result = estimator(model, kernel=kernel, rel_tol=0.2, seed=5)
    assert_interval_holds(result, P0)
    assert result.calls == model.calls


@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
@pytest.mark.parametrize("kernel", NEW_KERNELS)
@given(budget=st.integers(1, 3000), dim=st.integers(1, 3))
def test_max_calls_is_never_passed(kernel, budget, dim):
    model = Recorded(mlsus.LimitState(g0, dim))
    result = mlsus.subset_simulation(model, kernel=kernel, rel_tol=None, max_calls=budget, seed=6)
    assert result.calls == model.calls
    assert sum(model.calls) <= budget


@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
@pytest.mark.parametrize("kernel", NEW_KERNELS)
def test_the_budget_goes_into_the_estimate(kernel):
    ball = mlsus.problems.ball()
    result = mlsus.subset_simulation(ball, kernel=kernel, rel_tol=None, max_calls=60_000, seed=7)
    assert result.probability > 0
    assert sum(stage.calls[0] for stage in result.stages) > 0.8 * 60_000


class TwoShakes:
    calls_per_move = 2

    def move(self, z, attempt, step, rng):
        for size in (step, step / 2):
            attempt(np.sqrt(1 - size**2) * z + size * rng.standard_normal(z.shape))


def test_a_users_kernel_may_make_several_calls_a_move():
    assert_within_error(
        lambda seed: mlsus.subset_simulation(
            mlsus.LimitState(g0, 2), kernel=TwoShakes(), seed=seed
        ),
        P0,
        0.1,
    )


def test_faults_in_a_users_kernel_are_named():
    class OneRow:
        def move(self, z, attempt, step, rng):
            attempt(z[0])

    class Free(TwoShakes):
        calls_per_move = 0

    with pytest.raises(ValueError, match="one row a chain"):
        mlsus.subset_simulation(mlsus.LimitState(g0, 2), kernel=OneRow(), seed=9)
    with pytest.raises(ValueError, match="calls_per_move"):
        mlsus.subset_simulation(mlsus.LimitState(g0, 2), kernel=Free(), seed=9)
