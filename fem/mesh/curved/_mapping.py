"""The map from the reference cell to curved cells, for scikit-fem's bases.

scikit-fem's own needs the mid-nodes among the mesh's points, pays for them in every cell, and
inverts to an absolute tolerance that a mesh in map coordinates cannot reach. Here the few curved
cells correct the affine map.
"""

from typing import Any

import numpy as np
from skfem import MappingAffine, Mesh

from ._curves import Curves, barycentric, bubble_slopes, bubbles, cofactors, determinants, normals

_NEWTON_STEPS = 12  # a valid cell needs about five
_NEAR = 2.0  # in cell sizes: a point further from the straight cell is not in the curved one


class CurvedMapping(MappingAffine):
    def __init__(self, mesh: Mesh, curves: Curves) -> None:
        super().__init__(mesh)
        self._curves, cells = curves, curves.touched(mesh.t)
        self._bulges = curves.of(mesh.t[:, cells]) if len(cells) else np.empty((self.dim, 0, 0))
        self._slot = np.full(mesh.nelements, -1)
        self._slot[cells] = np.arange(len(cells))

    def F(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        x, (rows, bulges) = super().F(X, tind), self._among(tind)
        if len(rows):
            x[:, rows] += _offsets(bulges, _of_rows(X, rows))
        return x

    def DF(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        return self._corrected(self.A, X, tind, lambda jacobians: jacobians)

    def detDF(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        return self._corrected(self.detA, X, tind, determinants)

    def invDF(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        return self._corrected(self.invA, X, tind, _inverses)

    def invF(self, x: np.ndarray, tind: Any = None) -> np.ndarray:
        """A point that Newton's method does not find in a cell is put well outside it."""
        local, (rows, bulges) = super().invF(x, tind), self._among(tind)
        if not len(rows):
            return local
        inverses = self.invA[..., rows if tind is None else np.asarray(tind)[rows]]
        bulges = np.einsum("ijc,jec->iec", inverses, bulges)  # in the straight cell's coordinates
        wanted = local[:, rows]
        found, unit = wanted.copy(), np.eye(self.dim)[..., None, None]
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                miss = wanted - found - _offsets(bulges, found)
                found += np.einsum("ijcq,jcq->icq", _inverses(unit + _turns(bulges, found)), miss)
            good = (abs(miss).max(axis=0) < 1e-8) & (barycentric(wanted).min(axis=0) > -_NEAR)
        local[:, rows] = np.where(good, found, -_NEAR)
        return local

    def G(self, X: np.ndarray, find: Any = None) -> np.ndarray:
        bulges = self._curves.of(self._facets(find))
        return super().G(X, find) + _offsets(bulges, _of_rows(X, np.arange(bulges.shape[-1])))

    def detDG(self, X: np.ndarray, find: Any = None) -> np.ndarray:
        facets = self._facets(find)
        corners, local = self.mesh.p[:, facets], _of_rows(X, np.arange(facets.shape[1]))
        steps = (corners[:, 1:] - corners[:, :1])[..., None] + _turns(
            self._curves.of(facets), local
        )
        return np.linalg.norm(normals(np.concatenate([0 * steps[:, :1], steps], axis=1)), axis=0)

    def _facets(self, find: Any) -> np.ndarray:
        return np.asarray(self.mesh.facets if find is None else self.mesh.facets[:, find])

    def _among(self, tind: Any) -> tuple[np.ndarray, np.ndarray]:
        slots = self._slot if tind is None else self._slot[tind]
        rows = np.flatnonzero(slots >= 0)
        return rows, self._bulges[..., slots[rows]]

    def _corrected(self, straight: np.ndarray, local: np.ndarray, tind: Any, of: Any) -> np.ndarray:
        own = straight if tind is None else straight[..., tind]
        values, (rows, bulges) = np.repeat(own[..., None], local.shape[-1], -1), self._among(tind)
        if len(rows):
            sides = self.A[..., rows if tind is None else np.asarray(tind)[rows], None]
            values[..., rows, :] = of(sides + _turns(bulges, _of_rows(local, rows)))
        return values


def _of_rows(local: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Local points come for all cells alike, or cell by cell."""
    return local[:, None] if local.ndim == 2 else local if local.shape[1] == 1 else local[:, rows]


def _offsets(bulges: np.ndarray, local: np.ndarray) -> np.ndarray:
    return np.einsum("aec,ecq->acq", bulges, bubbles(local))


def _turns(bulges: np.ndarray, local: np.ndarray) -> np.ndarray:
    return np.einsum("aec,ekcq->akcq", bulges, bubble_slopes(local))


def _inverses(matrices: np.ndarray) -> np.ndarray:
    return cofactors(matrices).swapaxes(0, 1) / determinants(matrices)
