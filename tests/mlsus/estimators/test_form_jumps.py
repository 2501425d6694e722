"""FORM follows slopes, so it must notice where G jumps, or cannot be solved."""

import numpy as np
import pytest
from scipy import stats

import mlsus


@pytest.mark.parametrize("load", [stats.bernoulli(0.001), stats.poisson(0.001)])
def test_discrete_input_is_warned_of(load):
    model = mlsus.LimitState(lambda x: 5 - 4 * x[:, 0] - x[:, 1], [load, stats.norm()])
    with pytest.warns(mlsus.AccuracyWarning) as caught:
        result = mlsus.form(model)
    assert "x[0] is discrete" in str(caught[0].message)
    assert result.status == "not_converged"


@pytest.mark.parametrize("dim", [2, 30])
@pytest.mark.parametrize("side", [1, -1])
def test_jump_inside_the_function_disproves_the_design_point(dim, side):
    model = mlsus.LimitState(lambda z: 5 - 4 * (side * z[:, 0] > 3.09) - z[:, 1], dim)
    with pytest.warns(mlsus.AccuracyWarning, match="nearer the origin"):
        assert np.isnan(mlsus.form(model).probability)


def test_jump_that_leaves_the_design_point_nearest_is_harmless():
    result = mlsus.form(mlsus.LimitState(lambda z: 3 - (z[:, 0] > 4.5) - z[:, 1], 2))
    assert result.reliability_index == pytest.approx(3) and not result.warnings


@pytest.mark.parametrize("error", [FloatingPointError, ZeroDivisionError, np.linalg.LinAlgError])
def test_axis_that_cannot_be_solved_hides_no_other(error):
    class Solver:
        dim, levels = 40, 1

        def cost(self, level):
            return 1

        def evaluate(self, z, level):
            if (z[:, 2] < -4).any():
                raise error
            return np.minimum(1e7 * (4 - z[:, 0]), 1e-3 * (5 - z[:, 1]))

    assert mlsus.form(Solver(), second_order=False).reliability_index == pytest.approx(4)
