"""Names from arrays of cell data, for the formats that have no named groups.

An array has a value for each cell of the file, in the file's order.
"""

import re
from collections.abc import Iterator

import numpy as np
from skfem.refdom import RefHex, RefQuad, RefTet, RefTri

from ._parts import Block, Parts, add_rows, damaged, rows_by_value, side_block

Arrays = dict[str, np.ndarray]
_MATERIAL = re.compile(
    r"gmsh:physical|medit:ref|cellentityids|name_to_read|(cell_?)?(tags?|markers?|labels?)"
    r"|(mat(erial)?|region|zone|(sub)?domain|layer)s?[_ ]?(ids?)?",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"gmsh:|skfem:|vtk|bulk_|.*(global|partition|rank)", re.IGNORECASE)
_HEX_CORNER = np.argsort([0, 3, 6, 2, 1, 5, 7, 4])  # in a file, of each of scikit-fem's corners
_FACETS = {"triangle": RefTri.facets, "quad": RefQuad.facets, "tetra": RefTet.facets}
_FACETS["hexahedron"] = _HEX_CORNER[RefHex.facets].tolist()


def name_by_arrays(parts: Parts, arrays: Arrays, fields: Arrays) -> None:
    name_by_labels(parts, arrays, fields)
    name_by_scikit_fem_arrays(parts, arrays)


def name_by_labels(parts: Parts, arrays: Arrays, fields: Arrays | None = None) -> None:
    """Name the cells by the one array that holds material ids, if there is one."""
    keys = label_arrays(arrays)
    if len(keys) > 1:
        parts.notes.append(
            f"any of the arrays {', '.join(keys)} could hold the material ids, so none was used; "
            "call the right one MaterialIDs"
        )
    if len(keys) != 1:
        return
    names = _label_names(keys[0], arrays[keys[0]], fields or {})
    for block, values in _by_block(parts.blocks, arrays[keys[0]], keys[0]):
        for label, rows in rows_by_value(values).items():
            if name := names.get((block.dimension, label), str(label)):
                add_rows(block.groups, name, rows)


def label_arrays(arrays: Arrays) -> list[str]:
    known, possible = [], []
    for key, values in arrays.items():
        if values.size != len(values) or not values.size:
            continue
        if _MATERIAL.fullmatch(key) and _are_whole(values):
            known.append(key)
        elif values.dtype.kind in "iu" and not _BOOKKEEPING.match(key):
            numbers_the_cells = len(np.unique(values)) == len(values) > 2
            possible += [] if numbers_the_cells else [key]
    return known or possible


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())


def _by_block(
    blocks: list[Block], values: np.ndarray, key: str
) -> Iterator[tuple[Block, np.ndarray]]:
    start = 0
    for block in blocks:
        places = start + np.arange(len(block.nodes)) if block.places is None else block.places
        if places.max(initial=-1) >= values.size:
            raise damaged(f"the array {key} is shorter than the list of cells")
        yield block, np.ravel(values)[places]
        start += len(places)


def _label_names(key: str, labels: np.ndarray, fields: Arrays) -> dict[tuple[int, int], str]:
    """By dimension and label; an empty name marks a label that means no group."""
    sets = key.split("-")
    if len(sets) > 1 and labels.max() == len(sets) - 1:  # how meshio writes named sets
        return {(d, k): name for d in range(4) for k, name in enumerate(["", *sets], start=-1)}
    names = {(d, 0): "" for d in range(4) if key == "gmsh:physical" or not labels.any()}
    for name, pair in fields.items():
        if np.shape(pair) == (2,) and np.asarray(pair).dtype.kind in "iu":
            names[int(pair[1]), int(pair[0])] = name
    return names


def name_by_scikit_fem_arrays(parts: Parts, arrays: Arrays) -> None:
    """`Mesh.save` marks a subdomain's cells, and sets a bit for each facet on a boundary."""
    cells = [*parts.blocks]
    for key, marks in arrays.items():
        if not key.startswith("skfem:") or not _are_whole(marks):
            continue
        for block, values in _by_block(cells, marks, key):
            if key.startswith("skfem:s:"):
                block.groups[key.removeprefix("skfem:s:")] = np.flatnonzero(values)
            elif key.startswith("skfem:b:") and block.kind in _FACETS:
                facets = _FACETS[block.kind]
                bits = values.clip(0, 255).astype(int)[:, None] >> np.arange(len(facets)) & 1
                nodes = block.nodes[:, facets][bits == 1]
                parts.blocks.append(side_block(nodes, key.removeprefix("skfem:b:")))
