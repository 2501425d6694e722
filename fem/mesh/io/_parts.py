"""What a mesh file holds, whatever its format, before it becomes a scikit-fem mesh."""

from dataclasses import dataclass, field

import numpy as np

from .._refine import MAX_CELLS

MAX_BYTES = 2 * 10**9  # a free choice: about what the most cells take as text
_SHAPES = {  # the dimension, and the corners, which every format lists first
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
SIDES = {  # their corners, all turning the same way, in the order in which Abaqus numbers them
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 7, 6, 5],
        [0, 4, 5, 1],
        [1, 5, 6, 2],
        [2, 6, 7, 3],
        [3, 7, 4, 0],
    ],
}
_DENSE = 8  # numbers for each node, up to which a table finds them; a free choice


class MeshError(ValueError):
    """A fault of the file, whose message completes "cannot read FILE: "."""


def damaged(cause: str) -> MeshError:
    return MeshError(f"it is damaged: {cause}; export it again")


def too_many_nodes(cells: str) -> MeshError:
    return MeshError(
        f"its {cells} have more nodes than their type, which is how Gmsh writes some cells of "
        "second order to this format; save the mesh as .msh"
    )


def require_room(cells: int) -> None:
    if cells > MAX_CELLS:
        raise MeshError(f"it makes over {MAX_CELLS:,} cells, the limit; use a coarser mesh")


@dataclass
class Block:
    """Cells of one kind, a row of node numbers each in VTK's order, and the rows of each name."""

    kind: str
    nodes: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    places: np.ndarray | None = None  # among the file's cells, if the kinds are mixed there

    def __post_init__(self) -> None:
        self.kind = self.kind.rstrip("0123456789")
        if self.kind not in _SHAPES:
            raise MeshError(
                f"it has {self.kind} cells, which are not supported; mesh the domain with "
                "triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids"
            )
        self.nodes = np.asarray(self.nodes, dtype=np.int64)
        if self.nodes.ndim != 2 or self.nodes.shape[1] < _SHAPES[self.kind][1]:
            raise damaged(f"its {self.kind} cells lack nodes")

    @property
    def dimension(self) -> int:
        return _SHAPES[self.kind][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : _SHAPES[self.kind][1]]


@dataclass
class Parts:
    points: np.ndarray
    blocks: list[Block]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    ends_among_cells: bool = False  # with no count and no end mark to show that all are there
    ends_within_line: bool = False
    notes: list[str] = field(default_factory=list)  # become warnings, unless they are a `Fact`


class Numbering:
    """From the numbers that a file gives its nodes or cells to their rows, counted from `first`."""

    def __init__(self, numbers: np.ndarray, first: int = 0) -> None:
        order = np.argsort(numbers, kind="stable")
        self._sorted, self._rows, self._table = numbers[order], order + first, None
        if len(order) and self._sorted[0] >= 0 and self._sorted[-1] < _DENSE * len(order):
            self._table = np.full(self._sorted[-1] + 2, -1)
            self._table[self._sorted[::-1]] = self._rows[::-1]

    def find(self, numbers: np.ndarray) -> np.ndarray:
        """The first row with each number, or -1."""
        if self._table is not None:
            return self._table[numbers.clip(-1, len(self._table) - 1)]
        if not len(self._rows):
            return np.full(numbers.shape, -1)
        at = np.searchsorted(self._sorted, numbers).clip(max=len(self._rows) - 1)
        return np.where(self._sorted[at] == numbers, self._rows[at], -1)

    def require(self, numbers: np.ndarray) -> np.ndarray:
        rows = self.find(numbers)
        if (rows < 0).any():
            raise MeshError(
                f"it uses node {numbers[rows < 0][0]} but does not list it; export it again"
            )
        return rows

    def between(self, first: int, last: int, step: int) -> np.ndarray:
        own = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._rows[own][(self._sorted[own] - first) % step == 0]


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    starts = np.flatnonzero(np.r_[len(values) > 0, ranked[1:] != ranked[:-1]])
    return dict(zip(map(int, ranked[starts]), np.split(order, starts)[1:], strict=True))


def distinct(pieces: list[np.ndarray]) -> np.ndarray:
    """Sorted. `np.unique` hashes them, which takes several times as long."""
    rows = np.sort(np.concatenate([np.empty(0, np.int64), *pieces]))
    return rows[np.r_[True, rows[1:] != rows[:-1]][: len(rows)]]


def add_rows(groups: dict[str, np.ndarray], name: str, rows: np.ndarray) -> None:
    groups[name] = distinct([groups[name], rows]) if name in groups else rows


def side_block(corners: np.ndarray, name: str) -> Block:
    kind = {2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]]
    return Block(kind, corners, {name: np.arange(len(corners))})
