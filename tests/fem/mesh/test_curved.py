"""Curved meshes: their sizes and nodes against the true shapes, and cells that stay valid."""

import pickle

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st

import fem
from fem.mesh._bisection import bisected
from fem.mesh.curved._curves import outline
from fem.mesh.curved._polygons import polygonal
from fem.mesh.curved._saving import save_mesh
from tests.shapes import ring, section, shell


def size(mesh, cells=None):
    return skfem.Basis(mesh, mesh.elem(), intorder=4, elements=cells).dx.sum()


def radii(mesh, name):
    return np.linalg.norm(mesh.p[:, mesh.facets[:, mesh.boundaries[name]]], axis=0)


def is_valid(mesh):
    local = np.random.default_rng(0).dirichlet([0.3] * len(mesh.t), 60).T[1:]
    signs = np.sign(mesh.mapping().detDF(local))
    return (signs == signs[:, :1]).all()


@pytest.mark.parametrize(("mesh", "exact"), [(ring(), 3 * np.pi), (shell(), 3.096 * 4 / 3 * np.pi)])
def test_new_vertices_lie_on_boundaries_and_interfaces(mesh, exact):
    coarse, fine = fem.refine(mesh), fem.refine(mesh, 2)
    assert radii(fine, "well") == pytest.approx(1, abs=1e-9)
    errors = [abs(size(own, own.subdomains["near"]) / exact - 1) for own in (coarse, fine)]
    assert errors[0] / errors[1] > 14 and is_valid(fine)  # fourth order


def test_a_curve_that_is_no_conic_keeps_its_parabolas():
    wavy = skfem.MeshTri2.from_mesh(section(np.linspace(0, 6, 7), [0, 1]))
    wavy = wavy.morphed(None, lambda x: x[1] * (2 + 0.5 * np.sin(x[0])))
    assert size(fem.refine(wavy, 2)) == pytest.approx(size(wavy), rel=1e-4)
    assert size(wavy) == pytest.approx(12.5 - 0.5 * np.cos(6), rel=1e-4)


@settings(max_examples=10)
@given(st.integers(4, 12), st.floats(1.02, 2), st.sampled_from([0.0, 5e5]))
def test_no_cell_turns_inside_out(sides, ratio, offset):
    straight = ring((1, ratio, ratio**2), sides, curved=False).translated((offset, offset))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)  # a thin ring may be flattened
        mesh = fem.curved(straight, "well", lambda x: np.hypot(*(x - offset)) - 1)
    assert is_valid(mesh)
    fine = bisected(fem.refine(mesh), np.ones(4 * mesh.nelements), 2.0).mesh
    assert is_valid(fine)
    assert len(fine.boundary_facets()) == sum(map(len, fine.boundaries.values()))


def test_a_bulge_with_no_room_is_flattened_with_a_warning():
    lens = skfem.MeshTri(np.array([[-1.0, 1, 0], [0, 0, 0.1]]), np.array([[0], [1], [2]]))
    with pytest.warns(UserWarning, match="inside out"):
        mesh = fem.curved(lens, lambda x: x[1] == 0, lambda x: np.hypot(x[0], x[1] + 1) - 2**0.5)
    assert is_valid(mesh)


def test_curves_are_found_from_vertices_or_stated():
    mesh = fem.curved(fem.curved(ring(curved=False), "well"), "near")
    fine = fem.refine(fem.curved(mesh, "far", lambda x: x[0] ** 2 + x[1] ** 2 - 16), 2)
    assert radii(fine, "far") == pytest.approx(4, abs=1e-9)
    assert size(fine, fine.subdomains["near"]) == pytest.approx(3 * np.pi, rel=1e-5)


def test_a_cylinder_keeps_its_flat_ends():
    disc = skfem.MeshTri.init_circle(2)
    layers = disc * skfem.MeshLine(np.array([0.0, 1.0]))
    prisms, count = np.sort(layers.t[:3], axis=0), layers.p.shape[1] // 2
    cells = np.hstack([np.vstack([prisms[k:], prisms[: k + 1] + count]) for k in range(3)])
    points = np.hstack([np.vstack([disc.p, np.full(count, z)]) for z in (0.0, 1.0)])
    rod = skfem.MeshTet(points, np.ascontiguousarray(cells))
    fine = fem.refine(fem.curved(rod, lambda x: (x[2] > 0.1) & (x[2] < 0.9)))
    assert size(fine) == pytest.approx(np.pi, rel=1e-5)
    assert np.unique(fine.p[2].round(12)).tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("well", lambda x: np.hypot(*x) - 1.5), "is not on the surface"),
        (("wel",), "'well'"),
        ((lambda x: x[0] + 0.4 * x[1] > 3.9,), "show no curve"),
    ],
)
def test_a_curve_that_does_not_fit_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fem.curved(ring(curved=False), *arguments)


def test_curves_survive_operations_and_files(tmp_path):
    mesh = fem.refine(ring())
    save_mesh(mesh, tmp_path / "ring.vtu")
    read = fem.read_mesh(tmp_path / "ring.vtu")
    assert radii(fem.refine(read), "well") == pytest.approx(1, abs=1e-9)
    kept = [read, pickle.loads(pickle.dumps(mesh)), mesh.scaled([2, 0.5]), mesh.mirrored((1, 0))]
    assert [size(own) for own in kept] == pytest.approx([size(mesh)] * 4)
    assert size(mesh.refined()) == pytest.approx(size(fem.refine(mesh)))
    assert size(mesh.restrict("near")) == pytest.approx(size(mesh, mesh.subdomains["near"]))


@pytest.mark.parametrize(
    ("kind", "nodes", "area"),
    [
        ("quad8", [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 1.3], [0, 0.5]], 1.2),
        ("triangle6", [[0, 0], [1, 0], [0, 1], [0.5, -0.3], [0.5, 0.5], [0, 0.5]], 0.7),
        ("triangle6", [[0, 0], [1, 0], [0, 1], [0.25, 0], [0.5, 0.5], [0, 0.25]], 0.5),
    ],
)
def test_a_file_gives_its_parabolas(tmp_path, kind, nodes, area):
    points = np.c_[nodes, np.zeros(len(nodes))]
    meshio.write_points_cells(tmp_path / "a.vtu", points, [(kind, [np.arange(len(nodes))])])
    assert size(fem.refine(fem.read_mesh(tmp_path / "a.vtu"))) == pytest.approx(area)


def test_polygons_are_told_from_slopes_and_steps():
    def suspects(mesh):
        return polygonal(mesh.p, mesh.facets[:, outline(mesh)]).sum()

    assert suspects(ring(sides=12, curved=False)) == 36
    for heights in ([1, 1, 2, 3, 3, 2, 1, 1], [1, 1, 1.3, 1.3, 1.6, 1.6, 1.9, 1.9]):
        ground = section(2 * np.arange(8), [0, 1])
        assert not suspects(ground.morphed(None, lambda x, y=heights: x[1] * np.repeat(y, 2)))


def test_a_cell_with_two_sides_on_the_curve_is_split():
    angles, cells = np.arange(6) * np.pi / 3, [[0, 2, 4, 0], [1, 3, 5, 2], [2, 4, 0, 4]]
    hexagon = skfem.MeshTri(np.array([np.cos(angles), np.sin(angles)]), np.array(cells))
    disc = fem.curved(hexagon, lambda x: x[0] < 9)
    assert disc.nelements > 4 and is_valid(fine := fem.refine(disc, 3))
    assert size(fine) == pytest.approx(np.pi, rel=1e-6)
