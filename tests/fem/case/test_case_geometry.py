"""The keys of a case that say what its geometry and its levels are."""

import json

import numpy as np
import pytest

import fem
from fem.case._cli import main
from fem.mesh.curved._saving import save_mesh
from tests.shapes import ring, section

WELL = """
[physics]
kind = "darcy"
{physics}
[boundary.{inner}]
pressure = 0.0
[boundary.{outer}]
pressure = 1.0
[field]
median = 1.0
log_std = 0.3
[failure]
quantity = "outflow"
boundary = "{inner}"
above = 12.9519  # P is Phi(-3.5)
[run]
seed = 1
[mesh]
{mesh}
"""
EXACT = 2.326e-4


@pytest.fixture
def command(tmp_path, capsys):
    save_mesh(ring(sides=12, curved=False), tmp_path / "ring.vtu")

    def run(mesh, *words, physics="", inner="well", outer="far"):
        text = WELL.format(mesh=mesh, physics=physics, inner=inner, outer=outer)
        (tmp_path / "case.toml").write_text(text)
        status = main([words[0], str(tmp_path / "case.toml"), *words[1:]])
        return status, *capsys.readouterr()

    return run


def assert_exact(status, out, _):
    result = json.loads(out)
    assert (status, result["warnings"]) == (0, [])
    assert result["interval"][0] < EXACT < result["interval"][1]


def test_a_polygon_is_warned_of_and_bent(command):
    mesh = 'file = "ring.vtu"\nlevels = 4\n'
    assert "curved = ['well']" in command(mesh, "check")[2]
    assert_exact(*command(mesh + "curved = ['well', 'far', 'near']", "run", "--json"))
    circles = "curved = { well = { centre = [0, 0], radius = 1 }, far = {}, near = {} }"
    _, out, err = command(mesh + circles, "check")
    limit = float(out.split("the limit is ")[1].split()[0])
    assert not err and limit == pytest.approx(2 * np.pi / np.log(4), rel=1e-4)


@pytest.mark.slow
def test_adapted_meshes_are_written_and_can_be_listed(command, tmp_path):
    mesh = (
        'file = "ring.vtu"\ncurved = ["well", "far", "near"]\nrefinement = "adaptive"\nlevels = 4'
    )
    status, out, _ = command(mesh, "run", "--out", str(tmp_path))
    assert status == 0 and "convergence, with every input at its median" in out
    assert set(fem.read_mesh(tmp_path / "level_3.vtu").subdomains) == {"near", "beyond"}
    assert_exact(*command(f"file = {[f'level_{k}.vtu' for k in range(4)]}", "run", "--json"))


def test_axisymmetry(command, tmp_path):
    save_mesh(section([1, 2, 4], [0, 1]), tmp_path / "section.vtu")
    stated = {"physics": "axisymmetric = true", "inner": "left", "outer": "right"}
    assert_exact(*command('file = "section.vtu"\nlevels = 4', "run", "--json", **stated))


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        ("box = [1, 1, 1]\ncells = 100", "mesh.cells is too large"),
        ("box = [1, 1, 1]\ncells = 40", "use levels=2"),
        ('file = "ring.vtu"\ncurved = ["wel"]', "did you mean 'well'"),
        ('file = "ring.vtu"\ncurved = "well"', "list names"),
        ('file = "ring.vtu"\ncurved.well = { centre = [0, 0], radius = 2 }', "not on the surface"),
        ('file = "ring.vtu"\nrefinement = "adaptiv"', "did you mean 'adaptive'"),
        ("file = []", "lists no file"),
    ],
)
def test_bad_geometry_is_refused(command, mesh, cause, monkeypatch):
    monkeypatch.setattr("skfem.MeshTet.init_tensor", None)  # so no box is built
    status, _, err = command(mesh, "check")
    assert status == 2 and cause in err
