"""Each cell's share of the error in the quantity: its residual, weighted with the adjoint's.

A residual is measured by the jumps of the flux across a cell's facets (Kelly and others, 1983). The
flux is whatever the forms multiply the test function's gradient by, so any forms will do.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams

from ...equations._layers import layer_of
from ...equations._space import Space
from ...equations._system import local_form
from ...mesh._bases import circumference, in_parts
from ...mesh._components import count_components, is_component
from ...mesh._lookup import locate
from ...mesh._regions import facets_of
from ...mesh.curved._curves import curves_of, normals
from ...mesh.curved._following import surfaces_of
from ...mesh.curved._surfaces import distances

# Kelly's scale: h / 24 times the squared jump is the energy of the error, exactly so in 1-D.
_JUMP_SCALE = 1 / 24
# Variance v in a logarithm that the cells cannot resolve acts through their arithmetic mean,
# exp(v / 2), where the true bulk value in 3-D is exp(v / 6).
_FIELD_SCALE = 1 / 3
# For a quantity that is no sum, the error in energy counts so much beside it. A free choice.
_BY_ENERGY = 0.5
_NOISE = 1e-7  # relative: what an exact solution shows, from rounding and iteration


class Shares(NamedTuple):
    """By cell: the error that falls at the element's order, and that of the fields' detail."""

    residual: np.ndarray
    detail: np.ndarray


class _Flux(NamedTuple):
    at_corners: np.ndarray  # component, axis, cell, and corner; one corner for all if constant
    energy: np.ndarray  # per volume
    stiffness: np.ndarray  # the flux of a unit gradient


class Indicators:
    def __init__(self, space: Space) -> None:
        self._space, self._mesh = space, space.basis.mesh
        mesh, element, corners = self._mesh, space.problem.element, len(space.basis.mesh.t)
        self._components, self._degree = count_components(element), element.maxdeg
        # The centroid; or for a linear flux, points halfway from there to the corners.
        shares = np.full((corners, 1), 1 / corners)
        shares = shares if self._degree == 1 else (shares + np.eye(corners)) / 2
        self._points, self._to_corners = (
            shares[1:],
            np.linalg.pinv(shares) if self._degree > 1 else np.eye(1),
        )
        self._plain_volumes = abs(mesh.mapping().detA) / (2 if corners == 3 else 6)
        self._weights = np.ravel(
            circumference(space.basis, shares[1:].mean(1, keepdims=True), None)
        )
        across = normals(mesh.p[:, mesh.facets]) / (corners - 2)
        self._areas = np.linalg.norm(across, axis=0)
        self._normals = across / self._areas
        self._sides = []  # of each cell: the facet, its corners' places in the cell, its direction
        centres = mesh.p[:, mesh.t].mean(axis=1)
        for facets in mesh.t2f:
            outward = mesh.p[:, mesh.facets[0, facets]] - centres
            places = [
                (mesh.t == v).argmax(axis=0) for v in mesh.facets[:, facets] if self._degree > 1
            ]
            self._sides.append((facets, places, np.sign((outward * across[:, facets]).sum(axis=0))))
        self._outer = mesh.f2t[1] < 0
        self._held = np.zeros((self._components, mesh.nfacets), bool)
        for condition in space.problem.dirichlet:
            assert condition.boundary is not None
            self._held[condition.component or 0, facets_of(mesh, condition.boundary)] = True

    def of(self, values: np.ndarray, u: np.ndarray, adjoint: np.ndarray, roughness: Any) -> Shares:
        """For one sample. Without an adjoint, the error is that in the solution's energy."""
        if self._space.flux is not None:
            adjoint = adjoint + self._space.flux.shares
        first = self._flux(values, u, is_adjoint=False)
        errors = self._energy_errors(first, self._boundary_loads(values))
        errors *= errors.sum() > _NOISE**2 * abs(first.energy) @ self._plain_volumes
        second, others = first, errors
        # The adjoint of the last step in time is a thin layer, and says nothing of the others.
        problem = self._space.problem
        if np.ptp(adjoint) > _NOISE * abs(adjoint).max() and problem.time is None:
            second = self._flux(values, adjoint, is_adjoint=True)
            others = self._energy_errors(second, 0.0)
        density = np.sqrt(abs(first.energy * second.energy))
        residual = np.sqrt(errors * others) + density * self._slivers
        if problem.is_gauged and errors.any():  # a largest stress may move elsewhere
            residual += _BY_ENERGY * residual.sum() * errors / errors.sum()
        detail = _FIELD_SCALE * density * self._plain_volumes * roughness
        return Shares(residual * self._weights, detail * self._weights)

    def _flux(self, values: np.ndarray, dofs: np.ndarray, is_adjoint: bool) -> _Flux:
        problem, mesh, count = self._space.problem, self._mesh, self._points.shape[1]
        fluxes = np.empty((self._components, mesh.dim(), mesh.nelements, count))
        energy, stiffness = np.zeros(mesh.nelements), np.zeros(mesh.nelements)
        form = problem.stiffness.form
        for own, basis in in_parts(self._space.basis, quadrature=(self._points, np.ones(count))):
            given = problem.coefficients.given(basis, values) | layer_of(problem.stiffness, basis)
            w = FormExtraParams(basis.default_parameters() | given)
            u = _at_points(basis, dofs)
            for k, axis in np.ndindex(fluxes.shape[:2]):
                unit = _unit_gradient(u, k, axis)
                flux = form(unit, u, w) if is_adjoint else form(u, unit, w)
                energy[own] += (flux * u.grad[(k, axis)[4 - u.grad.ndim :]]).mean(axis=1)
                for load in () if is_adjoint else problem.loads:
                    flux = flux - load.form(unit, w)
                fluxes[k, axis, own] = flux @ self._to_corners
                stiffness[own] = np.maximum(stiffness[own], abs(form(unit, unit, w)).mean(axis=1))
        return _Flux(fluxes, energy, stiffness)

    def _boundary_loads(self, values: np.ndarray) -> np.ndarray:
        """Their mean on each facet, by component."""
        space, loads = self._space, np.zeros(self._held.shape)
        for form, surface in space.loads[len(space.problem.loads) :]:
            local, areas = local_form(space, form, surface, values), surface.dx.sum(axis=1)
            for k in range(self._components):
                own = is_component(space.basis, k)[surface.element_dofs]
                loads[k, surface.find] += (local * own).sum(axis=0) / np.maximum(areas, 1e-300)
        return loads

    def _energy_errors(self, flux: _Flux, loads: Any) -> np.ndarray:
        mesh, cells = self._mesh, np.arange(self._mesh.nelements)
        jumps = np.zeros((1 if self._degree == 1 else mesh.dim(), *self._held.shape)) - loads
        for facets, places, signs in self._sides:
            across = np.einsum("kacq,ac->kcq", flux.at_corners, self._normals[:, facets] * signs)
            for corner, k in np.ndindex(jumps.shape[:2]):
                own = across[k, cells, places[corner]] if places else across[k, :, 0]
                jumps[corner, k] += np.bincount(facets, own, mesh.nfacets)
        # On the outside the normal and the load are known only on average. An inner jump is shared.
        squares = np.where(self._outer, 2 * jumps.mean(axis=0) ** 2, (jumps**2).mean(axis=0))
        squares = (squares * ~self._held).sum(axis=0) * self._areas
        squares /= (
            np.maximum(flux.stiffness[mesh.f2t.max(axis=0)], flux.stiffness[mesh.f2t[0]]) + 1e-300
        )
        sizes = self._areas[mesh.t2f].max(axis=0) ** (1 / (mesh.dim() - 1))
        return np.asarray(_JUMP_SCALE / self._degree**2 * sizes * squares[mesh.t2f].sum(axis=0))

    @cached_property
    def _slivers(self) -> Any:
        """The volume between each cell and the curves that it stands for."""
        mesh, dimension = self._mesh, self._mesh.dim()
        if (curves := curves_of(mesh)) is None:
            return 0.0
        gaps = np.zeros(mesh.nfacets)
        if mesh.affine:
            rises = abs((curves.of(mesh.facets).sum(axis=1) * self._normals).sum(axis=0))
            gaps = rises * (2 / 3 if dimension == 2 else 1 / 3)
        for surface in () if mesh.affine else surfaces_of(mesh, curves):
            own = locate(surface.facets, mesh.facets)
            # Where a parabola through the nodes is furthest from the surface.
            x = mesh.mapping().G(
                np.full((dimension - 1, 1), 0.15 if dimension == 2 else 1 / 3), own
            )
            sizes = self._areas[own] ** (1 / (dimension - 1))
            gaps[own] = distances(surface.function, x.swapaxes(1, 2), sizes) / 2
        return (gaps * self._areas)[mesh.t2f].sum(axis=0)


def _at_points(basis: Any, dofs: np.ndarray) -> DiscreteField:
    """`basis.interpolate`, which would take time in proportion to the whole mesh."""
    terms = list(zip(dofs[basis.element_dofs][..., None], basis.basis, strict=True))
    value = sum(weights * np.asarray(shape[0]) for weights, shape in terms)
    return DiscreteField(value, sum(weights * shape[0].grad for weights, shape in terms))


def _unit_gradient(like: DiscreteField, component: int, axis: int) -> DiscreteField:
    unit = np.zeros((*like.grad.shape[:-2], 1, 1))
    unit[(component, axis)[4 - unit.ndim :]] = 1
    return DiscreteField(np.broadcast_to(0.0, like.shape), np.broadcast_to(unit, like.grad.shape))
