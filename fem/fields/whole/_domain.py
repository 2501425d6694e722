"""Where a field is wanted: on a subdomain's cells on every level, or at some points."""

from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ...mesh._hierarchy import MeshHierarchy
from ...mesh._regions import cells_of
from ...mesh.cells import _geometry
from .._covariance import Covariance
from .._moments import Places


class OnLevels(NamedTuple):
    meshes: MeshHierarchy
    zone: str | None

    @property
    def shares_inputs(self) -> bool:
        return True

    @property
    def counts(self) -> list[int]:
        """Of cells by level."""
        return self.meshes.cells_in(self.zone)

    def level_of(self, mesh: Mesh) -> int:
        return [size.cells for size in self.meshes.sizes].index(mesh.nelements)

    def places(self, level: int, mesh: Mesh | None = None) -> Places:
        mesh = self.meshes.mesh(level) if mesh is None else mesh
        return Places.of_cells(mesh, cells_of(mesh, self.zone))

    def volumes(self, level: int) -> np.ndarray:
        return _geometry.relative_volumes(self.meshes.coarsest, self._corners(level))

    def finest_reach(self, covariance: Covariance) -> float:
        """From a centroid to its cell's farthest corner, in lengths: the median over the volume."""
        corners, counts = self._corners(0), self.counts
        lags = np.einsum("ij,jkc->ikc", covariance.axes, corners - corners.mean(1, keepdims=True))
        reach = np.linalg.norm(lags, covariance.norm, axis=0).max(axis=0)
        median = np.quantile(reach, 0.5, weights=self.volumes(0), method="inverted_cdf")
        return float(median * (counts[0] / counts[-1]) ** (1 / len(corners)))

    def _corners(self, level: int) -> np.ndarray:
        mesh = self.meshes.mesh(level)
        return _geometry.corners(mesh, cells_of(mesh, self.zone))


class AtPoints(NamedTuple):
    """No estimator draws these, so every point may have an input of its own."""

    at: Places
    zone: None = None

    @property
    def shares_inputs(self) -> bool:
        return False

    @property
    def counts(self) -> list[int]:
        return [self.at.x.shape[1]]

    def places(self, level: int, mesh: Mesh | None = None) -> Places:
        return self.at

    def volumes(self, level: int) -> np.ndarray:
        return np.ones(self.counts[0])

    def finest_reach(self, covariance: Covariance) -> float:
        return 0.0


Domain = OnLevels | AtPoints
