"""Gmsh files: meshio reads the nodes and elements, and the physical groups are read here.

meshio keeps one group of an entity and one dimension of a name, and fails on entities in none.
"""

import re
import struct
from collections.abc import Callable
from pathlib import Path

import meshio

from ._meshio import blocks_of, read_copy
from ._parts import MeshError, Parts, add_rows, rows_by_value
from ._text import as_bytes, as_text, as_utf8

Entity = tuple[int, int]  # dimension and tag
_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


def read_gmsh(path: Path) -> Parts:
    data = as_utf8(path.read_bytes())
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])", data)
    if header is None:
        raise MeshError(_not_gmsh(data))
    version, binary = header[1].decode(), header[2] == b"1"
    if version != "4.1" and not version.startswith("2"):
        raise MeshError(f"it is in Gmsh's format {version}; save it in format 4.1 or 2.2")
    sections = _sections(data if binary else as_bytes(re.sub(r"\n\s*\n", "\n", as_text(data))))
    bodies = dict(sections)
    _require_sections(bodies)
    source = read_copy(meshio.gmsh.read, b"".join(map(_for_meshio, sections)))
    names = _physical_names(bodies.get("PhysicalNames", b""))
    entities = None
    if version == "4.1" and "Entities" in bodies:
        entities = _entity_groups(_numbers(bodies["Entities"], binary, int(header[3])))
    parts = blocks_of(source)
    tags = source.cell_data.get("gmsh:geometrical" if version == "4.1" else "gmsh:physical", [])
    for block, values in zip(parts.blocks, tags, strict=False):
        for tag, rows in rows_by_value(values).items():
            groups = (entities or {}).get((block.dimension, tag), []) if version == "4.1" else [tag]
            for group in filter(None, map(abs, groups)):  # a sign is an orientation; 0 is no group
                add_rows(block.groups, names.get((block.dimension, group), str(group)), rows)
    return parts


def _not_gmsh(data: bytes) -> str:
    if data.lstrip().startswith(b"("):
        return (
            "it is an ANSYS mesh, not a Gmsh one; meshio writes Gmsh only when given "
            'file_format="gmsh" or "gmsh22"'
        )
    return "it has no whole $MeshFormat section; save it from Gmsh in format 4.1 or 2.2"


def _sections(data: bytes) -> list[tuple[str, bytes]]:
    sections, position = [], 0
    while start := _SECTION.match(data, position):
        name, mark = start[1].decode(), b"$End" + start[1]
        end = data.find(mark, start.end())
        if end < 0:
            raise MeshError(f"it is cut off: ${name} has no $End{name}; export it again")
        sections.append((name, data[start.end() : end]))
        position = end + len(mark)
    if rest := data[position:].strip():
        raise MeshError(f"it is cut off or damaged at {rest[:30]!r}; export it again")
    return sections


def _require_sections(bodies: dict[str, bytes]) -> None:
    if "PartitionedEntities" in bodies:
        raise MeshError("it is partitioned; save it from Gmsh without partitions")
    for name in ("Nodes", "Elements"):
        if name not in bodies:
            raise MeshError(f"it has no ${name}: it is cut off, or was saved before meshing")


def _for_meshio(section: tuple[str, bytes]) -> bytes:
    name, body = section
    holds_names = name == "ElementData" and b"skfem:" in body[:40]
    if name in ("MeshFormat", "Nodes", "Elements") or holds_names:
        return f"${name}\n".encode() + body + f"$End{name}\n".encode()
    return b""


def _physical_names(body: bytes) -> dict[Entity, str]:
    lines = re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', as_text(body), re.M)
    return {(int(dimension), int(tag)): name for dimension, tag, name in lines if name}


def _numbers(body: bytes, binary: bool, count_bytes: int) -> Callable[[str, int], list[int]]:
    """A function that takes the next numbers: "i" integers, "n" counts, or "d" reals, unread."""
    words, position = body.split(), 0

    def take(kind: str, count: int) -> list[int]:
        nonlocal position
        layout = f"={count}{kind.replace('n', 'Q' if count_bytes == 8 else 'I')}"
        start, position = position, position + (struct.calcsize(layout) if binary else count)
        if kind == "d":
            return []
        if binary:
            return list(struct.unpack(layout, body[start:position]))
        return [int(words[k]) for k in range(start, position)]

    return take


def _entity_groups(take: Callable[[str, int], list[int]]) -> dict[Entity, list[int]]:
    groups = {}
    for dimension, count in enumerate(take("n", 4)):
        for _ in range(count):
            (tag,) = take("i", 1)
            take("d", 6 if dimension else 3)  # where it lies
            groups[dimension, tag] = take("i", take("n", 1)[0])
            if dimension:
                take("i", take("n", 1)[0])  # what bounds it
    return groups
