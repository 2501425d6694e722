"""Cases with named inputs, materials, conditions and evidence, against exact values."""

import json
import pickle
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import skfem
from scipy import integrate, stats

from fem.case._cli import main
from fem.case._study import Study
from fem.case._table import Table

N, LEVEE = stats.norm, Path(__file__).parents[3] / "examples/seepage/levee.toml"
PLAIN = """
run.seed = 1
[inputs]
R = { distribution = "normal", mean = 6, std = 1 }
S = { distribution = "normal", mean = "4 / 2", cov = 0.25 }
"""
# The outflow is k river / 2, and the head in the middle river / 2.
BLOCK = """
run.seed = 1
mesh = { box = ["2 * side", "side"], cells = 2 }
physics.kind = "darcy"
boundary.left.pressure = "river"
boundary.right.pressure = 0
material.permeability = { distribution = "lognormal", median = 3.0, log_std = 0.5 }
quantities.flow = { quantity = "outflow", boundary = "right" }
quantities.head = { quantity = "pressure", point = ["side", 0.5] }
failure.when = "flow > 12"
[inputs]
side = 1
river = { distribution = "lognormal", median = 1, log_std = 0.2 }
"""
FIELD = BLOCK.replace("log_std = 0.5", "log_std = 0.5, length = 1")


def study(text):
    return Study(Table("", tomllib.loads(text)), Path())


@pytest.fixture
def mlsus_(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(verb, text, *flags):
        Path("case.toml").write_text(text)
        return main([verb, "case.toml", *flags]), *capsys.readouterr()

    return command


@pytest.fixture
def run(mlsus_):
    def result(text, exact, *flags):
        status, out, err = mlsus_("run", text, "--json", *flags)
        assert (status, err) == (0, "")
        found = json.loads(out)
        assert abs(np.log(found["probability"] / exact)) < 0.3  # three times rel_tol
        return found

    return result


def test_formulas_alone_are_a_model_with_correlated_inputs(run):
    case = PLAIN + 'correlation = [["R", "S", -0.5]]\n[failure]\nwhen = "S > R"'
    assert list(run(case, N.sf(4 / 1.75**0.5))["sensitivities"]) == ["R", "S"]


def test_and_does_not_depend_on_units_and_each_way_has_its_share(run):
    one = '[[failure]]\nname = "both"\nwhen = "R < 4 and {0} * S > {0} * 3"\n'
    case = PLAIN + one + '[[failure]]\nname = "either"\nwhen = "R > 9.5 or not S > 0"'
    both, either = N.sf(2) ** 2, N.sf(3.5) + N.sf(4)
    first, second = (run(case.replace("{0}", repr(unit)), both + either) for unit in (1, 2.0**-40))
    assert first["probability"] == second["probability"]
    assert first["criteria"]["both"]["share"] == pytest.approx(both / (both + either), abs=0.1)


def test_a_proof_load(run):
    case = PLAIN + '[failure]\nwhen = "S > R"\n[[evidence]]\ngiven = { S = 4 }\nsurvived = true'
    evidence = run(case, 2.4703e-7)["evidence"]
    assert evidence["before"]["probability"] == pytest.approx(1.7331e-4, rel=0.3)
    assert evidence["changes"]["R"]["mean_after"] == pytest.approx(6.055, abs=0.2)


def test_one_river_on_two_boundaries_and_the_files_of_a_run(run):
    case = BLOCK.replace("right.pressure = 0", 'right.pressure = "river"')
    found = run(
        case.replace("flow > 12", "head > 2"),
        N.sf(np.log(2) / 0.2),
        "--out",
        "out",
        "--plot",
        "a.png",
    )
    assert (
        list(found["input_columns"]) == ["river", "permeability"]
        and Path("out/failure.vtu").exists()
    )


def test_a_reading_on_a_mesh_with_a_constant_that_was_another_then(run):
    """ln flow has the prior N(ln 1.5, 0.25) at a river of 1."""
    case = BLOCK.replace(
        'river = { distribution = "lognormal", median = 1, log_std = 0.2 }', "river = 3.5"
    )
    case += (
        '[[evidence]]\ngiven = { river = 1 }\nmeasured = "ln(flow / 1.5)"\nvalue = 0.2\nstd = 0.25'
    )
    run(case, N.sf((np.log(12 / 5.25) - 0.16) / 0.05**0.5), "--out", "out")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"right.pressure = 0": 'right.pressure = "-river / 4"'},
        {
            "right.pressure = 0": 'right.pressure = "sqrt(tail)"',
            "flow > 12": "flow * tail > 2 and head < 1",
        },
    ],
)
def test_values_and_gradients_are_those_of_a_plain_solve(changes):
    case = FIELD + 'tail = { distribution = "gamma", mean = 0.5, cov = 0.3 }\n'
    case += 'correlation = [["river", "tail", 0.4]]'
    for old, new in changes.items():
        case = case.replace(old, new)
    model = pickle.loads(pickle.dumps(study(case).model))
    z, step = np.random.default_rng(0).standard_normal((2, 9, model.dim))
    values, gradients = model.gradient(z, 1)
    slopes = (model.evaluate(z + 1e-6 * step, 1) - model.evaluate(z - 1e-6 * step, 1)) / 2e-6
    assert (gradients * step).sum(axis=1) == pytest.approx(slopes, rel=1e-5, abs=1e-7)
    assert np.array_equal(values, model.evaluate(z, 1))
    solution = model.solve(z[0], 1)
    head = solution.basis.probes(np.array([[1.0], [0.5]])) @ solution.dofs
    assert model.values(z[:1], 1)["head"].value == pytest.approx(head)


