"""What a report advises, typed into the case, meets the target; and what it says, it says once."""

import json
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fem
import mlsus
from fem.case._cli import main
from fem.case._values import scalar
from fem.case.inputs._distributions import moved
from fem.case.when._case import StatedLimit

# The outflow is k / 2.
BLOCK = """
[mesh]
box = [2.0, 1.0]
cells = 1
[physics]
kind = "darcy"
[boundary.left]
pressure = 1.0
[boundary.right]
pressure = 0.0
[field]
median = 20.0
log_std = 0.2
[run]
seed = 1
[failure]
quantity = "outflow"
boundary = "right"
"""
OUTFLOW = stats.lognorm(0.2, scale=10)
LIMITS = [
    '{ distribution = "lognormal", median = 12, log_std = 0.3 }',
    '{ distribution = "normal", mean = 12, std = 1.0 }',
    '{ distribution = "gumbel", mean = 12, std = 2.0 }',
    '{ distribution = "gumbel_min", mean = 12, std = 1.0 }',
    '{ distribution = "uniform", low = 0, high = 6 }',
]


def exact(side, law):
    z = np.linspace(-8, 8, 4001)
    beyond = (law.cdf if side == "above" else law.sf)(10 * np.exp(0.2 * z))
    return np.trapezoid(beyond * stats.norm.pdf(z), z)


def block(**limit):
    mesh = skfem.MeshTri().with_defaults()
    flow = {"pressure": {"left": 1, "right": 0}, "quantity": fem.Flux("right")}
    return fem.darcy(mesh, permeability=OUTFLOW, levels=2, **flow, **limit)


@pytest.fixture
def mlsus_(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(verb, text, *flags):
        Path("case.toml").write_text(text)
        return main([verb, "case.toml", *flags]), *capsys.readouterr()

    return command


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.sampled_from(LIMITS), st.sampled_from(["above", "below"]), st.floats(3, 30))
def test_the_free_limit_fails_where_the_moved_one_does(limit, side, centre):
    stated = tomllib.loads(f"limit = {limit}")["limit"]
    model = block(**{side: scalar("", stated)})
    columns, law = model.named_inputs["limit"]
    free = StatedLimit.random(side, stated, model, side == "above", law, columns, 0).model
    typed = block(**{side: scalar("", moved(stated, centre))})
    z = 2 * np.random.default_rng(0).standard_normal((200, 2))
    found = free.limit_at(free.evaluate(z, 0))  # the centre at which each sample just fails
    fails = centre <= found if side == "above" else centre >= found
    assert np.array_equal(fails, typed.evaluate(z, 0) <= 0)
    step = (free.evaluate(z + [0, 1e-6], 0) - free.evaluate(z - [0, 1e-6], 0)) / 2e-6  # noqa: RUF005
    assert free.gradient(z, 0)[1][:, 1] == pytest.approx(step, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("side", "limit"),
    [
        ("above", LIMITS[0]),
        ("below", LIMITS[0]),
        ("above", LIMITS[2]),
        ("above", '{ distribution = "lognormal", mean = 12, std = 3 }'),
        ("below", '{ distribution = "normal", mean = 12, cov = 0.15 }'),
    ],
)
def test_the_advised_line_meets_the_target(side, limit, mlsus_):
    status, out, _ = mlsus_("run", f"{BLOCK}{side} = {limit}\n[target]\nprobability = 1e-5")
    typed = tomllib.loads(re.search(r"For P = 1e-05, set (.*)", out)[1])[side]
    name, value = re.search(r"(\w+) of the limit for P = 1e-05: (\S+)", out).groups()
    assert status == 0 and typed[name] == pytest.approx(float(value), rel=1e-3)
    assert typed == tomllib.loads(f"limit = {limit}")["limit"] | {name: typed[name]}
    assert abs(np.log(exact(side, scalar("", typed)) / 1e-5)) < 0.3  # three times rel_tol


def test_in_python_the_median_is_found_and_a_shift_is_warned_of():
    model = block(above=stats.lognorm(0.3, scale=12))
    curve = mlsus.limit_for(model, 1e-6, seed=1)
    assert curve.name == "median of the limit"
    assert abs(np.log(exact("above", stats.lognorm(0.3, scale=curve.target.value)) / 1e-6)) < 0.3
    with pytest.warns(mlsus.AccuracyWarning, match="limit_for"):
        model.limit_at(1.0)


def test_a_limit_far_from_zero_is_printed_with_the_digits_that_matter():
    model = mlsus.LimitState(lambda z: 101325 + 0.01 * z[:, 0], 1)
    value = re.search(r": (\S+) \(95%", repr(mlsus.limit_for(model, 1e-4, seed=1)))[1]
    assert abs(np.log(stats.norm(101325, 0.01).cdf(float(value)) / 1e-4)) < 0.3


@pytest.mark.skipif(sys.platform == "win32", reason="its program is POSIX")
def test_a_limit_that_the_program_reads_too_is_no_target(mlsus_):
    case = """
    command.arguments = ["echo", "{{load}}", "{{limit}}"]
    inputs = { load = { distribution = "normal", mean = 1, std = 1 }, limit = 4 }
    failure = { pattern = '^(\\S+)', above = "limit" }
    target.probability = 1e-3
    """
    status, _, err = mlsus_("check", case)
    assert status == 2 and "also given to the program" in err


def test_a_warning_prints_once_and_assumptions_are_no_warnings(mlsus_):
    river = '{ distribution = "normal", mean = 1, std = 0.1 }'
    case = BLOCK.replace("pressure = 1.0", f"pressure = {river}").replace(
        "cells", "levels = 1\ncells"
    )
    case += f"above = 20\n[boundary.top]\npressure = {river}"
    _, out, err = mlsus_("run", case + "\n[target]\nprobability = 1e-3")
    assert (out + err).count("With one level") == 1 and "See the warning" in out
    assert "Assumed: confined" in out and "left.pressure and boundary.top.pressure are indep" in out
    result = json.loads(mlsus_("run", case, "--json")[1])
    assert len(result["assumptions"]) == 2 and len(result["warnings"]) == 1


def test_check_leaves_large_adaptive_levels_to_the_run(mlsus_, monkeypatch):
    monkeypatch.delattr("fem.models._model.adapted")
    case = BLOCK.replace("[2.0, 1.0]", '[2.0, 1.0, 1.0]\nrefinement = "adaptive"')
    status, out, err = mlsus_("check", case.replace("cells = 1", "cells = 4") + "above = 20")
    assert (status, err) == (0, "") and "on level 0: 10 " in out and "with about 125, 375" in out
