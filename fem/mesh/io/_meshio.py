"""VTU, VTK, XDMF, Medit and MED files, with the checks for completeness that meshio lacks.

Each format's own reader is called, since `meshio.read` ends the process on a bad file.
"""

import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from ._labels import name_by_labels, name_by_scikit_fem_arrays
from ._parts import Block, MeshError, Parts, add_rows, rows_by_value
from ._text import as_bytes, as_text, as_utf8, require_whole_last_line

_MEDIT_END = bytes([54])  # the code of the last keyword, amid zeros


def read_vtu(path: Path) -> Parts:
    source = meshio.vtu.read(str(path))
    counts = re.findall(rb"NumberOfCells\s*=\s*[\"']\s*(\d+)", as_utf8(path.read_bytes()))
    _require_cells(source, sum(map(int, counts)))
    return _labelled(source)


def read_vtk(path: Path) -> Parts:
    data = as_utf8(path.read_bytes())
    if not re.search(rb"(?im)^\s*BINARY\s*$", data[:1000]):
        require_whole_last_line(text := as_text(data))
        data = as_bytes(text)
    source = read_copy(meshio.vtk.read, data)
    if declared := re.search(rb"(?im)^\s*CELL_TYPES[ \t]+(\d+)", data):
        _require_cells(source, int(declared[1]))
    if re.search(rb"(?i)\n\s*((CELL|POINT)_DATA[ \t\d]*\s*|[a-z_]+)\Z", data[-80:]):
        raise MeshError("it is cut off where its data begin; export it again")
    return _labelled(source)


def read_xdmf(path: Path) -> Parts:
    return _labelled(meshio.xdmf.read(str(path)))


def read_medit(path: Path) -> Parts:
    if path.suffix.lower() == ".meshb":
        if not (data := path.read_bytes()).rstrip(b"\0\n").endswith(_MEDIT_END):
            raise MeshError("it is cut off: its end mark is missing; export it again")
        return _labelled(read_copy(meshio.medit.read, data, "copy.meshb"))
    require_whole_last_line(text := re.sub(r"#.*", "", as_text(path.read_bytes())))
    # meshio wants each count on the line after its keyword, and rounds version 1 to 7 digits.
    text = re.sub(r"(?m)^[ \t]*([A-Za-z]+)\s+(\d+)[ \t]*$", r"\1\n\2", text)
    text = re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)
    return _labelled(read_copy(meshio.medit.read, as_bytes(text), "copy.mesh"))


def read_med(path: Path) -> Parts:
    """In MED each cell and node has a family, and each family lists the groups that it is in."""
    source = meshio.med.read(str(path))
    parts = blocks_of(source)
    for block, families in zip(parts.blocks, source.cell_data.get("cell_tags", []), strict=False):
        for family, rows in rows_by_value(families).items():
            for name in source.cell_tags.get(family, [str(family)] if family else []):
                add_rows(block.groups, _med_name(name), rows)
    for family, rows in rows_by_value(source.point_data.get("point_tags", np.empty(0))).items():
        for name in source.point_tags.get(family, []):
            add_rows(parts.node_sets, _med_name(name), rows)
    return parts


def read_copy(read: Callable[[str], meshio.Mesh], data: bytes, name: str = "copy") -> meshio.Mesh:
    """meshio's readers need a file on disk."""
    with TemporaryDirectory() as folder:
        (copy := Path(folder, name)).write_bytes(data)
        return read(str(copy))


def blocks_of(source: meshio.Mesh) -> Parts:
    parts = Parts(source.points, [Block(cells.type, cells.data) for cells in source.cells])
    name_by_scikit_fem_arrays(parts, source)
    return parts


def _labelled(source: meshio.Mesh) -> Parts:
    parts = blocks_of(source)
    name_by_labels(parts, source)
    return parts


def _med_name(name: str) -> str:
    return name.strip("\0 ")


def _require_cells(source: meshio.Mesh, declared: int) -> None:
    found = sum(map(len, source.cells))
    if found != declared:
        raise MeshError(
            f"only {found:,} of its {declared:,} cells could be read: it is cut off, in several "
            "pieces, or has cells other than triangles, quadrilaterals and tetrahedra"
        )
