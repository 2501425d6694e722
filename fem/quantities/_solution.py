"""One sample's fields and solution, for quantities, plots and export."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike

import numpy as np
from skfem import Basis, Mesh

from ..mesh.cells._geometry import is_simplicial, unrolled
from ..mesh.curved._mesh import straight_kind
from ..mesh.elements._kinds import CONSERVING


@dataclass(frozen=True, eq=False)
class Solution:
    """What a model's `solve` returns, and what a quantity that is a function is given.

    Attributes:
        basis: The scikit-fem basis of the level.
        dofs: The degrees of freedom; ``basis.interpolate(dofs)`` has values and gradients.
        coefficients: By name, a value for each cell.
        name: Of the solution, in files.
        quantity: The value of the model's quantity.

    Example:
        >>> solution = fem.darcy_benchmark().solve(np.zeros(255), level=0)
        >>> solution.values.shape, solution.coefficients["permeability"].shape
        ((25,), (32,))
    """

    basis: Basis
    dofs: np.ndarray  # `basis.interpolate(dofs)` has the values and gradients in the cells
    coefficients: Mapping[str, np.ndarray]  # by name, a value for each cell
    name: str  # of the solution, in files
    quantity: float

    @property
    def mesh(self) -> Mesh:
        """The mesh that it was solved on."""
        return self.basis.mesh

    @property
    def values(self) -> np.ndarray:
        """At the vertices: of shape (vertices,), or (vertices, components)."""
        nodal, mesh, element = self.basis.nodal_dofs, self.mesh, self.basis.elem
        nodal = nodal[["_" not in name for name in element.dofnames[: len(nodal)]]]  # no slopes
        if type(element) in CONSERVING.values():  # the mean over the cells around
            middles = self.dofs[self.basis.element_dofs]
            opposite = (mesh.t.sum(axis=0) - mesh.facets[:, mesh.t2f].sum(axis=0)).ravel()
            corners = middles.sum(axis=0) - mesh.dim() * middles
            return np.asarray(np.bincount(opposite, corners.ravel()) / np.bincount(opposite))
        return self.dofs[nodal[0] if len(nodal) == 1 else nodal.T]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the mesh, the solution and the coefficients to a file.

        Args:
            path: Its suffix sets the format, which may be any that meshio writes.

        Example:
            >>> fem.darcy_benchmark().solve(np.zeros(255), level=0).save("median.vtu")
        """
        save_solutions({"": self}, path)


def save_solutions(solutions: Mapping[str, Solution], path: str | PathLike[str]) -> None:
    """Write solutions on one mesh to one file; each key goes in front of its arrays' names."""
    import meshio  # slow to load, and only needed here
    from skfem.io.meshio import to_meshio

    point_data, cell_data = {}, {}
    for prefix, solution in solutions.items():
        mesh, values = unrolled(solution.mesh), solution.values
        if values.size:
            (vertices := np.zeros(mesh.p.shape[1], int))[mesh.t] = solution.mesh.t
            values = values[vertices]
            plane_vector = values.shape[1:] == (2,)  # viewers warp a mesh only by three components
            point_data[_plain(prefix + solution.name)] = (
                _in_space(values) if plane_vector else values
            )
        for name, row in solution.coefficients.items():
            cell_data[_plain(prefix + name)] = [row]
    plain = straight_kind(mesh)(mesh.p, mesh.t, sort_t=False) if is_simplicial(mesh) else mesh
    cells = to_meshio(plain, encode_cell_data=False).cells
    try:
        meshio.Mesh(_in_space(mesh.p.T), cells, point_data, cell_data).write(path)
    except (meshio.ReadError, meshio.WriteError) as error:
        raise ValueError(f"cannot write path {str(path)!r} ({error}); try .vtu") from error


def _in_space(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _plain(name: str) -> str:
    """meshio writes names into XML as they are."""
    return re.sub(r"\W+", "_", name)
