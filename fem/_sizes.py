"""Sizes and costs of the levels of a uniformly refined mesh, without building any."""

from typing import NamedTuple

from skfem import Element, Mesh

MAX_UNKNOWNS = 1_100_000
MAX_ENTRIES = 60_000_000  # of all cell matrices together
MOST_FACTORISED = 50_000  # unknowns in 3-D; beyond them the fronts outgrow the memory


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


# Times of a sample, in units of what each unknown costs the fast solver in field, assembly and
# small fronts. The constants are fitted to timings.


def lane_time(unknowns: int, components: int, dimension: int) -> float:
    """The last term is the arithmetic of the large fronts."""
    if dimension == 2:
        return unknowns + 0.042 * (components * unknowns) ** 1.5
    return unknowns + 0.008 * components * unknowns**2


def multigrid_time(unknowns: int, components: int) -> float:
    return 1500.0 * components * unknowns


def plain_time(unknowns: int, dimension: int) -> float:
    """Of assembly by scikit-fem and a sparse LU, with their overhead in Python."""
    return 60_000 + 300 * unknowns + 15 * lane_time(unknowns, 1, dimension)


def field_time(inputs: int, multiply_adds: int) -> float:
    """Drawing the inputs counts too: on coarse levels it takes longer than the solve."""
    return 1.0 * inputs + 0.004 * multiply_adds
