import json
import re
import runpy
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from skfem import MeshTri

import fem
import mlsus
from fem.case import _run
from fem.case._cli import main
from fem.case._output import as_json
from fem.case._values import scalar

ROOT = Path(__file__).parents[3]
GEOLAYERS = ROOT.parent / "shared/meshes/public/ogs_geolayers_2d.msh"

# The correlation length is far above the size, so k = 3 exp(Z / 2) and the outflow is k / 2.
UNIFORM = """
[mesh]
box = [2.0, 1.0]
cells = 2
levels = 2
[physics]
kind = "darcy"
[boundary.left]
pressure = 1.0
[boundary.right]
pressure = 0.0
[field]
median = 3.0
log_std = 0.5
covariance = "matern"
smoothness = 1.5
length = 1e4
[failure]
quantity = "outflow"
boundary = "right"
above = 10.0
[run]
rel_tol = 0.1
seed = 1
"""
EXACT = stats.norm.sf(np.log(10 / 1.5) / 0.5)
BOX = "box = [2.0, 1.0]\ncells = 2"
OUTFLOW = 'quantity = "outflow"\nboundary = "right"'


def edited(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture
def command(tmp_path, capsys):
    def call(verb, text, *flags, **how_saved):
        (tmp_path / "case.toml").write_text(text, **how_saved)
        status = main([verb, str(tmp_path / "case.toml"), *map(str, flags)])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def run(command):
    def call(text, *flags, expected_status=0, **how_saved):
        status, out, err = command("run", text, "--json", *flags, **how_saved)
        assert status == expected_status, err
        return json.loads(out, parse_constant=pytest.fail)

    return call


@pytest.fixture
def median_quantity(command):
    def call(text):
        status, out, err = command("check", text)
        assert status == 0, err
        return float(re.search(r"on level 0: (\S+)", out)[1])

    return call


def assert_agrees(result, exact, rel_tol=0.1):
    assert result["cov"] <= rel_tol
    assert abs(np.log(result["probability"] / exact)) < 4 * result["cov"]


@pytest.fixture
def layers(tmp_path):
    """Two unit squares in series, in a file that names no boundary."""
    mesh = MeshTri.init_tensor(np.linspace(0, 2, 5), np.linspace(0, 1, 3))
    ids = 1 + (mesh.p[0, mesh.t].mean(axis=0) > 1)
    points = np.pad(mesh.p.T, [(0, 0), (0, 1)])
    contents = meshio.Mesh(points, {"triangle": mesh.t.T}, cell_data={"MaterialIDs": [ids]})
    contents.write(tmp_path / "layers.vtu")
    changes = {
        BOX: 'file = "layers.vtu"',
        "[boundary.left]": '[boundary.left]\nwhere = { x = "min" }',
        "[boundary.right]": "[boundary.right]\nwhere = { x = 2, y = [0, 1] }",
        "median = 3.0": "median = { 1 = 1.0, 2 = 4.0 }",
        "log_std = 0.5": "log_std = { 1 = 0.5, 2 = 1.0 }",
        "above = 10.0": "above = 4.0",
    }
    return edited(UNIFORM, changes)


@pytest.mark.parametrize("box", ["[2.0, 1.0]", "[2.0, 0.5, 2.0]"])
def test_a_uniform_field_gives_the_log_normal_probability(run, box):
    result = run(edited(UNIFORM, {"[2.0, 1.0]": box}), "--rel-tol", 0.07)
    assert_agrees(result, EXACT, 0.07)


def test_independent_layers_in_series_agree_with_quadrature(run, layers):
    first, second = stats.lognorm(0.5), stats.lognorm(1, scale=4)
    exact = integrate.quad(lambda k: first.pdf(k) * second.sf(1 / (1 / 4 - 1 / k)), 4, np.inf)[0]
    result = run(edited(layers, {"[field]": "[field]\nindependent = true"}), "--rel-tol", 0.07)
    assert_agrees(result, exact, 0.07)


def test_layers_of_one_field_fail_together(run, layers):
    z = optimize.brentq(lambda z: np.exp(-z / 2) + np.exp(-z) / 4 - 1 / 4, 0, 9)
    assert_agrees(run(layers, "--rel-tol", 0.07), stats.norm.sf(z), 0.07)


def test_a_random_boundary_value_multiplies_the_outflow(run):
    head = 'pressure = { distribution = "lognormal", median = 1, log_std = 0.3 }'
    exact = stats.norm.sf(np.log(10 / 1.5) / np.hypot(0.5, 0.3))
    assert_agrees(run(edited(UNIFORM, {"pressure = 1.0": head})), exact)


@pytest.mark.parametrize("name", ["normal", "gumbel", "gumbel_min"])
def test_distributions_have_the_moments_asked_for(name):
    mean, variance, skew = scalar("x", {"distribution": name, "mean": -3, "std": 2}).stats("mvs")
    assert (mean, variance) == pytest.approx((-3, 4))
    assert np.sign(skew) == {"normal": 0, "gumbel": 1, "gumbel_min": -1}[name]


@pytest.mark.parametrize(
    "method", ["subset_simulation", "importance_sampling", "line_sampling", "monte_carlo"]
)
def test_other_methods(run, method):
    result = run(edited(UNIFORM, {"10.0": "4.0", "[run]": f'[run]\nmethod = "{method}"'}))
    assert result["method"].lower() == method.replace("_", " ")
    assert_agrees(result, stats.norm.sf(np.log(4 / 1.5) / 0.5))


BAR = {
    '"darcy"': '"elasticity"\npoisson = 0.25\nplane = "stress"',
    "pressure = 1.0": 'displacement = [0, "free"]\n[boundary.bottom]\ndisplacement = ["free", 0]',
    "pressure = 0.0": "traction = [6, 0]",
}


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({}, 1.5),
        ({"pressure = 1.0": "inflow = 0.7"}, 0.7),
        ({'"darcy"': '"darcy"\nsource = 2\ndegree = 2'}, 3.5),
        ({OUTFLOW: 'quantity = "pressure"\npoint = [0.5, 0.3]'}, 0.75),
        ({OUTFLOW: 'quantity = "mean_pressure"'}, 0.5),
        (BAR | {OUTFLOW: 'quantity = "displacement"\npoint = [2, 1]\ncomponent = "x"'}, 4),
        (BAR | {OUTFLOW: 'quantity = "mean_displacement"\ncomponent = "y"'}, -0.25),
        (BAR | {OUTFLOW: 'quantity = "reaction"\nboundary = "left"\ncomponent = "x"'}, 6),
    ],
)
def test_each_key_reaches_the_model(median_quantity, changes, exact):
    assert median_quantity(edited(UNIFORM, changes)) == pytest.approx(exact, rel=1e-5)


