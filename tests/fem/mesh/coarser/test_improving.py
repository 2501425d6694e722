"""Swaps and moves of vertices, and the coarser levels that are made with them."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from fem.mesh.coarser._coarsening import coarsened
from fem.mesh.coarser._improving import extents, quality, relaxed, swapped
from tests.shapes import section


def scattered(dimension, seed):
    points = np.random.default_rng(seed).random((60, dimension))
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    # Stretched afterwards, so that there is something to swap.
    stretched = points * [3, 1, 1][:dimension]
    return kind(stretched.T.copy(), Delaunay(points).simplices.T.copy())


def outside(mesh):
    return sorted(map(tuple, np.sort(mesh.facets[:, mesh.boundary_facets()], axis=0).T))


@settings(max_examples=15)
@given(st.sampled_from([(2, 2), (3, 2), (3, 3)]), st.integers(0, 1000))
def test_swaps_fill_the_same_zones_with_cells_no_worse(kind, seed):
    dimension, width = kind
    mesh = scattered(dimension, seed)
    left = mesh.p[0, mesh.t].mean(axis=0) < 1.5
    kept = mesh.facets[:, (mesh.f2t[1] < 0) | (left[mesh.f2t[0]] != left[mesh.f2t[1]])]
    cells, was = swapped(mesh.p, mesh.t, kept, width)
    assert outside(type(mesh)(mesh.p, cells.copy())) == outside(mesh)
    before, after = (mesh.p[:, own] for own in (mesh.t, cells))
    assert extents(after).sum() == pytest.approx(extents(before).sum())
    assert extents(after)[left[was]].sum() == pytest.approx(extents(before)[left].sum())
    assert abs(quality(after)).min() >= abs(quality(before)).min() - 1e-12


def test_the_long_diagonal_of_a_rhombus_is_swapped_unless_it_is_kept():
    points, cells = np.array([[-2.0, 2, 0, 0], [0, 0, 1, -1]]), np.array([[0, 0], [1, 1], [2, 3]])
    new, _ = swapped(points, cells, np.empty((2, 0), int), 2)
    assert sorted(np.sort(new, axis=0).T.tolist()) == [[0, 2, 3], [1, 2, 3]]
    assert np.array_equal(swapped(points, cells, np.array([[0], [1]]), 2)[0], cells)


@settings(max_examples=10)
@given(st.sampled_from([2, 3]), st.integers(0, 1000))
def test_moves_turn_no_cell_inside_out(dimension, seed):
    mesh, sizes = scattered(dimension, seed), np.random.default_rng(seed).lognormal(size=60)
    fixed = np.isin(np.arange(60), mesh.boundary_nodes())
    moved = relaxed(mesh.p, [mesh.t], sizes, fixed)
    assert np.array_equal(moved[:, fixed], mesh.p[:, fixed])
    assert (quality(moved[:, mesh.t]) * quality(mesh.p[:, mesh.t]) > 0).all()


@pytest.mark.parametrize("power", [1.0, 1.3])
def test_cells_double_in_size_everywhere(power):
    ticks = np.linspace(0.2, 1, 65) ** power
    fine = section(ticks, ticks)
    levels = coarsened(replace(fine, _boundaries=None), 3, [], [])
    for factor, mesh in zip((4, 2), levels, strict=False):
        corners = mesh.p[:, mesh.t]
        wanted = extents(fine.p[:, fine.t])[fine.element_finder()(*corners.mean(axis=1))]
        off = np.log(extents(corners) / wanted) / 2 - np.log(factor)
        assert np.sqrt(np.mean(off**2)) < 0.15
        assert abs(quality(corners)).mean() > 0.92
