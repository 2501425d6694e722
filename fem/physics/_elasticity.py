"""Linear elasticity with a random Young's modulus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from skfem import Basis, ElementVector, Mesh
from skfem.helpers import ddot, div, sym_grad

from mlsus.checks import one_of

from .._checks import finite
from ..equations._layers import ByLayer, LayeredForm
from ..fields._coefficients import Positive
from ..mesh._bases import axis_tolerance
from ..mesh._hierarchy import stated_meshes
from ..mesh._notes import is_axisymmetric
from ..mesh._regions import Region
from ..mesh.elements._kinds import lagrange
from ..models.kinds._linear_model import LinearModel
from ..quantities._quantity import as_quantity
from ..quantities._stress import Stress


def elasticity(
    mesh: Mesh | Sequence[Mesh],
    *,
    young: Any,
    poisson: float | Mapping[str, float],
    displacement: Mapping[Region, Any],
    traction: Mapping[Region, Any] | None = None,
    body_force: Any = None,
    plane: str = "strain",
    quantity: Any,
    above: Any = None,
    below: Any = None,
    levels: int | None = None,
    refinement: str = "uniform",
    axisymmetric: bool | None = None,
    degree: int = 2,
    fit_mesh: bool = True,
) -> LinearModel:
    """Small displacements of an isotropic solid, in 2-D, in 3-D or around an axis.

    See `LinearModel` for the arguments not listed here, and for the ways to state these.

    Args:
        young: Young's modulus, a coefficient: most often a `LogNormalField`.
        poisson: Poisson's ratio, a number between -1 and 0.5, or a dict of those by subdomain.
        displacement: By boundary: 0, or a value for each component, with None for a free one.
        traction: By boundary, the force per unit of it. A boundary in neither is free.
        body_force: The force per volume, by component.
        plane: "strain" or "stress", in 2-D.
        axisymmetric: Whether the mesh is the section of a body of revolution; by default, whether
            its file has such elements. The components are then radial and axial, and points on
            the axis are held to it.
        degree: Of the elements. Degree 1 is much too stiff in bending on coarse meshes.

    Returns:
        A `LinearModel`, for any estimator of `mlsus`.

    Example:
        >>> model = fem.elasticity(
        ...     skfem.MeshTri().with_defaults(),
        ...     young=stats.lognorm(0.1, scale=200.0),
        ...     poisson=0.3,
        ...     plane="stress",
        ...     displacement={"left": (0, None), "bottom": (None, 0)},
        ...     traction={"right": (2.0, 0.0)},
        ...     quantity=fem.PointValue((1.0, 0.5), component=0),
        ...     above=0.015,
        ...     levels=2,
        ... )
        >>> round(model.solve([0.0], level=0).quantity, 6)  # stress / modulus
        0.01
    """
    meshes = stated_meshes(mesh)
    if meshes[0].dim() == 1:
        raise ValueError("elasticity needs a mesh in 2-D or 3-D; state a bar by fem.LinearModel")
    thin = one_of("plane", plane, ("strain", "stress")) == "stress"
    if thin and meshes[0].dim() == 3:
        raise ValueError("plane='stress' needs a mesh in 2-D")
    axisymmetric = is_axisymmetric(meshes, axisymmetric)
    if axisymmetric:
        if thin:
            raise ValueError("an axisymmetric body is not in plane stress; leave `plane` out")
        displacement = _held_on_axis(meshes[0], displacement)
    layers = ByLayer("poisson", poisson, partial(_lame, thin))
    law = _LayeredHooke(layers, thin, axisymmetric)
    quantity = as_quantity(quantity).mapped(
        lambda part: replace(part, _law=law) if isinstance(part, Stress) else part
    )
    return LinearModel(
        meshes,
        ElementVector(lagrange(meshes[0], degree)),
        coefficients={"young": Positive(young)},
        stiffness=LayeredForm(law.form, layers),
        source=body_force,
        dirichlet=displacement,
        neumann=traction,
        quantity=quantity,
        above=above,
        below=below,
        levels=levels,
        refinement=refinement,
        axisymmetric=axisymmetric,
        unknown="displacement",
        fit_mesh=fit_mesh,
    )


@dataclass(frozen=True)
class _Hooke:
    """Lame's parameters for a modulus of 1: numbers, or arrays by cell."""

    shear: Any
    dilation: Any
    axisymmetric: bool = False

    def form(self, u: Any, v: Any, w: Any) -> np.ndarray:
        strains = 2 * self.shear * ddot(sym_grad(u), sym_grad(v))
        if not self.axisymmetric:
            return w["young"] * (strains + self.dilation * div(u) * div(v))
        hoop_u, hoop_v = u[0] / w.x[0], v[0] / w.x[0]
        volumes = self.dilation * (div(u) + hoop_u) * (div(v) + hoop_v)
        return w["young"] * (strains + 2 * self.shear * hoop_u * hoop_v + volumes)


def _lame(thin: bool, name: str, poisson: Any) -> tuple[float, float]:
    if not -1 < (nu := finite(name, poisson)) < 0.5:
        raise ValueError(f"{name} must lie between -1 and 0.5, not {poisson!r}")
    return 1 / (2 + 2 * nu), nu / (1 + nu) / (1 - (1 if thin else 2) * nu)


@dataclass(frozen=True)
class _LayeredHooke:
    layers: ByLayer
    thin: bool
    axisymmetric: bool

    def form(self, u: Any, v: Any, w: Any) -> np.ndarray:
        shear, dilation = np.asarray(w["layer"])
        return _Hooke(shear, dilation, self.axisymmetric).form(u, v, w)

    def stresses(self, basis: Basis, local: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """For a modulus of 1: by component, shape function, cell and point."""
        shapes = [basis.elem.gbasis(basis.mapping, local, k, cells)[0] for k in range(basis.Nbfun)]
        slopes, dimension = np.stack([shape.grad for shape in shapes], axis=2), basis.mesh.dim()
        strain = np.zeros((3, 3, *slopes.shape[2:]))
        strain[:dimension, :dimension] = (slopes + slopes.swapaxes(0, 1)) / 2
        if self.axisymmetric:  # on the axis, u / r is du / dr
            radius = basis.mapping.F(local, cells)[0]
            on_axis = radius <= axis_tolerance(basis.mesh)
            outward = np.array([np.asarray(shape)[0] for shape in shapes])
            strain[2, 2] = np.where(on_axis, strain[0, 0], outward / np.where(on_axis, 1, radius))
        shear, dilation = self.layers.on(basis.mesh, cells)
        stress = 2 * shear * strain[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        stress[: 2 if self.thin else 3] += dilation * np.trace(strain)
        return stress


@dataclass(frozen=True)
class _OnAxis:
    tolerance: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(x[0] <= self.tolerance)


def _held_on_axis(mesh: Mesh, displacement: Any) -> Any:
    """A point on the axis of a solid cannot leave it."""
    axis = _OnAxis(axis_tolerance(mesh))
    if not isinstance(displacement, Mapping) or not axis(mesh.p[:, mesh.facets]).all(0).any():
        return displacement
    return {**displacement, axis: (0.0, None)} if displacement else displacement
