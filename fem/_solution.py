"""One sample's fields and solution, for plots and export."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike

import numpy as np
from skfem import Mesh


@dataclass(frozen=True, eq=False)
class Solution:
    mesh: Mesh
    coefficients: Mapping[str, np.ndarray]  # by name, a value for each cell
    values: np.ndarray  # at the vertices: (vertices,), or (vertices, components)
    name: str  # of the solution, in files
    quantity: float

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file in the format that meshio takes from its suffix, such as `.vtu`."""
        import meshio  # slow to load, and only needed here

        kind = {2: "line", 3: "triangle", 4: "tetra"}[len(self.mesh.t)]
        points = np.pad(self.mesh.p.T, ((0, 0), (0, 3 - len(self.mesh.p))))
        cell_data = {name: [values] for name, values in self.coefficients.items()}
        grid = meshio.Mesh(points, [(kind, self.mesh.t.T)], {self.name: self.values}, cell_data)
        try:
            grid.write(path)
        except (meshio.ReadError, meshio.WriteError) as error:
            raise ValueError(f"cannot write path {str(path)!r} ({error}); try .vtu") from error
