"""Uniform refinement of lines, quadrilaterals, hexahedra and periodic meshes, with every name.

As for simplices, cell c of n becomes cells c, c + n and so on. A new vertex is known by the old
ones that it lies between, and not by its place, so a periodic mesh stays periodic.
"""

from dataclasses import replace

import numpy as np
import skfem
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary

from .._lookup import column_ranks
from ._geometry import corner_shares, corners, is_periodic

OTHER_MESHES: tuple[type, ...] = (skfem.MeshLine1, skfem.MeshQuad1, skfem.MeshHex1)
OTHER_MESHES += (skfem.MeshLine1DG, skfem.MeshTri1DG, skfem.MeshQuad1DG, skfem.MeshHex1DG)


def require_three_cells(mesh: Mesh) -> None:
    """Across a period; with two, different edges have the same ends."""
    first, second = np.triu_indices(len(mesh.t), 1)
    x, ends = corners(mesh), np.array([mesh.t[first], mesh.t[second]])
    steps = ((x[:, first] - x[:, second]) * np.sign(ends[0] - ends[1])).reshape(len(x), -1)
    edges = column_ranks(np.sort(ends, axis=0).reshape(2, -1))
    (one := np.empty(steps.shape))[:, edges] = steps
    if abs(one[:, edges] - steps).max() > 1e-6 * abs(steps).max():
        raise ValueError("a periodic mesh needs at least three cells across each period")


def halved_cells(mesh: Mesh) -> Mesh:
    shares, count = _children(mesh), mesh.nelements
    points, place = np.unique(shares.reshape(len(mesh.t), -1), axis=1, return_inverse=True)
    between = np.sort(np.where(points[:, :, None] > 0, mesh.t[:, None], -1), axis=0)
    numbers = column_ranks(between.reshape(len(mesh.t), -1)).reshape(-1, count)
    t = np.array(numbers[place.ravel()].reshape(len(mesh.t), -1), np.int32)
    x = np.einsum("aic,ijk->ajkc", corners(mesh), shares).reshape(mesh.dim(), len(t), -1)
    if is_periodic(mesh):
        p = x.swapaxes(1, 2).reshape(len(x), -1)
    else:
        (p := np.empty((len(x), t.max() + 1)))[:, t] = x
    fine = type(mesh)(np.ascontiguousarray(p), t)
    offsets, cells = count * np.arange(shares.shape[2])[:, None], np.arange(count)
    subdomains = {k: (offsets + cells[own]).ravel() for k, own in (mesh.subdomains or {}).items()}
    boundaries = {k: _facets(mesh, fine, shares, own) for k, own in (mesh.boundaries or {}).items()}
    return replace(fine, _boundaries=boundaries or None, _subdomains=subdomains or None)


def _children(mesh: Mesh) -> np.ndarray:
    """The weight of each of a cell's corners, by corner of a child and by child."""
    p = mesh.refdom.p
    local = (p[:, :, None] + p[:, None, :]) / 2
    if p.shape == (2, 3):  # a triangle has a fourth in its middle
        local = np.dstack([local, (p + np.roll(p, 1, axis=1)) / 2])
    return corner_shares(mesh, local)


def _facets(mesh: Mesh, fine: Mesh, shares: np.ndarray, old: np.ndarray) -> np.ndarray:
    sides, facets = mesh.refdom.facets, np.arange(mesh.nfacets)[old]
    owners = mesh.f2t[0 if getattr(old, "ori", None) is None else old.ori, facets]  # type: ignore[attr-defined]
    numbers, cells = [], []
    for side, own in enumerate(sides):
        parents = owners[mesh.t2f[side, owners] == facets]
        on_side = shares[own].sum(axis=0) == 1
        for part, child in np.argwhere([on_side[each].all(axis=0) for each in sides]).tolist():
            cells.append(parents + child * mesh.nelements)
            numbers.append(fine.t2f[part, cells[-1]])
    found = np.concatenate(numbers)
    if getattr(old, "ori", None) is None:
        return np.sort(found)
    return np.asanyarray(OrientedBoundary(found, fine.f2t[0, found] != np.concatenate(cells)))
