"""Where the edges of cells of second or higher order have their middles."""

import numpy as np

from .._parts import SIDES, Block

_EDGES = {  # in the order in which their nodes follow the corners, as VTK has them
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    "pyramid": [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)],
    "wedge": [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)],
    "hexahedron": [
        *[(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)],
        *[(0, 4), (1, 5), (2, 6), (3, 7)],
    ],
}
# Tetrahedra of third and higher order are numbered as in Gmsh.
_HIGHER_TETRA = [(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)]
_BENT = 1e-3  # of an edge's length; a free choice, above rounding
_ON_AN_EDGE = {  # nodes between the ends, by the nodes of a cell
    "triangle": {6: 1, 7: 1, 9: 2, 10: 2, 15: 3, 21: 4},
    "quad": {8: 1, 9: 1, 16: 2, 25: 3, 36: 4},
    "tetra": {10: 1, 20: 2, 35: 3, 56: 4},
    "pyramid": {13: 1, 14: 1, 19: 1},
    "wedge": {15: 1, 18: 1},
    "hexahedron": {20: 1, 24: 1, 27: 1},
}


def is_followed(block: Block) -> bool:
    count = block.nodes.shape[1]
    return count == block.corners.shape[1] or count in _ON_AN_EDGE[block.kind]


def are_bent(block: Block, points: np.ndarray) -> np.ndarray:
    """For each cell, whether a node on an edge is off its middle."""
    bent, first = np.zeros(len(block.nodes), bool), block.corners.shape[1]
    if _ON_AN_EDGE[block.kind].get(block.nodes.shape[1]) == 1:
        for k, ends in enumerate(_EDGES[block.kind]):
            one, other, middle = points[block.nodes[:, [*ends, first + k]].T]
            bent |= abs(one + other - 2 * middle).max(axis=1) > _BENT * abs(one - other).max(axis=1)
    return bent


def mid_nodes(blocks: list[Block], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges as columns of node numbers, and a row of coordinates for the middle of each."""
    edges, middles = [np.empty((2, 0), int)], [points[:0]]
    for block in blocks:
        if not (count := _ON_AN_EDGE[block.kind].get(block.nodes.shape[1], 0)):
            continue
        ticks = np.r_[0, count + 1, 1 : count + 1] / (count + 1) - 0.5
        weights = np.linalg.inv(np.vander(ticks, increasing=True))[0]  # the polynomial's middle
        sides = _HIGHER_TETRA if block.kind == "tetra" and count > 1 else _EDGES[block.kind]
        for k, ends in enumerate(sides):
            first = block.corners.shape[1] + k * count
            nodes = block.nodes[:, [*ends, *range(first, first + count)]]
            nodes = nodes[nodes[:, 0] != nodes[:, 1]]  # a collapsed side
            edges.append(nodes[:, :2].T)
            middles.append(weights @ points[nodes])
        for face in (face for face in SIDES[block.kind] if len(face) == 4):
            edges += [block.nodes[:, face[::2]].T, block.nodes[:, face[1::2]].T]
            middles += [_centres(block, face, points)] * 2
    return np.hstack(edges), np.vstack(middles)


def _centres(block: Block, face: list[int], points: np.ndarray) -> np.ndarray:
    """Of the faces that eight nodes span, where either diagonal has its middle."""
    first = block.corners.shape[1]
    around = [first + k for k, ends in enumerate(_EDGES[block.kind]) if {*ends} <= {*face}]
    return 2 * points[block.nodes[:, around]].mean(axis=1) - points[block.nodes[:, face]].mean(
        axis=1
    )
