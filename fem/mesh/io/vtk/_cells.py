"""VTK's lists of cells, which both of its formats share."""

import numpy as np

from .._parts import Block, MeshError, damaged, rows_by_value, too_many_nodes

_TYPES = {  # by code: the kind of cell, and its nodes unless they may be any number
    **{3: ("line", 2), 21: ("line", 3), 35: ("line", 4), 68: ("line", 0)},
    **{5: ("triangle", 3), 22: ("triangle", 6), 34: ("triangle", 7), 69: ("triangle", 0)},
    **{8: ("quad", 4), 9: ("quad", 4), 23: ("quad", 8), 28: ("quad", 9), 70: ("quad", 0)},
    **{10: ("tetra", 4), 24: ("tetra", 10), 71: ("tetra", 0)},
    **{11: ("hexahedron", 8), 12: ("hexahedron", 8), 25: ("hexahedron", 20)},
    **{29: ("hexahedron", 27), 33: ("hexahedron", 24)},
    **{13: ("wedge", 6), 26: ("wedge", 15), 31: ("wedge", 12), 32: ("wedge", 18)},
    **{14: ("pyramid", 5), 27: ("pyramid", 13), 37: ("pyramid", 19)},
}
VERTICES, LINES, STRIP, POLYGON, PIXEL, VOXEL = 2, 4, 6, 7, 8, 11
_CHAINS = {LINES: ("line", 2), STRIP: ("triangle", 3)}
_POLYGONS = {3: "triangle", 4: "quad"}
_AROUND = [0, 1, 3, 2, 4, 5, 7, 6]  # a pixel's or a voxel's corners, from the order of a grid
_ON_TETRAHEDRAL_EDGE = {20: 2, 35: 3, 56: 4}  # by the nodes of a cell
_NAMES = {POLYGON: "polygons of over four sides", 42: "polyhedra"}


def blocks_of(
    nodes: np.ndarray, starts: np.ndarray, ends: np.ndarray, types: np.ndarray
) -> list[Block]:
    if not len(starts) == len(ends) == len(types):
        raise damaged(f"it has {len(ends):,} cells, and types for {len(types):,}")
    if len(ends) and (starts.min() < 0 or (ends < starts).any() or ends.max() > len(nodes)):
        raise damaged("its cells do not fit their list of nodes")
    blocks = []
    for code, of_type in rows_by_value(types).items():
        for size, rows in rows_by_value(ends[of_type] - starts[of_type]).items():
            if code not in (0, 1, VERTICES):
                places = of_type[rows]
                blocks.append(_block(code, nodes[starts[places, None] + np.arange(size)], places))
    return sorted(blocks, key=lambda block: 0 if block.places is None else block.places[0])


def _block(code: int, nodes: np.ndarray, places: np.ndarray) -> Block:
    size = nodes.shape[1]
    if code in _CHAINS and size >= _CHAINS[code][1]:
        kind, corners = _CHAINS[code]
        links = np.lib.stride_tricks.sliding_window_view(nodes, corners, axis=1)
        return Block(kind, links.reshape(-1, corners), places=places.repeat(links.shape[1]))
    if code == POLYGON and size in _POLYGONS:
        return Block(_POLYGONS[size], nodes, places=places)
    if code not in _TYPES:
        what = _NAMES.get(code, f"cells of VTK's type {code}")
        raise MeshError(
            f"it has {what}, which are not supported; split them first "
            "(in ParaView: Tetrahedralize)"
        )
    kind, expected = _TYPES[code]
    if (expected, size) in ((5, 13), (5, 14), (6, 18)):
        raise too_many_nodes(f"cells of type {code}")
    if expected not in (0, size):
        raise damaged(f"a cell of type {code} has {size} nodes")
    if count := _ON_TETRAHEDRAL_EDGE.get(size) if kind == "tetra" else 0:  # into Gmsh's order
        last_two = np.s_[4 + 4 * count : 4 + 6 * count]
        nodes[:, last_two] = np.roll(nodes[:, last_two], count, axis=1)
    return Block(kind, nodes[:, _AROUND[:size]] if code in (PIXEL, VOXEL) else nodes, places=places)
