"""Linear quantities of a solution, as weights on its degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from skfem import Basis


@dataclass(frozen=True)
class BoxMean:
    """The exact mean of a scalar solution over the part of the mesh inside a box."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    def __call__(self, basis: Basis) -> np.ndarray:
        pieces, cells = basis.mesh.p.T[basis.mesh.t.T], np.arange(basis.mesh.nelements)
        for axis, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            pieces, cells = _clip(pieces, cells, axis, low, side=1)
            pieces, cells = _clip(pieces, cells, axis, high, side=-1)
        if len(cells) == 0:
            raise ValueError(f"the box from {self.low} to {self.high} holds no part of the mesh")
        edges = pieces[:, 1:] - pieces[:, :1]
        points = pieces[:, 0].T[:, :, None] + np.einsum("ced,eq->dcq", edges, basis.X)
        measure = np.outer(abs(np.linalg.det(edges)), basis.W)
        local = basis.mapping.invF(points, tind=cells)
        weights = np.zeros(basis.N)
        for k, dofs in enumerate(basis.element_dofs):
            shape = np.asarray(basis.elem.gbasis(basis.mapping, local, k, tind=cells)[0])
            np.add.at(weights, dofs[cells], np.sum(shape * measure, axis=1))
        return weights / measure.sum()


def _clip(
    pieces: np.ndarray, cells: np.ndarray, axis: int, bound: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cut simplices, of shape (count, corners, dim), down to one side of a plane.

    One with an edge across the plane is split in two at the crossing, until none is left.
    """
    while True:
        height = side * (pieces[:, :, axis] - bound)
        inside = height.max(axis=1) > 0
        pieces, cells, height = pieces[inside], cells[inside], height[inside]
        cut = np.flatnonzero(height.min(axis=1) < 0)
        if len(cut) == 0:
            return pieces, cells
        top, bottom = height[cut].argmax(axis=1), height[cut].argmin(axis=1)
        share = (height[cut, top] / (height[cut, top] - height[cut, bottom]))[:, None]
        crossing = (1 - share) * pieces[cut, top] + share * pieces[cut, bottom]
        crossing[:, axis] = bound
        others = pieces[cut]
        others[np.arange(len(cut)), top] = pieces[cut, bottom] = crossing
        pieces, cells = np.concatenate([pieces, others]), np.concatenate([cells, cells[cut]])
