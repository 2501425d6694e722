"""XDMF files, through meshio's own reader: `meshio.read` ends the process on a bad file."""

from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from ._labels import name_by_arrays
from ._parts import Block, MeshError, Parts

_GEOMETRIES = ("XY", "XYZ")


def read_xdmf(path: Path) -> Parts:
    root = ElementTree.parse(path).getroot()
    grids = len(root.findall(".//Grid"))
    kinds = {node.get("GeometryType", node.get("Type", "XYZ")) for node in root.iter("Geometry")}
    remedy = "save one unstructured grid with its material ids, best as VTU"
    if grids > 1 or not kinds <= {*_GEOMETRIES}:
        what = f"{grids} grids" if grids > 1 else f"a geometry of type {', '.join(sorted(kinds))}"
        raise MeshError(f"an XDMF file with {what} is not supported; {remedy}")
    try:
        source = meshio.xdmf.read(str(path))
    except (meshio.ReadError, KeyError, AssertionError) as error:
        cause = f"it has a part that is not supported, or that is missing ({error!r:.200})"
        raise MeshError(f"{cause}; {remedy}") from error
    parts = Parts(source.points, [Block(cells.type, cells.data) for cells in source.cells])
    arrays = {key: np.concatenate(blocks) for key, blocks in source.cell_data.items() if blocks}
    name_by_arrays(parts, arrays, source.field_data)
    return parts
