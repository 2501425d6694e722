"""Sizes and costs of the levels of a uniformly refined mesh, without building any."""

from typing import NamedTuple

from skfem import Element, Mesh

MAX_UNKNOWNS = {2: 1_100_000, 3: 50_000}  # by the dimension of the mesh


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


def solve_time(unknowns: int, inputs: int, dimension: int) -> float:
    """A sample's time, in units of what each unknown costs in field, assembly and small fronts.

    The last term is the arithmetic of the large fronts. The constants are fitted to timings.
    """
    large_fronts = 0.042 * unknowns**1.5 if dimension == 2 else 0.03 * unknowns**2
    return 0.085 * inputs + unknowns + large_fronts