def test_formulas_in_space_and_a_random_material():
    case = BLOCK.replace('left.pressure = "river"', 'left.inflow = "2 * river * y"')
    case = re.sub("permeability = .*", 'permeability = "river^2"', case)
    model = study(case).model
    z, river = np.array([[1.0]]), np.exp(0.2)
    values = model.values(z, 2)
    assert values["flow"].value == pytest.approx(river, rel=0.05)
    assert values["head"].value == pytest.approx(1 / river, rel=0.05) and model.gradient is None


def test_a_material_replaces_the_shared_one_in_its_subdomain(tmp_path):
    mesh = skfem.MeshTri.init_tensor(np.arange(4.0), np.arange(2.0)).with_defaults()
    mesh.with_subdomains({"clay": lambda x: x[0] < 1}).save(tmp_path / "a.vtu")
    case = BLOCK.replace('box = ["2 * side", "side"], cells = 2', f"file = '{tmp_path}/a.vtu'")
    model = study(case.replace("[inputs]", "material.clay.permeability = 0.5\n[inputs]")).model
    assert list(model.named_inputs) == ["river", "permeability in all but clay"]
    assert model.values(np.zeros((1, 2)), 0)["flow"].value == pytest.approx(1 / (2 + 2 / 3))


@pytest.mark.parametrize("kind", ["exponential", "matern", "spherical", "squared_exponential"])
def test_the_scale_of_fluctuation_is_the_integral_of_the_correlation(kind):
    from fem.fields._covariance import Correlation

    case = BLOCK.replace(
        "median = 3.0, log_std = 0.5",
        f'mean = 3, cov = 0.5, covariance = "{kind}", scale_of_fluctuation = 4',
    )
    field = study(case).model.named_inputs["permeability"][1].fields[0].stated
    integral = integrate.quad(
        lambda x: Correlation(kind, 1.5)(np.array([x / field.length]))[0], 0, 99
    )
    assert 2 * integral[0] == pytest.approx(4, rel=1e-4)
    law = stats.lognorm(field.log_std, scale=field.median)
    assert (law.mean(), law.std()) == pytest.approx((3, 1.5))