def test_check_shows_names_and_sizes(command, layers):
    _, out, _ = command("check", layers)
    assert re.search(r"left +2 facets\n +right +2 facets\nsubdomains:\n +1 +8 cells", out)
    assert re.search(r"\n +0 +16 +15 .*\n +1 +64 +45 ", out)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_std": "logstd"}, "unknown key field.logstd; did you mean 'log_std'"),
        ({"[failure]": "[failur]"}, "did you mean 'failure'"),
        ({"kind": "knd"}, "did you mean 'kind'"),
        ({"seed": "Seed"}, "did you mean 'seed'"),
        ({"boundary.left": "boundary.Lefft"}, "did you mean 'left'"),
        ({'= "right"': '= "rigth"'}, "failure.boundary: 'rigth' is not a boundary"),
        ({"[run]": '[run]\nmethod = "montecarlo"'}, "did you mean 'monte_carlo'"),
        ({"median = 3.0": "median = { clay = 1 }"}, "'clay' is not a subdomain"),
        ({"pressure": "inflow"}, "no boundary has a pressure"),
        ({"pressure = 1.0": "pressure = 1.0\ninflow = 1"}, "exactly one of pressure and inflow"),
        ({"above = 10.0": ""}, "exactly one of above and below"),
        ({"above = 10.0": "above = nan"}, "failure.above must be a finite number"),
        ({"above = 10.0": "above = 10,5"}, "decimal point"),
        ({"median = 3.0": 'median = "3.0 m/s"'}, "leave out any unit"),
        ({"median = 3.0": "median = -3.0"}, "field.median must be above 0"),
        ({"length = 1e4": "length = [1, 2, 3]"}, "field.length must be a list of 2"),
        ({'"darcy"': '"elasticity"'}, "physics.poisson is missing"),
        ({"length = 1e4": ""}, "field.length is missing"),
        ({"levels = 2": "levels = true"}, "mesh.levels must be"),
        ({"levels = 2": "levels = 1e9"}, "too many"),
        ({"cells = 2": "cells = 1e5"}, "ask for fewer"),
        ({"rel_tol = 0.1": "rel_tol = 10"}, "run.rel_tol must be a number between 0 and 1"),
        ({"seed = 1": "workers = 0"}, "run.workers must be a whole number from 1 to 4096, not 0"),
        ({"seed = 1": "workers = true"}, "run.workers must be"),
        ({"seed = 1": 'checkpoint = ""'}, "run.checkpoint is empty"),
        ({"seed = 1": 'checkpoint = "case.toml"'}, "is not an mlsus checkpoint"),
        ({"seed = 1": 'checkpoint = "lost/run.db"'}, "no existing folder"),
        ({"seed = 1": 'scheduler = "http://127.0.0.1:8787"'}, "such as tcp://127.0.0.1:8786"),
        ({"seed = 1": 'scheduler = "127.0.0.1:1"\nworkers = 2'}, "and not both"),
        ({BOX: 'file = "lost.msh"'}, "no mesh file"),
        ({BOX: 'file = "C:\\meshes\\a.msh"'}, "forward slashes"),
        ({"[boundary.left]": "[boundary.far]\nwhere = { x = 7 }"}, "spans x from 0 to 2"),
    ],
)
def test_bad_input_gives_status_2_and_the_cause(command, changes, message):
    status, out, err = command("run", edited(UNIFORM, changes), "--json")
    assert (status, out) == (2, "")
    assert message in err


