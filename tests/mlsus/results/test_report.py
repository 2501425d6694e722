"""What the report and the plot say of the inputs, the design points and the bounds."""

import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mlsus
from mlsus import LimitState, problems

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


def named(result, fact):
    line = re.search(f"{fact} (.*)", str(result))[1]
    return {int(i): value for i, value in re.findall(r"x\[(\d+)\] (\S+?),? ", line + " ")}


def panels(result):
    figure = result.plot()
    figure.draw_without_rendering()
    plt.close(figure)
    return {axes.get_title(): axes for axes in figure.axes}


def test_names_the_inputs_that_drive_failure_and_no_others():
    model = LimitState(lambda z: 3 + 0.6 * z[:, 2] - 0.8 * z[:, 30], 50)
    result = mlsus.subset_simulation(model, seed=0)
    shifts, depth = named(result, "inputs driving failure"), stats.norm.pdf(3) / stats.norm.sf(3)
    assert list(shifts) == [30, 2]
    assert [*map(float, shifts.values())] == pytest.approx([0.8 * depth, -0.6 * depth], abs=0.3)
    assert "either way" not in str(result)
    labels = panels(result)["Inputs driving failure"].get_yticklabels()
    assert [label.get_text() for label in labels] == ["x[30]", "x[2]"]


def test_noise_is_seldom_named():
    model = problems.linear(40, 2.5, along_axis=True)
    results = [mlsus.subset_simulation(model, rel_tol=0.3, seed=seed) for seed in range(20)]
    assert sum(list(named(r, "inputs driving failure")) != [0] for r in results) <= 2


def test_an_input_that_fails_either_way_is_named_by_its_spread():
    result = mlsus.subset_simulation(LimitState(lambda z: 3 - np.abs(z[:, 1]), 3), seed=0)
    assert "no mean shift stands above noise" in str(result)
    assert list(named(result, "failing either way")) == [1]


def test_certain_failure_names_no_input():
    result = mlsus.monte_carlo(LimitState(lambda z: z[:, 0] - 5000, 3), seed=0)
    assert "x[" not in str(result)


def test_form_shows_every_design_point():
    result = mlsus.form(problems.two_discs())
    for text in (str(result), result._repr_html_()):
        assert "point 2 of 2" in text and re.search(r"-7\.0[23]", text)
    bars = panels(result)["Importance factors"].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([6400 / 68, 400 / 68], abs=0.01)


def test_unconverged_form_shows_no_number():
    result = mlsus.form(LimitState(lambda z: np.ones(len(z)), 2))
    assert "none found" in str(result) and "nan" not in str(result) + result._repr_html_()
    assert "Importance factors" not in panels(result)


def test_bounds_are_plotted_against_calls_and_printed_outward():
    problem = problems.monotone()
    result = mlsus.monotone_bounds(problem, problem.directions, strategy="uniform", seed=0)
    upper = panels(result)["Certain bounds"].lines[0]
    np.testing.assert_array_equal(upper.get_xydata().T, [range(301), result.bounds_history[:, 1]])
    assert "1.999e-05 to 3.001e-04" in str(replace(result, lower=1.99999e-5, upper=3.00001e-4))


def test_shifts_of_correlated_inputs_are_those_of_the_inputs_themselves():
    inputs = mlsus.Inputs([stats.norm(), stats.norm()], [[1, 0.8], [0.8, 1]])
    result = mlsus.subset_simulation(mlsus.LimitState(lambda x: 3 - x[:, 1], inputs), seed=1)
    beyond = stats.norm.pdf(3) / stats.norm.sf(3)
    # The failures are worth 1 / cov^2 independent ones, whose spread is at most 1.
    assert result.input_shifts == pytest.approx([0.8 * beyond, beyond], abs=4 * result.cov)
