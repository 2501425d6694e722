"""What a mesh file holds, whatever its format, before it becomes a scikit-fem mesh."""

from dataclasses import dataclass, field

import numpy as np

_SHAPES = {  # the dimension, and the corners, which every format lists first
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
}


class MeshError(ValueError):
    """A fault of the file, whose message completes "cannot read FILE: "."""


@dataclass
class Block:
    """Cells of one kind, a row of node numbers each, and the rows that bear each name."""

    kind: str
    nodes: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kind = self.kind.rstrip("0123456789")
        if self.kind not in _SHAPES:
            raise MeshError(
                f"it has {self.kind} cells, and only triangles, quadrilaterals and tetrahedra "
                "can be used; mesh the domain with those"
            )
        self.nodes = np.asarray(self.nodes, dtype=np.int64)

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
    notes: list[str] = field(default_factory=list)  # become warnings


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts)[1:], strict=True))


def add_rows(groups: dict[str, np.ndarray], name: str, rows: np.ndarray) -> None:
    groups[name] = np.union1d(groups[name], rows) if name in groups else rows