def test_a_target_and_a_curve_use_the_names(mlsus_):
    case = PLAIN + '[failure]\nwhen = "S > R"\n[target]\nreliability_index = 4.5\n'
    _, out, _ = mlsus_("run", case + '[fragility]\nvary = "S"\nvalues = [1, 2, 3]')
    limit, load = (tomllib.loads(line) for line in re.findall(r"For P = .*, set (.*)", out))
    assert limit["R"]["mean"] == pytest.approx(2 + 4.5 * 1.25**0.5, abs=0.1)
    assert load["S"] == pytest.approx(1.5, abs=0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="its program is POSIX")
def test_formulas_wrap_a_program(mlsus_):
    case = (
        PLAIN
        + """twice = "2 * S"
    label = "fine"
    [command]
    arguments = ["echo", "a = {{twice}} b = {{R}} {{label}}"]
    [quantities]
    a = { pattern = 'a = (\\S+)' }
    b = { pattern = 'b = (\\S+)' }
    [failure]
    when = "a > b and b > S"
    [[evidence]]
    given = { S = 1.5 }
    measured = "a"
    value = 3
    std = 1
    """
    )
    status, out, _ = mlsus_("check", case)
    assert status == 0 and "a > b: at the medians, 4 against 6" in out and "it is 3" in out
    z = np.array([[0, 0], [-1, 2], [-3, 3]])
    assert (study(case).model.evaluate(z, 0) <= 0).tolist() == [False, True, False]


def test_check_shows_what_each_name_was_taken_to_be(mlsus_):
    case = (
        BLOCK.replace('"river"', '"-river^2 / 2 * side"')
        + 'idle = { distribution = "uniform", mean = 1, std = 1 }'
    )
    status, out, _ = mlsus_("check", case)
    assert (
        status == 0
        and "river: lognormal, with mean 1.0202" in out
        and "inputs.idle is used no" in out
    )
    assert "boundary.left.pressure = (-(river^2)) / 2 * side, at the medians -0.5" in out


SEEN = "[[evidence]]\nsurvived = true\n"


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (BLOCK + 'a = "b + 1"\nb = "2 * a"', "depends on itself: [ab] uses [ab] uses"),
        (BLOCK + "x = 1", "x, y and z are the coordinates"),
        (BLOCK + "head = 1", "an input has that name too"),
        (BLOCK + 'correlation = [["river", "side", 0.5]]', "'side' is not a random input"),
        (BLOCK.replace("2 * side", "river"), "mesh.box must be a constant"),
        (BLOCK.replace('"river"', '"river * y"'), "but not both"),
        (BLOCK.replace('"river"', '"river * t"'), "none can depend on t"),
        (BLOCK.replace('"river"', '"head"'), "'head' is not known here"),
        (BLOCK.replace("median = 3.0", 'median = "river"'), "median_log_std"),
        (BLOCK.replace("flow > 12", "flow"), "a comparison is needed"),
        (BLOCK.replace("flow > 12", "flow = 12"), "compare by"),
        (
            BLOCK.replace("material.perm", "material.clay.perm"),
            "neither a property nor a subdomain",
        ),
        (BLOCK + "[field]\nmedian = 1\nlog_std = 1", "also given by .field"),
        (BLOCK + SEEN, "must say what was survived"),
        (BLOCK + SEEN + "given = { rivr = 2 }", "did you mean 'river'"),
        (BLOCK + SEEN + "given = { side = 2 }", "must be a constant"),
        (
            BLOCK + SEEN + "given = { river = 2 }\n[target]\nprobability = 0.1",
            "cannot take account",
        ),
        (BLOCK.replace("12", "12 and head > 1") + "[target]\nprobability = 0.1", "Add .fragility"),
        (PLAIN + '[failure]\nwhen = "sqrt(R - 6) > 1"', "failure.when has no value at R = "),
    ],
)
def test_a_mistake_is_named(case, words, mlsus_):
    status, out, err = mlsus_("run", case)
    assert (status, out) == (2, "") and re.search(words, err)


@pytest.mark.slow
def test_the_levee(run):
    evidence = run(LEVEE.read_text(), 8.9e-5)["evidence"]
    assert evidence["before"]["probability"] == pytest.approx(2.89e-4, rel=0.3)
    assert evidence["changes"]["permeability"]["place"] and evidence["chance"] > 0.01
