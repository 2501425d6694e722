"""Gmsh files of formats 2 and 4.1, as text or binary, parametric and partitioned ones included.

meshio keeps one group of an entity and one dimension of a name, fails on entities in none, reads
neither parametric nor partitioned files, and takes memory by the largest node number.
"""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from ._labels import name_by_scikit_fem_arrays
from ._parts import Block, MeshError, Numbering, Parts, add_rows, damaged, rows_by_value
from ._stream import Stream, whole
from ._text import as_text, as_utf8, with_line_feeds

Entity = tuple[int, int]  # dimension and tag
Tags = dict[Entity, list[int]]
_SECTION = re.compile(rb"\s*+\$(\w++)[ \t\r]*+\n")
_LINEAR = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}
_LINEAR |= {"hexahedron": 8, "wedge": 6, "pyramid": 5}
_KINDS = gmsh_to_meshio_type | {20: "triangle9", 22: "triangle12", 24: "triangle15", 39: "quad12"}
_KINDS |= {99: "hexahedron32", 111: "wedge24", 118: "pyramid30", 125: "pyramid21", 137: "tetra16"}
_NODES = {code: _LINEAR.get(kind) or int(re.sub(r"\D", "", kind)) for code, kind in _KINDS.items()}
_TO_VTK = {  # of second order: the corners, and then the nodes on the edges
    11: [*range(8), 9, 8],
    **{code: [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15] for code in (12, 17)},
    **{code: [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11] for code in (13, 18)},
    **{code: [*range(5), 5, 8, 10, 6, 7, 9, 11, 12] for code in (14, 19)},
}


def read_gmsh(path: Path) -> Parts:
    data = as_utf8(path.read_bytes())
    header = re.search(
        rb"\$MeshFormat\s++([\d.]++)\s++([01])\s++([48])[ \t\r]*+\n?(.{4})", data, re.S
    )
    if header is None:
        raise MeshError(_not_gmsh(data))
    version = header[1].decode()
    if version != "4.1" and not version.startswith("2"):
        raise MeshError(f"it is in Gmsh's format {version}; save it in format 4.1 or 2.2")
    order = "" if header[2] == b"0" else ">" if header[4] == b"\0\0\0\1" else "<"
    sections: dict[str, list[Stream]] = {}
    for name, body in _sections(data if order else with_line_feeds(data)):
        sections.setdefault(name, []).append(Stream(body, f"${name}", order))
    size = f"u{int(header[3])}"
    del data, header
    for name in ("Nodes", "Elements"):
        if not {name, f"Parametric{name}"} & set(sections):
            raise MeshError(f"it has no ${name}: it was saved before meshing, or a part is missing")
    names = _physical_names(sections.get("PhysicalNames", []))
    if version == "4.1":
        groups, partitions = _entities(sections, size)
        nodes = [block for body in sections.pop("Nodes", []) for block in _nodes_4(body, size)]
        cells = [b for body in sections.pop("Elements", []) for b in _cells_4(body, size, groups)]
        _require_all_partitions(partitions, [entity for entity, _ in cells])
        blocks = [block for _, block in cells]
    else:
        nodes = [_nodes_2(body) for body in sections.pop("Nodes", [])]
        nodes += [_parametric_nodes_2(body) for body in sections.pop("ParametricNodes", [])]
        blocks = [block for body in sections.pop("Elements", []) for block in _cells_2(body)]
    if not nodes:
        raise MeshError("it has no nodes; mesh the domain before saving it")
    parts = Parts(np.vstack([points for _, points in nodes]), blocks)
    numbering = Numbering(np.concatenate([tags for tags, _ in nodes]))
    for block in blocks:
        block.nodes = numbering.require(block.nodes)
        numbered, block.groups = block.groups, {}
        for tag, rows in numbered.items():
            add_rows(block.groups, names.get((block.dimension, int(tag)), tag), rows)
    name_by_scikit_fem_arrays(parts, dict(_scikit_fem_arrays(sections.get("ElementData", []))))
    return parts


