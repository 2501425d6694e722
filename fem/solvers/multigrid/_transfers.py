"""Interpolation from coarser grids: the model's own meshes first, and aggregates below those."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem import Mesh

from ...mesh._hierarchy import MeshHierarchy

MOST_DENSE = 120  # unknowns of the last grid; its factor then costs about as much as a cycle
# A coarse unknown is kept unless it is most of a fixed fine one, and if it is a fair part of a
# free one. Between nested meshes the shares are 1 and a half.
_MOST_OF_FIXED, _PART_OF_FREE = 0.6, 0.3
_LEAST_FALL = 1.5  # in size, for a mesh to be worth a grid of its own; a free choice


class Unknowns(NamedTuple):
    """Those of a grid, as numbers among all its degrees of freedom, and where these all lie."""

    dofs: np.ndarray
    points: np.ndarray
    components: int

    def rigid_motions(self) -> np.ndarray:
        x = self.points[:, self.dofs]
        x = (x - x.mean(axis=1, keepdims=True)) / (np.ptp(x, axis=1).max() or 1.0)
        shifts = [1.0 * (self.dofs % self.components == k) for k in range(self.components)]
        planes = combinations(range(min(self.components, len(x))), 2)
        return np.transpose(shifts + [shifts[i] * x[j] - shifts[j] * x[i] for i, j in planes])


def interpolations(meshes: MeshHierarchy, level: int, mesh: Mesh, degree: int) -> Iterator[Any]:
    """Down from a level's `mesh`: each grid's vertices, and the map from them to the one above."""
    if degree == 2:
        count, edges = mesh.p.shape[1], mesh.edges
        ends = (np.full(edges.size, 0.5), edges.T.ravel(), np.arange(0, edges.size + 1, 2))
        middles = sparse.csr_array(ends, (edges.shape[1], count))
        yield mesh.p, sparse.vstack([sparse.eye_array(count), middles], format="csr")
    pending = None
    for finer in range(level, 0, -1):
        coarse = meshes.mesh(finer - 1)
        step = meshes.interpolation(finer, mesh, coarse)
        pending, mesh = step if pending is None else pending @ step, coarse
        if pending.shape[0] >= _LEAST_FALL * pending.shape[1]:
            yield coarse.p, pending
            pending = None


def transfers(matrix: Any, unknowns: Unknowns, steps: Iterator[Any]) -> list[sparse.csr_array]:
    """From each grid to the one above, for a typical `matrix`; aggregates follow the `steps`."""
    found = []
    for points, step in steps:
        if matrix.shape[0] <= MOST_DENSE:
            break
        up = sparse.kron(step, sparse.eye_array(unknowns.components), format="csr")
        fixed = np.setdiff1d(np.arange(up.shape[0]), unknowns.dofs, assume_unique=True)
        held = up[fixed].max(axis=0).toarray().ravel() > _MOST_OF_FIXED
        up = up[unknowns.dofs]
        kept = np.flatnonzero(~held & (up.max(axis=0).toarray().ravel() > _PART_OF_FREE))
        if not len(kept):
            break
        matrix = sparse.csr_array(up[:, kept].T @ (matrix @ up[:, kept]))
        order = reverse_cuthill_mckee(sparse.csr_matrix(matrix), True)
        matrix, kept = matrix[order][:, order], kept[order]
        found.append(up[:, kept])
        unknowns = Unknowns(kept, np.repeat(points, unknowns.components, 1), unknowns.components)
    return found + _aggregated(matrix, unknowns)


def smoothed_aggregation(matrix: Any, motions: np.ndarray, coarsest: int) -> Any:
    """pyamg's hierarchy, for a matrix with a unit diagonal."""
    import pyamg  # slow to load

    return pyamg.smoothed_aggregation_solver(
        matrix,
        motions,
        strength=("symmetric", {"theta": 0.02 if motions.shape[1] == 1 else 0.0}),
        smooth=("jacobi", {"weighting": "local"}),  # the default draws unseeded random numbers
        improve_candidates=None,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=coarsest,
    )


def _aggregated(matrix: Any, unknowns: Unknowns) -> list[sparse.csr_array]:
    if matrix.shape[0] <= MOST_DENSE:
        return []
    root, motions = np.sqrt(matrix.diagonal()), unknowns.rigid_motions()
    scale = sparse.diags_array(1 / root, format="csr")
    unit = sparse.csr_matrix(scale @ matrix @ scale)
    unit.indices, unit.indptr = unit.indices.astype(np.int32), unit.indptr.astype(np.int32)
    grids = smoothed_aggregation(unit, root[:, None] * motions, MOST_DENSE // motions.shape[1])
    found, kept = list[sparse.csr_array](), np.arange(len(root))
    for grid in grids.levels[:-1]:
        up = sparse.csr_array(grid.P)[kept]
        up.eliminate_zeros()
        if not len(kept := np.unique(up.indices)):  # a small aggregate has fewer motions
            break
        found.append(up[:, kept] if found else scale @ up[:, kept])
    return found
