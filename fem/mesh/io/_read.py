"""Reading a mesh file, with its named boundaries and subdomains."""

import os
import warnings
from pathlib import Path

import numpy as np
from skfem import Mesh

from mlsus.checks import flag

from .._notes import Fact, warnings_on, with_notes
from ._gmsh import read_gmsh
from ._med import read_med
from ._medit import read_medit
from ._parts import MAX_BYTES, MeshError, Parts
from ._xdmf import read_xdmf
from .abaqus._read import read_abaqus
from .building._build import build
from .vtk._legacy import read_vtk
from .vtk._xml import read_vtu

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


def read_mesh(path: str | os.PathLike[str], *, curved: bool = True, join: bool = True) -> Mesh:
    """The triangles or tetrahedra of a Gmsh, VTU, VTK, XDMF, Abaqus, Medit or MED file.

    Groups of cells become `subdomains`, and groups of their sides, or of nodes, `boundaries`.
    A group with only a number is named by it: "1", "2". Other shapes of cell are split.
    A file that is damaged or holds no usable mesh raises ValueError with the cause.

    Args:
        path: The file; its suffix gives the format.
        curved: Whether cells of second order keep their curved edges.
        join: Whether to join parts that touch, and to mend hanging nodes. A slit is always kept.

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
        with np.errstate(all="ignore"):  # what overflows is refused by name
            parts = _parse(path)
            mesh = build(parts, flag("curved", curved), flag("join", join))
    except MeshError as error:
        raise ValueError(f"cannot read {path}: {error}") from error.__cause__
    except np.linalg.LinAlgError:
        cause = "a cell is so thin that rounding hides its area or volume; mesh the domain again"
        raise ValueError(f"cannot read {path}: {cause}") from None
    notes = [n if isinstance(n, Fact) else f"{path}: {n}" for n in dict.fromkeys(parts.notes)]
    for note in warnings_on(with_notes(mesh, tuple(notes))):
        warnings.warn(note, stacklevel=2)
    return mesh


def _parse(path: Path) -> Parts:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise MeshError(f"its name must end in one of {', '.join(_READERS)}; export it as one")
    if path.stat().st_size == 0:
        raise MeshError("it is empty; export it again")
    if path.stat().st_size > MAX_BYTES:
        raise MeshError(f"it is over {MAX_BYTES / 1e9:g} GB, the limit; use a coarser mesh")
    try:
        return reader(path)
    except (MeshError, PermissionError, ImportError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise MeshError(f"a file that it refers to is missing ({error})") from error
    except Exception as error:  # meshio and h5py meet a damaged file with errors of every type
        detail = f"{type(error).__name__}: {error}".rstrip(": ")
        raise MeshError(
            f"it is cut off, damaged, or not a {path.suffix} mesh ({detail}); export it again"
        ) from error
