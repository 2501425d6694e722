"""The flux through a boundary, from the residual of the equations at its fixed nodes."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from skfem import Basis

from ..mesh._bases import facet_basis
from ..mesh._components import checked_part, dofs_on, fields_of, is_component
from ..mesh._regions import Region, facets_of
from ..mesh.elements._kinds import is_nodal, local_points
from ._quantity import Boundaries, FluxTests, Quantity


@dataclass(frozen=True)
class Flux(Quantity):
    """What flows out through a boundary with Dirichlet data or a boundary form.

    In elasticity it is the force on that boundary.

    Args:
        boundary: A name, or a predicate on coordinates.
        component: Which one, if the unknown is a vector.
        field: Which one, from 0, if the element is a product of several.

    Example:
        >>> seepage = fem.Flux("tailwater")
        >>> vertical_reaction = fem.Flux("support", component=1)
    """

    boundary: Region
    component: int | None = None
    _: KW_ONLY
    field: int | None = None
    needs_forms = True

    def tests(self, basis: Basis, boundaries: Boundaries) -> FluxTests:
        part = checked_part(basis, self.component, self.field)
        element = fields_of(basis.elem)[part.field or 0]
        stated, fixed = facets_of(basis.mesh, self.boundary), boundaries.held(part)
        own, robin = np.intersect1d(stated, fixed), np.setdiff1d(stated, fixed)
        if not np.isin(robin, boundaries.with_forms()).all():
            raise ValueError(
                f"the flux through {self.boundary!r} needs Dirichlet data or a boundary form on "
                "all of that boundary; elsewhere it is just the Neumann data, or zero"
            )
        if not is_nodal(element):
            raise ValueError(
                "a Flux needs an element whose degrees of freedom are all values at points, as a "
                "Lagrange element's are; compute it in a function of the solution"
            )
        shares = np.zeros(basis.N)
        if len(own):
            shares[dofs_on(basis, own, part)] = 1.0
        others = np.setdiff1d(fixed, own)
        junction = dofs_on(basis, others, part) if len(others) else np.empty(0, int)
        junction = junction[shares[junction] > 0]
        cells = np.flatnonzero((shares != 0)[basis.element_dofs].any(axis=0))
        local = np.zeros((basis.Nbfun, len(cells)))
        if len(junction):
            near, more = self._share_junction(basis, fixed, np.isin(fixed, own), junction, shares)
            used = more.any(axis=0)
            np.add.at(local.T, np.searchsorted(cells, near[used]), more.T[used])
        local += shares[basis.element_dofs[:, cells]]
        surfaces = ((robin, -1.0 * is_component(basis, *part)),) if len(robin) else ()
        return FluxTests(shares, cells, local, surfaces)

    def _share_junction(
        self,
        basis: Basis,
        held: np.ndarray,
        ours: np.ndarray,
        junction: np.ndarray,
        shares: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where two held boundaries meet, a node's residual holds flux through both.

        Taking it whole would cost an order. So each facet gets the flux that its own cell's
        gradient gives, and only what is left of the residual is shared, by area.
        That changes `shares`; it returns some cells, and what their tests have beside those.
        """
        surface = facet_basis(basis, held)
        dofs, cells = surface.element_dofs, surface.tind
        x, normal = (
            basis.mapping.F(local_points(basis.elem), cells).swapaxes(1, 2),
            np.asarray(surface.normals)[:, None, :, 0],
        )
        height = ((x - np.asarray(surface.global_coordinates())[:, None, :, 0]) * normal).sum(0)
        touches = np.isin(dofs, junction) & (height > 0.25 * height.min(axis=0))
        area = touches * (surface.dx.sum(axis=1) + np.finfo(float).tiny)  # none on an axis
        total = np.bincount(dofs.ravel(), area.ravel(), basis.N)
        shares[junction] = (
            np.bincount(dofs.ravel(), (area * ours).ravel())[junction] / total[junction]
        )
        part = checked_part(basis, self.component, self.field)
        shapes = np.array([part.of(shape) for shape in surface.basis])
        extent = (touches * (ours - shares[dofs]) * (shapes * surface.dx).sum(axis=-1)).sum(axis=0)
        # Tested with the height over a facet, a cell's form gives its volume times the normal flux.
        tests = height * is_component(basis, *part)[dofs] / basis.dx[cells].sum(axis=1)
        return cells, extent * tests
