"""Medit files, as text (.mesh) or binary (.meshb), of any order; meshio reads only the first."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from ._labels import name_by_labels
from ._parts import Block, MeshError, Parts, damaged, too_many_nodes
from ._stream import Stream
from ._text import as_utf8, doubt_of_last_number, with_line_feeds

_CELLS = {  # by keyword: its code in a binary file, the kind of cell, and its nodes
    "edges": (5, "line", 2),
    "triangles": (6, "triangle", 3),
    "quadrilaterals": (7, "quad", 4),
    "tetrahedra": (8, "tetra", 4),
    "prisms": (9, "wedge", 6),
    "hexahedra": (10, "hexahedron", 8),
    "pyramids": (49, "pyramid", 5),
    "trianglesp2": (24, "triangle", 6),
    "edgesp2": (25, "line", 3),
    "quadrilateralsq2": (27, "quad", 9),
    "tetrahedrap2": (30, "tetra", 10),
    "hexahedraq2": (33, "hexahedron", 27),
    "prismsp2": (86, "wedge", 18),
    "pyramidsp2": (87, "pyramid", 14),
    "trianglesp3": (90, "triangle", 10),
    "edgesp3": (92, "line", 4),
}
_ORDERINGS = {  # our order of the nodes, by the indices with which a file may state its own
    "edgesp2ordering": (127, "0 2 1"),
    "trianglesp2ordering": (129, "200 020 002 110 011 101"),
    "quadrilateralsq2ordering": (131, "00 20 22 02 10 21 12 01 11"),
    "tetrahedrap2ordering": (133, "2000 0200 0020 0002 1100 0110 1010 1001 0101 0011"),
}
_OTHER_CELLS = {"polyhedra": 46, "polygons": 47, "pentahedra": -1}
_KEYWORDS = {3: "dimension", 4: "vertices", 54: "end"}
_KEYWORDS |= {entry[0]: keyword for keyword, entry in (_CELLS | _ORDERINGS).items()}
_KEYWORDS |= {code: keyword for keyword, code in _OTHER_CELLS.items()}
_KEYWORDS |= dict.fromkeys([88, 89, 91, 96, 97, 98, 99, 100, 101, 102, 103], "cellsp4")
_KEYWORDS |= dict.fromkeys([128, 130, 132, *range(134, 141)], "cellsp3ordering")
_UNSUPPORTED = re.compile("|".join([*_OTHER_CELLS, r"(?!.*sol)[a-z]+[pq][2-4](?:ordering)?"]))
_WORD = re.compile(rb'[A-Za-z"](?<!\S.)(?:(?<=")[^"\n]*+"|[A-Za-z]\w++)')


def read_medit(path: Path) -> Parts:
    data = path.read_bytes()
    if binary := data[:4] in (b"\1\0\0\0", b"\0\0\0\1"):
        head = Stream(data, "its heading", "<" if data[0] else ">")
        version = int(head.take(2, "i4")[1])
        sections = _binary_sections(head, "i4" if version < 3 else "i8")
    else:
        data, version = re.sub(rb"#.*", b"", with_line_feeds(as_utf8(data))), 2
        sections = _text_sections(data)
    real, integer = "f4" if version == 1 else "f8", "i8" if version == 4 else "i4"
    dimension, points, last = 0, None, np.empty(0)
    cells: list[tuple[str, np.ndarray, np.ndarray]] = []
    orders = {}
    for keyword, body in sections:
        last = np.empty(0)
        if keyword == "dimension":
            dimension = body.one("i4")
        elif keyword == "vertices":
            if dimension not in (2, 3):
                raise MeshError("it states no Dimension of 2 or 3 before its Vertices")
            points = body.table(body.one(integer), (real, dimension), (integer, 1))[0]
        elif keyword in _CELLS:
            nodes, last = body.table(body.one(integer), (integer, _CELLS[keyword][2]), (integer, 1))
            cells.append((keyword, nodes - 1, last[:, 0]))
        elif keyword in _ORDERINGS:
            orders[keyword.removesuffix("ordering")] = _order(body, _ORDERINGS[keyword][1], integer)
        elif _UNSUPPORTED.fullmatch(keyword):
            raise MeshError(f"{body.place} is not supported; save a mesh of first or second order")
        else:
            continue
        if not binary:
            extra = len(body.rest("f8"))
            if extra and len(last) and extra % len(last) == 0 and extra > len(last):
                raise too_many_nodes(body.place)
            if extra:
                raise damaged(f"{body.place} holds more than it says")
    if points is None:
        raise MeshError("it has no Vertices, so it is no whole Medit mesh; export it again")
    blocks = [
        Block(_CELLS[key][1], nodes[:, orders.get(key, slice(None))]) for key, nodes, _ in cells
    ]
    parts = Parts(points, blocks)
    parts.notes += [] if binary else doubt_of_last_number(data, last)
    if cells:
        name_by_labels(parts, {"medit:ref": np.concatenate([refs for _, _, refs in cells])})
    return parts


def _text_sections(data: bytes) -> Iterator[tuple[str, Stream]]:
    if data.lstrip().startswith(b"MFEM"):
        raise MeshError("it is an MFEM mesh, not a Medit one; save it as VTK")
    for word, following in pairwise(chain(_WORD.finditer(data), [None])):
        assert word is not None
        name = word[0].decode(errors="replace")
        keyword = name.lower().replace("hexaedra", "hexahedra")
        if keyword == "end":
            return
        body = data[word.end() : following.start() if following else None]
        if not following and not body.strip() and not "end".startswith(keyword):
            raise MeshError(f"it is cut off at {name}; export it again")
        yield keyword, Stream(body.removesuffix(b"E") if not following else body, name)


def _binary_sections(file: Stream, offset: str) -> Iterator[tuple[str, Stream]]:
    """Each keyword says where the next begins, so those that are not needed can be passed over."""
    file.place = "its list of keywords"
    while (code := file.one("i4")) != 54:
        end = file.one(offset)
        start = file.skip(end - file.position if end >= file.position else len(file.data), "u1")
        yield (
            _KEYWORDS.get(code, ""),
            Stream(file.data[start:end], f"its keyword {code}", file.order),
        )


def _order(body: Stream, ours: str, integer: str) -> list[int]:
    wanted = ours.split()
    (rows,) = body.table(body.one(integer), (integer, len(wanted[0])))
    stated = ["".join(map(str, row)) for row in rows.tolist()]
    if sorted(stated) != sorted(wanted):
        raise damaged(f"{body.place} does not list each node once")
    return [stated.index(node) for node in wanted]