def _not_gmsh(data: bytes) -> str:
    if data.lstrip().startswith(b"("):
        return (
            "it is an ANSYS mesh, not a Gmsh one; meshio writes Gmsh only when given "
            'file_format="gmsh" or "gmsh22"'
        )
    if data.lstrip().startswith(b"$NOD"):
        return "it is in Gmsh's format 1; save it in format 4.1 or 2.2"
    return "it has no whole $MeshFormat section; save it from Gmsh in format 4.1 or 2.2"


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.match(data, position):
        name, mark = start[1].decode(), b"$End" + start[1]
        end = data.find(mark, start.end())
        if end < 0:
            raise MeshError(f"it is cut off: ${name} has no $End{name}; export it again")
        yield name, data[start.end() : end]
        position = end + len(mark)
    if rest := data[position:].strip():
        raise MeshError(f"it is cut off or damaged at {rest[:30]!r}; export it again")


def _physical_names(bodies: list[Stream]) -> dict[Entity, str]:
    text = "".join(as_text(body.data) for body in bodies)
    lines = re.findall(r"^[ \t]*+(\d)[ \t]++(\d{1,18})[ \t]++(.*)", text, re.M)
    names = {(int(d), int(tag)): name.rstrip().removeprefix('"') for d, tag, name in lines}
    return {entity: name.removesuffix('"') for entity, name in names.items() if name.strip('"')}


def _block(code: int, nodes: np.ndarray, places: np.ndarray) -> Block:
    return Block(_KINDS[code], nodes[:, _TO_VTK.get(code, slice(None))], places=places)


def _node_count(code: int) -> int:
    if code not in _NODES:
        raise MeshError(
            f"it has elements of Gmsh's type {code}, which is not supported; save a mesh of first "
            "or second order"
        )
    return _NODES[code]


def _entities(sections: dict[str, list[Stream]], size: str) -> tuple[Tags, Tags]:
    """The groups of each, and its partitions."""
    groups, partitions = {}, {}
    for body in sections.get("Entities", []) + sections.get("PartitionedEntities", []):
        if split := body.place != "$Entities":
            body.skip(1, size)
            body.skip(2 * body.one(size), "i4")  # ghosts
        for dimension, count in enumerate(body.take(4, size).tolist()):
            for _ in range(count):
                tag, parent_dimension = body.one("i4"), dimension
                if split:
                    parent_dimension = int(body.take(2, "i4")[0])
                    partitions[dimension, tag] = body.take(body.one(size), "i4").tolist()
                body.skip(6 if dimension else 3, "f8")  # where it lies
                tags = body.take(body.one(size), "i4").tolist()
                # The border between two partitions bears the groups of the body that it cuts.
                groups[dimension, tag] = tags if parent_dimension == dimension else []
                body.skip(body.one(size) if dimension else 0, "i4")  # what bounds it
    return groups, partitions


def _require_all_partitions(partitions: Tags, meshed: list[Entity]) -> None:
    every = {number for own in partitions.values() for number in own}
    alone = (partitions[entity] for entity in meshed if len(partitions.get(entity, ())) == 1)
    if len({own[0] for own in alone}) == 1 < len(every):
        raise MeshError(
            "it holds one of several partitions; save them in one file "
            "(Mesh.PartitionSplitMeshFiles = 0)"
        )


