"""Lines with no root, one or several; several regions; levels; and handing over."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import P0, assert_interval_holds, assert_within_error, g0, small_hierarchy
from scipy.special import chdtrc, ndtr
from studies import assert_covers, assert_keeps_promise, runs

import mlsus
from mlsus.estimators.line._mesh_error import from_ratios, is_in_doubt_by_noise
from mlsus.estimators.line._product import Term
from mlsus.levels._roots import Start, find_roots

BAND = 2 * ndtr(1) - 1
SHAPES = {
    "half the lines have no root": (
        lambda z: np.where(np.abs(z[:, 1]) < 1, g0(z), np.abs(g0(z)) + 0.1),
        P0 * BAND,
    ),
    "two roots": (lambda z: np.abs(z[:, 0] - 3.7) - 0.2, P0 - ndtr(-3.9)),
    "a sliver before the root": (
        lambda z: np.minimum(g0(z), 20 * np.abs(z[:, 0] - 3.1) - 0.2),
        P0 + ndtr(-3.09) - ndtr(-3.11),
    ),
    "two regions": (lambda z: np.minimum(g0(z), 3.7 + z[:, 0]), P0 + ndtr(-3.7)),
    "three regions": (lambda z: 3.5 - z.max(axis=1), 1 - (1 - P0) ** 3),
    "steps": (lambda z: np.ceil(4 * g0(z)), P0),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_lines_keep_the_promise(shape):
    g, truth = SHAPES[shape]
    results = runs(mlsus.LimitState(g, 3), 12, mlsus.line_sampling, rel_tol=0.1)
    assert_keeps_promise(results, truth)
    assert sum(result.method == "line sampling" for result in results) > 6


def test_failure_with_no_direction_is_handed_over():
    with pytest.warns(mlsus.AccuracyWarning, match="fell back"):
        result = mlsus.line_sampling(
            mlsus.LimitState(lambda z: 60 - (z**2).sum(axis=1), 30), seed=1
        )
    assert_interval_holds(result, chdtrc(30, 60))


def test_finer_levels_get_fewer_lines_and_their_factors_multiply_to_p():
    result = assert_within_error(
        lambda seed: mlsus.line_sampling(small_hierarchy(), rel_tol=0.02, seed=seed), P0, 0.02
    )
    lines = [stage.samples for stage in result.stages]
    assert len(lines) > 2 and lines == sorted(lines, reverse=True)
    product = np.prod([stage.conditional_probability for stage in result.stages])
    # What is left between them is the extrapolation to the limit.
    assert abs(np.log(product / result.probability)) <= 2 * result.discretisation_error


def test_level_that_says_nothing_is_passed_over():
    def g(z, level):
        return 3.5 - z[:, 1] if level == 0 else g0(z) + 0.4 / 4**level

    assert_within_error(
        lambda seed: mlsus.estimate(mlsus.Hierarchy(g, 3, levels=6), seed=seed), P0, 0.1
    )


@pytest.mark.slow
def test_mesh_error_that_few_lines_carry_is_inside_the_interval():
    """One line in six moves at all, so a handful on a fine level often shows no change."""

    def g(z, level):
        return g0(z) + 1.5 / 2**level * (z[:, 1] > 1)

    assert_covers(runs(mlsus.Hierarchy(g, 3, levels=8), 30, mlsus.line_sampling, rel_tol=0.04), P0)


@given(st.floats(-3, 7), st.floats(0.05, 1.0), st.floats(-9, 9), st.booleans())
def test_root_is_found_whatever_the_units_and_the_bend(root, bend, log_scale, bisect):
    unknown = np.array([np.nan])
    (found,), _ = find_roots(
        lambda t, rows: -(10.0**log_scale) * np.expm1(bend * (t - root)),
        Start(np.array([3.0]), unknown, unknown),
        (np.array([-6.0]), np.array([8.0])),
        lambda t, rows: np.full(len(t), 1e-3),
        bisect,
    )
    assert abs(found - root) <= 2e-3


@pytest.mark.parametrize(("spreads", "stalls"), [((0.4, 0.2), False), ((0.2, 0.2), True)])
def test_ratios_stall_only_if_the_lines_own_changes_do_too(spreads, stalls):
    rng, ratios = np.random.default_rng(0), [Term(1), Term(2)]
    for term, spread in zip(ratios, spreads, strict=True):
        changes = spread * rng.standard_normal(400)
        term.add(np.exp(changes) / np.exp(changes).mean() * 1.2, np.ones(400), np.arange(400), 400)
    assert from_ratios(ratios).stalls == stalls


@pytest.mark.parametrize(("spread", "stray", "in_doubt"), [(0.1, 25.0, True), (0.3, 1.0, False)])
def test_a_stall_that_one_line_makes_gets_more_lines(spread, stray, in_doubt):
    rng, ratios = np.random.default_rng(0), [Term(1), Term(2)]
    ratios[0].add(rng.lognormal(0, 0.25, 100), np.ones(100), np.arange(100), 100)
    ratios[1].add(np.r_[stray, rng.lognormal(0, spread, 99)], np.ones(100), np.arange(100), 100)
    error = from_ratios(ratios)
    assert error.stalls and is_in_doubt_by_noise(ratios, error, 0.1) == in_doubt


def test_levels_that_move_each_line_either_way_converge():
    """As on a rough field: a level's error is mostly its own noise, which halves with the level."""

    def g(z, level):
        return 4 - z[:, 0] + 2.0**-level * (0.25 * z[:, 1 + level] + 0.15)

    model, exact = mlsus.Hierarchy(g, 6, levels=4), ndtr(-4)
    runs = [mlsus.estimate(model, rel_tol=0.25, seed=seed) for seed in range(8)]
    assert sum(run.status == "converged" for run in runs) >= 6
    assert sum(run.interval[0] < exact < run.interval[1] for run in runs) >= 6
