"""Sizes of levels, and whether they fit, without building any."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from skfem import Element, Mesh

from ._entities import with_entities

# Just above a square of 1,024 cells a side, which takes about 3 GB to prepare.
MAX_UNKNOWNS = 1_100_000
MAX_ENTRIES = 60_000_000  # of all cell matrices together; a free choice, about 0.5 GB a copy
# At the peak of a level's set-up; fitted to measurements in 3-D.
_BYTES_A_CELL, _BYTES_AN_ENTRY = 600, 30


class Entities(NamedTuple):
    vertices: int
    edges: int
    triangles: int  # or quadrilaterals
    tetrahedra: int  # or hexahedra
    are_boxes: bool = False

    @classmethod
    def of(cls, mesh: Mesh) -> "Entities":
        with_entities(mesh)
        vertices, are_boxes = int(mesh.nvertices), len(mesh.t) > mesh.dim() + 1
        if mesh.dim() == 1:
            return cls(vertices, mesh.nelements, 0, 0)
        if mesh.dim() == 2:
            return cls(vertices, mesh.nfacets, mesh.nelements, 0, are_boxes)
        return cls(vertices, mesh.nedges, mesh.nfacets, mesh.nelements, are_boxes)

    @classmethod
    def of_box(cls, counts: tuple[int, ...]) -> "Entities":
        """Of a grid whose squares are cut in two, or its cubes in six."""
        vertices, boxes = math.prod(count + 1 for count in counts), math.prod(counts)
        if len(counts) == 2:
            return cls(vertices, vertices + 2 * boxes - 1, 2 * boxes, 0)
        triangles = 12 * boxes + 2 * sum(boxes // count for count in counts)
        return cls(vertices, vertices + triangles - 6 * boxes - 1, triangles, 6 * boxes)

    def refined(self) -> "Entities":
        v, e, f, t, are_boxes = self
        if are_boxes:
            return Entities(v + e + f + t, 2 * e + 4 * f + 6 * t, 4 * f + 12 * t, 8 * t, True)
        return Entities(v + e, 2 * e + 3 * f + t, 4 * f + 8 * t, 8 * t)

    def unknowns(self, element: Element) -> int:
        each = [element.nodal_dofs, element.facet_dofs, element.interior_dofs, 0]
        if self.tetrahedra:
            each = [element.nodal_dofs, element.edge_dofs, *each[1:3]]
        elif not self.triangles:
            each = [element.nodal_dofs, element.interior_dofs, 0, 0]
        return sum(count * dofs for count, dofs in zip(self[:4], each, strict=True))

    @property
    def cells(self) -> int:
        return self.tetrahedra or self.triangles or self.edges


def level_sizes(known: list[Entities], element: Element, levels: int) -> list[Entities]:
    """The `known` levels, and finer ones that halve the last.

    Refuses a hierarchy that is too large, before anything is allocated for it.
    """
    sizes: list[Entities] = []
    for level in range(levels):
        sizes.append(known[level] if level < len(known) else sizes[-1].refined())
        if excess := too_large(sizes, element):
            if level < len(known):
                raise ValueError(f"the mesh of level {level} {excess}; use a coarser mesh")
            raise ValueError(
                f"levels={levels} is too many: level {level} {excess}; use levels={level} or fewer"
            )
    return sizes


def too_large(sizes: list[Entities], element: Element) -> str | None:
    """What is wrong with the last of the levels, as the end of a sentence."""
    shape = element.refdom
    cell = [
        (2, 1, 0, 0),
        (shape.nnodes, shape.nfacets, 1, 0),
        (shape.nnodes, shape.nedges, shape.nfacets, 1),
    ]
    entries = Entities(*cell[shape.dim() - 1]).unknowns(element) ** 2
    counts = {"unknowns": sizes[-1].unknowns(element), "cells of this element": sizes[-1].cells}
    limits = MAX_UNKNOWNS, MAX_ENTRIES // entries
    for (what, count), limit in zip(counts.items(), limits, strict=True):
        if count > limit:
            return f"would have {count:,} {what}, and the limit is {limit:,}"
    needed = sum(size.cells for size in sizes) * (_BYTES_A_CELL + _BYTES_AN_ENTRY * entries)
    if needed > (memory := machine_memory()):
        return f"would need about {needed / 1e9:.1f} GB, and this machine has {memory / 1e9:.1f} GB"
    return None


@cache
def machine_memory() -> float:
    """In bytes; less in a container. All of it and not what is free, so that runs repeat."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)
