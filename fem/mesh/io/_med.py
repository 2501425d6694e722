"""MED files, as Salome and Gmsh write them.

Each cell and node has a family, and each family lists the groups that it is in. meshio fails on a
family that is in none, on names beyond ASCII, and on some of the results that a file may hold.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ._parts import Block, MeshError, Parts, add_rows, rows_by_value

_KINDS = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "wedge": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_KIND_OF = {code: kind for kind, codes in _KINDS.items() for code in codes.split()}
_NAME_BYTES = 80


def read_med(path: Path) -> Parts:
    import h5py  # takes a while, and few files need it

    with h5py.File(path, "r") as file:
        if len(names := list(file.get("ENS_MAA", ()))) != 1:
            listed = f" ({', '.join(names):.200})" if names else ""
            raise MeshError(f"it holds {len(names)} meshes{listed}; export one mesh to a file")
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise MeshError(
                "structured grids and coordinates other than Cartesian are not supported; "
                "export an unstructured mesh"
            )
        step = mesh if "NOE" in mesh else mesh[min(mesh)]  # later steps only move the nodes
        families = step["FAS"] if "FAS" in step else file.get("FAS", {}).get(names[0], {})
        limit = path.stat().st_size * 1100  # deflate packs no tighter
        parts = Parts(_array(step["NOE/COO"], limit).reshape(mesh.attrs["ESP"], -1).T, [])
        parts.node_sets = _groups(step["NOE"], _families(families.get("NOEUD", {})), limit, False)
        of_cells = _families(families.get("ELEME", {}))
        for code, cells in step.get("MAI", {}).items():
            if code not in _KIND_OF or "NOD" not in cells:
                raise MeshError(
                    f"its cells of type {code} are not supported; export triangles, "
                    "quadrilaterals, tetrahedra, hexahedra, prisms or pyramids, by their nodes"
                )
            nodes = _array(cells["NOD"], limit).reshape(int(code.lstrip("EHOPQRSTUY")), -1).T - 1
            parts.blocks.append(Block(_KIND_OF[code], nodes, _groups(cells, of_cells, limit, True)))
        if {"H27", "T10"} <= set(step.get("MAI", ())) and "P13" not in step["MAI"]:
            parts.notes.append(
                "it has hexahedra and tetrahedra but no pyramids between them. Gmsh leaves those "
                "of 14 nodes out of this format, which makes holes; save the mesh as .msh"
            )
    return parts


def _array(dataset: Any, limit: int) -> np.ndarray:
    if dataset.size * dataset.dtype.itemsize > limit:
        raise ValueError(f"{dataset.name} is larger than the file")
    return np.asarray(dataset[()])


def _families(listed: Any) -> dict[int, list[str]]:
    families = {}
    for family in listed.values():
        data = _array(family["GRO/NOM"], 2**24).tobytes() if "GRO" in family else b""
        names = (data[at : at + _NAME_BYTES] for at in range(0, len(data), _NAME_BYTES))
        families[int(family.attrs["NUM"])] = [_name(name.split(b"\0")[0]) for name in names]
    return families


def _name(data: bytes) -> str:
    try:
        return data.decode().strip()
    except UnicodeDecodeError:
        return data.decode("latin-1").strip()


def _groups(
    members: Any, families: dict[int, list[str]], limit: int, by_number: bool
) -> dict[str, np.ndarray]:
    groups: dict[str, np.ndarray] = {}
    numbers = _array(members["FAM"], limit) if "FAM" in members else np.empty(0)
    for number, rows in rows_by_value(numbers).items():
        for name in families.get(number, [str(number)] if number and by_number else []):
            add_rows(groups, name, rows)
    return groups
