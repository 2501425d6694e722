from itertools import combinations
from math import factorial

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from skfem import FacetBasis, Functional, MeshQuad2, MeshTet, MeshTri

import fem


def signed_volumes(mesh):
    sides = mesh.p[:, mesh.t[1:]] - mesh.p[:, mesh.t[:1]]
    return np.linalg.det(sides.T) / factorial(mesh.dim())


def worst_shape(mesh):
    """The least mean ratio, which is 1 for a regular tetrahedron and 0 for a flat one."""
    corners = mesh.p[:, mesh.t]
    squares = sum(
        ((corners[:, i] - corners[:, j]) ** 2).sum(0) for i, j in combinations(range(4), 2)
    )
    return (12 * (3 * abs(signed_volumes(mesh))) ** (2 / 3) / squares).min()


def box(kind, dimension):
    return kind.init_tensor(*[np.linspace(0, 1, 3)] * dimension)


def with_names(mesh):
    lines = {"left": lambda x: x[0] == 0, "middle": lambda x: x[0] == 0.5}
    zones = {"near": lambda x: x[0] < 0.5, "low": lambda x: x[1] < 0.5}
    return mesh.with_boundaries(lines, boundaries_only=False).with_subdomains(zones)


@pytest.mark.parametrize(("kind", "dimension"), [(MeshTri, 2), (MeshTet, 3)])
def test_names_cover_the_same_places(kind, dimension):
    fine = fem.refine(with_names(box(kind, dimension)), np.int64(2))
    expected = with_names(kind(fine.p, fine.t))
    assert fine.nelements == box(kind, dimension).nelements * 4**dimension
    assert abs(signed_volumes(fine)).sum() == pytest.approx(1)
    assert len(fine.boundary_facets()) == {2: 4 * 8, 3: 6 * 128}[dimension]
    for name in ("left", "middle"):
        assert list(fine.boundaries[name]) == list(expected.boundaries[name])
    for name in ("near", "low"):
        assert list(fine.subdomains[name]) == list(expected.subdomains[name])


@pytest.mark.parametrize(("kind", "dimension"), [(MeshTri, 2), (MeshTet, 3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_oriented_interior_boundary_keeps_its_normal(kind, dimension, sign):
    mesh = box(kind, dimension)
    middle = mesh.facets_satisfying(lambda x: x[0] == 0.5, normal=sign * np.eye(dimension)[0])
    fine = fem.refine(mesh.with_boundaries({"middle": middle}))
    basis = FacetBasis(fine, fine.elem(), facets="middle")
    assert Functional(lambda w: w.n[0]).assemble(basis) == pytest.approx(sign)


def test_triangles_are_numbered_as_in_scikit_fem():
    mesh = MeshTri.init_circle(1)
    assert np.array_equal(fem.refine(mesh, 2).t, mesh.refined(2).t)
    assert np.array_equal(fem.refine(mesh, 2).p, mesh.refined(2).p)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_tetrahedra_keep_their_shape_and_orientation(seed):
    random = np.random.default_rng(seed)
    mesh = MeshTet(random.normal(size=(3, 4)), np.arange(4)[:, None])
    assume(worst_shape(mesh) > 0.01)
    before, often = fem.refine(mesh, 3), fem.refine(mesh, 4)
    assert worst_shape(often) >= worst_shape(mesh) / 2
    assert worst_shape(often) >= 0.99 * worst_shape(before)
    assert signed_volumes(often) == pytest.approx(signed_volumes(mesh)[0] / 8**4)


def test_a_cube_s_tetrahedra_keep_their_shape_exactly():
    mesh = box(MeshTet, 3)
    assert worst_shape(fem.refine(mesh, 2)) == pytest.approx(worst_shape(mesh))


@given(st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_the_unit_of_length_does_not_change_the_cells(scale, shift):
    mesh = MeshTet()
    moved = MeshTet((mesh.p + shift) * scale, mesh.t)
    assert np.array_equal(fem.refine(moved, 2).t, fem.refine(mesh, 2).t)


def test_bad_requests_are_refused():
    with pytest.raises(TypeError, match="not MeshQuad2"):
        fem.refine(MeshQuad2())
    with pytest.raises(ValueError, match="times must be"):
        fem.refine(MeshTri(), -1)
    with pytest.raises(ValueError, match="fewer times"):
        fem.refine(MeshTri(), 10**9)
