"""Writing a mesh so that a viewer shows its curves, and `read_mesh` gets its names back."""

from os import PathLike

import numpy as np
from skfem import Mesh

from ._curves import curves_of
from ._mesh import second_order


def save_mesh(mesh: Mesh, path: str | PathLike[str]) -> None:
    from skfem.io.meshio import to_meshio  # slow to load

    shown = mesh if curves_of(mesh) is None else second_order(mesh)
    saved = to_meshio(shown)
    saved.points = np.pad(saved.points, ((0, 0), (0, 3 - mesh.dim())))
    saved.write(path)