def _nodes_4(body: Stream, size: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for _ in range(body.take(4, size)[0]):
        dimension, _, parametric = body.take(3, "i4").tolist()
        if not 0 <= dimension <= 3:
            raise damaged(f"$Nodes has an entity of dimension {dimension}")
        count, width = body.one(size), 3 + dimension * bool(parametric)
        yield body.take(count, size), body.take(count * width, "f8").reshape(-1, width)[:, :3]
    body.require_end()


def _cells_4(body: Stream, size: str, groups: Tags) -> Iterator[tuple[Entity, Block]]:
    done = 0
    for _ in range(body.take(4, size)[0]):
        dimension, tag, code = body.take(3, "i4").tolist()
        count, width = body.one(size), 1 + _node_count(code)
        nodes = body.take(count * width, size).reshape(count, width)[:, 1:]
        block, done = _block(code, nodes, np.arange(done, done + count)), done + count
        own = filter(None, map(abs, groups.get((dimension, tag), [])))  # a sign is an orientation
        block.groups = dict.fromkeys(map(str, own), np.arange(count))
        yield (dimension, tag), block
    body.require_end()


def _count(body: Stream) -> int:
    """Format 2 gives it as text, in a binary file too."""
    return Stream(body.line(), body.place).one("i8")


def _nodes_2(body: Stream) -> tuple[np.ndarray, np.ndarray]:
    tags, points = body.table(_count(body), ("i4", 1), ("f8", 3))
    body.require_end()
    return tags[:, 0], points


def _parametric_nodes_2(body: Stream) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [], []
    for _ in range(_count(body)):
        tag, point, entity = body.table(1, ("i4", 1), ("f8", 3), ("i4", 2))
        body.skip(int(entity[0, 0]) % 3, "f8")  # a curve has one parameter, and a surface two
        tags.append(int(tag[0, 0]))
        points.append(point[0].tolist())
    body.require_end()
    return np.array(tags, np.int64), np.reshape(points, (-1, 3))


def _cells_2(body: Stream) -> Iterator[Block]:
    count = _count(body)
    numbers = body.rest("i4")
    rows = np.array(_rows_2(numbers.data, count, bool(body.order))).reshape(-1, 3)
    for code, places in rows_by_value(rows[:, 0]).items():
        _, tags, nodes = rows[places].T
        block = _block(code, numbers[nodes[:, None] + np.arange(_NODES[code])], places)
        physical = np.where(nodes > tags, numbers[tags], 0)
        # Gmsh numbers the borders between partitions from -1 down, in rows with four or more tags.
        physical[(physical < 0) & (nodes - tags > 3)] = 0
        block.groups = {str(tag): own for tag, own in rows_by_value(abs(physical)).items() if tag}
        yield block


def _rows_2(numbers: memoryview, count: int, binary: bool) -> "array[int]":
    """For each element: its type, and where its tags and its nodes begin."""
    rows, at, end = array("q"), 0, len(numbers)
    while at + 3 <= end:
        if binary:
            code, repeats, tags, at = numbers[at], numbers[at + 1], numbers[at + 2], at + 4
        else:
            code, repeats, tags, at = numbers[at + 1], 1, numbers[at + 2], at + 3
        width = tags + _node_count(code)
        if tags < 0 or repeats < 0 or at + repeats * (width + 1) - 1 > end:
            raise damaged("an element in $Elements is not whole")
        for _ in range(repeats):
            rows.extend((code, at, at + tags))
            at += width + 1
        at -= 1
    if at != end or len(rows) != 3 * count:
        raise damaged(f"$Elements has {len(rows) // 3:,} elements, and says that it has {count:,}")
    return rows


def _scikit_fem_arrays(bodies: list[Stream]) -> Iterator[tuple[str, np.ndarray]]:
    for body in (body for body in bodies if b"skfem:" in body.data[:40]):
        if not body.order:  # with numpy 2, meshio writes np.float64(1.0) for 1.0
            body.data = re.sub(rb"np\.\w++\(([^)\s]*+)\)", rb"\1", body.data)
        texts, _, sizes = ([body.line() for _ in range(min(_count(body), 9))] for _ in range(3))
        if not texts or len(sizes) < 3:
            raise damaged("$ElementData has no whole heading")
        values = body.table(Stream(sizes[2], body.place).one("i8"), ("i4", 1), ("f8", 1))[1]
        yield as_text(texts[0]).strip('"'), whole(values[:, 0], body.place)
