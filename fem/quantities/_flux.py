"""The flux through a boundary, from the residual of the equations at its fixed nodes."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from skfem import Basis

from ..mesh._bases import facet_basis
from ..mesh._components import checked_part, dofs_on, is_component
from ..mesh._regions import Region, facets_of
from ._quantity import FluxTests, Held, Quantity


@dataclass(frozen=True)
class Flux(Quantity):
    """What flows out through a boundary with Dirichlet data; in elasticity, the force on it.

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

    def tests(self, basis: Basis, held: Held) -> FluxTests:
        part = checked_part(basis, self.component, self.field)
        own, fixed = facets_of(basis.mesh, self.boundary), held(part)
        if not np.isin(own, fixed).all():
            raise ValueError(
                f"the flux through {self.boundary!r} needs Dirichlet data on all of that boundary; "
                "elsewhere it is just the Neumann data, or zero"
            )
        shares = np.zeros(basis.N)
        shares[dofs_on(basis, own, part)] = 1.0
        others = np.setdiff1d(fixed, own)
        junction = dofs_on(basis, others, part) if len(others) else np.empty(0, int)
        junction = junction[shares[junction] > 0]
        local = np.zeros(basis.element_dofs.shape)
        if len(junction):
            self._share_junction(basis, fixed, np.isin(fixed, own), junction, shares, local)
        local += shares[basis.element_dofs]
        cells = np.flatnonzero(local.any(axis=0))
        return FluxTests(shares, cells, local[:, cells])

    def _share_junction(
        self,
        basis: Basis,
        held: np.ndarray,
        ours: np.ndarray,
        junction: np.ndarray,
        shares: np.ndarray,
        local: np.ndarray,
    ) -> None:
        """Where two held boundaries meet, a node's residual holds flux through both.

        Taking it whole would cost an order. So each facet gets the flux that its own cell's
        gradient gives, and only what is left of the residual is shared, by area.
        """
        surface = facet_basis(basis, held)
        dofs, cells = surface.element_dofs, surface.tind
        x, normal = basis.doflocs[:, dofs], np.asarray(surface.normals)[:, None, :, 0]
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
        np.add.at(local.T, cells, (extent * tests).T)
