"""Names from arrays of cell data, for the formats that have no named groups."""

import re

import meshio
import numpy as np
from skfem.refdom import RefQuad, RefTet, RefTri

from ._parts import Block, Parts, add_rows, rows_by_value

_MATERIAL = re.compile(
    r"gmsh:physical|medit:ref|cellentityids|name_to_read|(cell_?)?(tags?|markers?|labels?)"
    r"|(mat(erial)?|region|zone|(sub)?domain|layer)s?[_ ]?(ids?)?",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"gmsh:|skfem:|vtk|bulk_|.*(global|partition|rank)", re.IGNORECASE)
_FACETS = {
    "triangle": ("line", RefTri.facets),
    "quad": ("line", RefQuad.facets),
    "tetra": ("triangle", RefTet.facets),
}


def name_by_labels(parts: Parts, source: meshio.Mesh) -> None:
    """Name the cells by the one array that holds material ids, if there is one."""
    keys = _label_arrays(source)
    if len(keys) > 1:
        parts.notes.append(
            f"any of the arrays {', '.join(keys)} could hold the material ids, so none was used; "
            "call the right one MaterialIDs"
        )
    if len(keys) != 1:
        return
    labels = [np.ravel(values) for values in source.cell_data[keys[0]]]
    names = _label_names(keys[0], np.concatenate(labels), source)
    for block, values in zip(parts.blocks, labels, strict=False):
        for label, rows in rows_by_value(values).items():
            if name := names.get((block.dimension, label), str(label)):
                add_rows(block.groups, name, rows)


def _label_arrays(source: meshio.Mesh) -> list[str]:
    known, possible = [], []
    for key, blocks in source.cell_data.items():
        if not blocks or any(values.size != len(values) for values in blocks):
            continue
        values = np.concatenate([np.ravel(values) for values in blocks])
        if _MATERIAL.fullmatch(key) and np.all(values == np.round(values)):
            known.append(key)
        elif values.dtype.kind in "iu" and not _BOOKKEEPING.match(key):
            numbers_the_cells = len(np.unique(values)) == len(values) > 2
            possible += [] if numbers_the_cells else [key]
    return known or possible


def _label_names(key: str, labels: np.ndarray, source: meshio.Mesh) -> dict[tuple[int, int], str]:
    """By dimension and label; an empty name marks a label that means no group."""
    sets = key.split("-")
    if len(sets) > 1 and labels.max() == len(sets) - 1:  # how meshio writes named sets
        return {(d, k): name for d in range(4) for k, name in enumerate(["", *sets], start=-1)}
    names = {(d, 0): "" for d in range(4) if key == "gmsh:physical" or not labels.any()}
    for name, pair in source.field_data.items():
        if np.shape(pair) == (2,) and np.asarray(pair).dtype.kind in "iu":
            names[int(pair[1]), int(pair[0])] = name
    return names


def name_by_scikit_fem_arrays(parts: Parts, source: meshio.Mesh) -> None:
    """`Mesh.save` marks a subdomain's cells, and sets a bit for each facet on a boundary."""
    for key, arrays in source.cell_data.items():
        for block, values in zip(parts.blocks[: len(source.cells)], arrays, strict=False):
            if key.startswith("skfem:s:"):
                block.groups[key.removeprefix("skfem:s:")] = np.flatnonzero(values)
            elif key.startswith("skfem:b:"):
                kind, facets = _FACETS[block.kind]
                bits = np.ravel(values).astype(int)[:, None] >> np.arange(len(facets)) & 1
                nodes = block.nodes[:, facets][bits == 1]
                groups = {key.removeprefix("skfem:b:"): np.arange(len(nodes))}
                parts.blocks.append(Block(kind, nodes, groups))
