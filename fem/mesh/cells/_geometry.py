"""The geometry of cells of any shape, on periodic meshes too."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from skfem import Basis, Mesh, MeshTet1, MeshTri1
from skfem.mesh.mesh_dg import MeshDG

_NEWTON_STEPS = 12  # for a point in a convex cell, twice what the rounding needs


def is_periodic(mesh: Mesh) -> bool:
    return isinstance(mesh, MeshDG)


def is_simplicial(mesh: Mesh) -> bool:
    """Whether it is of triangles or tetrahedra, whose vertices each have one place."""
    return mesh.dim() > 1 and len(mesh.t) == mesh.dim() + 1 and not is_periodic(mesh)


def corners(mesh: Mesh, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """By axis, corner and cell."""
    return np.asarray(
        mesh.p[:, (mesh.dofs.element_dofs if is_periodic(mesh) else mesh.t)[:, cells]]
    )


def vertices_of(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    own = unrolled(mesh)
    return np.asarray(own.p[:, np.unique(own.t[:, cells])])


def facet_corners(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """By axis, corner and facet."""
    if not is_periodic(mesh):
        return np.asarray(mesh.p[:, mesh.facets[:, facets]])
    cells = mesh.f2t[0, facets]
    places = (mesh.t[:, None, cells] == mesh.facets[:, facets]).argmax(axis=0)
    return np.take_along_axis(corners(mesh, cells), places[None], axis=1)


def corner_shares(mesh: Mesh, local: np.ndarray) -> np.ndarray:
    """The weight of each corner at points of the reference cell; all positive inside it."""
    if len(mesh.t) == mesh.dim() + 1:
        return np.concatenate([1 - local.sum(axis=0, keepdims=True), local])
    ends = mesh.refdom.p.reshape(*mesh.refdom.p.shape, *[1] * (local.ndim - 1))
    return np.asarray(np.where(ends > 0, local[:, None], 1 - local[:, None]).prod(axis=0))


def local_coordinates(basis: Basis, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of points (axis, cell, point), which may lie a little outside their cells."""
    if basis.mesh.affine or is_simplicial(basis.mesh):
        return np.asarray(basis.mapping.invF(x, cells))
    local = np.zeros(x.shape) + basis.mesh.refdom.p.mean(axis=1)[:, None, None]
    for _ in range(_NEWTON_STEPS):
        misfit = x - basis.mapping.F(local, cells)
        step = np.einsum("ijcq,jcq->icq", basis.mapping.invDF(local, cells), misfit)
        local = (local + step).clip(-0.25, 1.25)
        if abs(step).max() < 1e-13:
            break
    return local


def relative_volumes(mesh: Mesh, x: np.ndarray) -> np.ndarray:
    """Of cells with the corners `x`, times a factor that only their shape sets."""
    if len(mesh.t) == mesh.dim() + 1:
        return np.asarray(abs(np.linalg.det((x[:, 1:] - x[:, :1]).T)))
    return np.asarray(abs(np.linalg.det(np.einsum("aic,bi->cab", x, mesh.refdom.p - 0.5))))


def simplices_in(mesh: Mesh) -> np.ndarray:
    """The corners of each simplex that a cell is made of, by Kuhn's rule for a box."""
    if len(mesh.t) == mesh.dim() + 1:
        return np.arange(len(mesh.t))[None]
    number = np.argsort(2 ** np.arange(mesh.dim()) @ mesh.refdom.p)
    paths = [np.cumsum([0, *(2**k for k in own)]) for own in permutations(range(mesh.dim()))]
    return np.asarray(number[np.array(paths)])


def unrolled(mesh: Mesh) -> Mesh:
    """With the same cells, and a vertex at each place that a periodic one has."""
    if not is_periodic(mesh):
        return mesh
    x = corners(mesh).reshape(mesh.dim(), -1)
    keys = np.vstack([mesh.t.ravel(), np.rint(x / np.ptp(x, axis=1, keepdims=True) * 1e9)])
    _, first, t = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    kind = type(mesh).__bases__[-1]
    plain = kind(np.ascontiguousarray(x[:, first]), t.reshape(mesh.t.shape), sort_t=False)
    boundaries = {k: same_facets(mesh, plain, own) for k, own in (mesh.boundaries or {}).items()}
    return replace(plain, _boundaries=boundaries or None, _subdomains=mesh.subdomains)


def same_facets(mesh: Mesh, other: Mesh, facets: np.ndarray) -> np.ndarray:
    """Their numbers in a mesh with the same cells."""
    cells = mesh.f2t[0, facets]
    return np.asarray(other.t2f[(mesh.t2f[:, cells] == facets).argmax(axis=0), cells])


def as_simplices(mesh: Mesh) -> Mesh:
    """For a search. Simplex s is a part of cell `s % mesh.nelements`; the names are lost."""
    if len((mesh := unrolled(mesh)).t) == mesh.dim() + 1:
        return mesh
    kind = MeshTri1 if mesh.dim() == 2 else MeshTet1
    return kind(mesh.p, np.hstack(mesh.t[simplices_in(mesh)]))
