"""Where the edges of cells of second or higher order have their middles."""

import numpy as np

from ._parts import Block

_EDGES = {  # in the order in which their nodes follow the corners, as meshio gives them
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
}
# meshio leaves tetrahedra of third and higher order as Gmsh numbers them.
_HIGHER_TETRA = [(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)]
_ON_AN_EDGE = {  # nodes between the ends, by the nodes of a cell
    "triangle": {6: 1, 7: 1, 9: 2, 10: 2, 15: 3, 21: 4},
    "quad": {8: 1, 9: 1, 16: 2, 25: 3, 36: 4},
    "tetra": {10: 1, 20: 2, 35: 3, 56: 4},
}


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
    return np.hstack(edges), np.vstack(middles)
