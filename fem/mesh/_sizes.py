"""Sizes of the levels of a uniformly refined mesh, without building any."""

from typing import NamedTuple

from skfem import Element, Mesh

# Just above a square of 1,024 cells a side, which takes about 3 GB to prepare.
MAX_UNKNOWNS = 1_100_000
MAX_ENTRIES = 60_000_000  # of all cell matrices together; a free choice, about 0.5 GB a copy


class Entities(NamedTuple):
    vertices: int
    edges: int
    triangles: int
    tetrahedra: int

    @classmethod
    def of(cls, mesh: Mesh) -> "Entities":
        if mesh.dim() == 2:
            return cls(int(mesh.nvertices), mesh.nfacets, mesh.nelements, 0)
        return cls(int(mesh.nvertices), mesh.nedges, mesh.nfacets, mesh.nelements)

    def refined(self) -> "Entities":
        v, e, f, t = self
        return Entities(v + e, 2 * e + 3 * f + t, 4 * f + 8 * t, 8 * t)

    def unknowns(self, element: Element) -> int:
        each = [element.nodal_dofs, element.facet_dofs, element.interior_dofs, 0]
        if self.tetrahedra:
            each = [element.nodal_dofs, element.edge_dofs, *each[1:3]]
        return sum(count * dofs for count, dofs in zip(self, each, strict=True))

    @property
    def cells(self) -> int:
        return self.tetrahedra or self.triangles


def level_sizes(mesh: Mesh, element: Element, levels: int) -> list[Entities]:
    """Refuses a level that is too large, before anything is allocated for it."""
    corner = Entities(3, 3, 1, 0) if mesh.dim() == 2 else Entities(4, 6, 4, 1)
    most_cells = MAX_ENTRIES // corner.unknowns(element) ** 2
    entities, sizes = Entities.of(mesh), []
    for level in range(levels):
        counts = {"unknowns": entities.unknowns(element), "cells of this element": entities.cells}
        for (what, count), limit in zip(counts.items(), (MAX_UNKNOWNS, most_cells), strict=True):
            if count > limit:
                remedy = f"use levels={level} or fewer" if level else "use a coarser mesh"
                raise ValueError(
                    f"levels={levels} is too many: level {level} would have {count:,} {what}, "
                    f"and the limit is {limit:,}; {remedy}"
                )
        sizes.append(entities)
        entities = entities.refined()
    return sizes