def test_the_way_a_case_is_saved_changes_nothing(run):
    text = "# Durchlässigkeit" + edited(UNIFORM, {"10.0": "3.0"})
    expected = run(text, encoding="utf-8")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252"):
        assert run(text, encoding=encoding, newline="\r\n") == expected


def test_out_holds_the_result_the_figure_and_the_fields(run, tmp_path):
    result = run(UNIFORM, "--rel-tol", 0.4, "--out", out := tmp_path / "new" / "out")
    assert mlsus.load(out / "result.npz").probability == result["probability"]
    assert json.loads((out / "result.json").read_text()) == result
    assert (out / "result.png").read_bytes().startswith(b"\x89PNG")
    permeability = meshio.read(out / "failure.vtu").cell_data["most_likely_permeability"][0]
    assert permeability == pytest.approx(20, rel=0.05)  # the least that fails

    short = run(UNIFORM, "--out", out, "--max-calls", 20, expected_status=1)
    assert sum(short["calls"]) <= 50
    assert short["status"] != "converged" and short["warnings"]
    assert not (out / "failure.vtu").exists()


@pytest.mark.parametrize("out", ["case.toml", "case.toml/below", "."])
def test_an_unwritable_out_is_refused_before_the_run(command, tmp_path, monkeypatch, out):
    (tmp_path / "result.png").mkdir()
    monkeypatch.setitem(_run.METHODS, "multilevel_subset_simulation", pytest.fail)
    status, _, err = command("run", UNIFORM, "--out", tmp_path / out)
    assert status == 2 and "cannot write to --out" in err


