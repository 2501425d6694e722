"""Reading a mesh file, with its named boundaries and subdomains."""

import os
import warnings
from pathlib import Path

from skfem import Mesh

from mlsus.checks import flag

from .._notes import with_notes
from ._abaqus import read_abaqus
from ._build import build
from ._gmsh import read_gmsh
from ._meshio import read_med, read_medit, read_vtk, read_vtu, read_xdmf
from ._parts import MeshError, Parts

_READERS = {
    ".msh": read_gmsh,
    ".vtu": read_vtu,
    ".vtk": read_vtk,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".meshb": read_medit,
    ".med": read_med,
}


def read_mesh(path: str | os.PathLike[str], *, curved: bool = True) -> Mesh:
    """The triangles or tetrahedra of a Gmsh, VTU, VTK, XDMF, Abaqus, Medit or MED file.

    Groups of cells become `subdomains`, and groups of their sides, or of nodes, `boundaries`.
    A group with only a number is named by it: "1", "2". Quadrilaterals are split in two.
    A file that is damaged or holds no usable mesh raises ValueError with the cause.

    Args:
        path: The file; its suffix gives the format.
        curved: Whether cells of second order keep their curved edges.

    Returns:
        A scikit-fem mesh.

    Example:
        >>> sorted(fem.read_mesh("examples/dam/dam.msh").subdomains)
        ['sand', 'silt']
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"there is no mesh file {path}")
    try:
        parts = _parse(path)
        mesh = build(parts, flag("curved", curved))
    except MeshError as error:
        raise ValueError(f"cannot read {path}: {error}") from error.__cause__
    notes = tuple(f"{path}: {note}" for note in parts.notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return with_notes(mesh, notes)


def _parse(path: Path) -> Parts:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise MeshError(f"its name must end in one of {', '.join(_READERS)}; export it as one")
    if path.stat().st_size == 0:
        raise MeshError("it is empty; export it again")
    try:
        return reader(path)
    except (MeshError, PermissionError, ImportError):
        raise
    except FileNotFoundError as error:
        raise MeshError(f"a file that it refers to is missing ({error})") from error
    except Exception as error:  # meshio meets a damaged file with errors of every type
        detail = f"{type(error).__name__}: {error}".rstrip(": ")
        raise MeshError(
            f"it is cut off, damaged, or not a {path.suffix} mesh ({detail}); export it again"
        ) from error