def test_json_has_every_member_and_only_finite_numbers():
    result = mlsus.monte_carlo(mlsus.LimitState(lambda x: x[:, 0], 1), seed=1)
    odd = replace(result, probability=0.0, cov=np.inf, input_shifts=np.array([np.nan, 1]))
    members = json.loads(as_json(odd), parse_constant=pytest.fail)
    assert {f.name for f in fields(result) if f.name[0] != "_"} < set(members)
    assert (members["cov"], members["reliability_index"]) == (None, None)
    assert members["input_shifts"] == [None, 1]
    assert members["stages"][0]["calls"] == list(result.stages[0].calls)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"length = 1e4": "length = 0.3\nterms = 1"}, "variance"),
        ({"levels = 2": "levels = 1"}, "leaves out the mesh's error"),
    ],
)
def test_a_warning_about_the_model_stays_with_the_result(run, changes, words):
    result = run(edited(UNIFORM, changes | {"10.0": "1.0"}))
    assert any(words in warning for warning in result["warnings"])


@pytest.mark.parametrize("kind", ["darcy", "elasticity"])
def test_init_writes_a_case_that_runs_and_overwrites_nothing(tmp_path, capsys, kind):
    case = str(tmp_path / "case.toml")
    assert main(["init", case, "--kind", kind]) == 0
    assert main(["run", case, "--rel-tol", "0.25"]) == 0
    assert "warning" not in capsys.readouterr().err
    Path(case).write_text("mine")
    assert (main(["init", case]), Path(case).read_text()) == (2, "mine")


def test_the_installed_command(tmp_path):
    program = Path(sys.executable).with_name("mlsus")
    if not program.exists():
        pytest.skip("mlsus is not installed beside this Python")
    done = subprocess.run([program, "run", tmp_path / "none.toml"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "mlsus init" in done.stderr


def test_the_dam_example(tmp_path, capsys):
    script = runpy.run_path(str(ROOT / "examples/dam/make_mesh.py"))
    script["write_gmsh"](script["ground"](), tmp_path / "dam.msh")
    assert (tmp_path / "dam.msh").read_text() == (ROOT / "examples/dam/dam.msh").read_text()
    assert main(["run", str(ROOT / "examples/dam/dam.toml"), "--rel-tol", "0.4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["warnings"] == []


def section_case(path, unit):
    """Flow along layers of 1e-9 to 1e-5 m/s, with `unit` units of length to the metre."""
    layers = {"SedimentLayer1": 1e-5, "SedimentLayer2": 1e-7, "SedimentLayer3": 1e-6}
    medians = ", ".join(f"{name} = {k * unit}" for name, k in (layers | {"RockBed": 1e-9}).items())
    changes = {
        BOX: f"file = '{path}'",
        "left]\npressure = 1.0": f"Left]\npressure = {1000 * unit}",
        "right": "Right",
        "median = 3.0": f"median = {{ {medians} }}",
        "length = 1e4": f"length = [{30e3 * unit}, {3e3 * unit}]",
        "above = 10.0": f"above = {2.5e-7 * unit**2}",
        "rel_tol = 0.1": "rel_tol = 0.2",
    }
    return edited(UNIFORM, changes)


def assert_same_run(first, second, rounding=1e-9):
    assert first["calls"] == second["calls"]
    assert first["probability"] == pytest.approx(second["probability"], rel=rounding)


@pytest.mark.skipif(not GEOLAYERS.exists(), reason="no ../shared/meshes")
def test_a_geological_section_in_metres_and_in_millimetres(run, tmp_path):
    fem.read_mesh(GEOLAYERS).scaled(1000.0).save(tmp_path / "millimetres.vtu")
    metres = run(section_case(GEOLAYERS, 1))
    assert 0 < metres["probability"] < 0.1
    # Thin layers give the outflow a condition number of 5e7, so rounding may move it by 1e-8,
    # and P about ten times as far. Other samples would move P by a tenth.
    assert_same_run(metres, run(section_case("millimetres.vtu", 1000)), rounding=2e-7)


def test_a_cube_in_metres_and_in_millimetres(run):
    """Its field has equal eigenvalues and its cells equal diagonals, so rounding could decide."""

    def cube(side):
        changes = {"[2.0, 1.0]": str([side] * 3), "1e4": str(2 * side), "10.0": str(6 * side)}
        return run(edited(UNIFORM, changes), "--rel-tol", 0.3)

    assert_same_run(cube(1), cube(1000))
