"""Linear elasticity with a random Young's modulus."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import ElementVector, Mesh
from skfem.helpers import ddot, div, sym_grad

from mlsus.checks import one_of

from .._checks import finite
from ..fields._coefficients import Positive
from ..mesh._hierarchy import simplices
from ..mesh._regions import Region
from ..models._linear_model import LinearModel, lagrange


def elasticity(
    mesh: Mesh,
    *,
    young: Any,
    poisson: float,
    displacement: Mapping[Region, Any],
    traction: Mapping[Region, Any] | None = None,
    body_force: Any = None,
    plane: str = "strain",
    quantity: Any,
    above: float | None = None,
    below: float | None = None,
    levels: int,
    degree: int = 2,
    fit_mesh: bool = True,
) -> LinearModel:
    """Small displacements of an isotropic solid, in 2-D or 3-D.

    See `LinearModel` for the arguments not listed here, and for the ways to state these.

    Args:
        young: Young's modulus, a coefficient: most often a `LogNormalField`.
        poisson: Poisson's ratio, a number between -1 and 0.5.
        displacement: By boundary: 0, or a value for each component, with None for a free one.
        traction: By boundary, the force per unit of it. A boundary in neither is free.
        body_force: The force per volume, by component.
        plane: "strain" or "stress", in 2-D.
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
    mesh, nu = simplices(mesh), finite("poisson", poisson)
    if not -1 < nu < 0.5:
        raise ValueError(f"poisson must lie between -1 and 0.5, not {poisson!r}")
    thin = one_of("plane", plane, ("strain", "stress")) == "stress"
    if thin and mesh.dim() == 3:
        raise ValueError("plane='stress' needs a mesh in 2-D")
    return LinearModel(
        mesh,
        ElementVector(lagrange(mesh, degree)),
        coefficients={"young": Positive(young)},
        stiffness=_Hooke(1 / (2 + 2 * nu), nu / (1 + nu) / (1 - (1 if thin else 2) * nu)).form,
        source=body_force,
        dirichlet=displacement,
        neumann=traction,
        quantity=quantity,
        above=above,
        below=below,
        levels=levels,
        unknown="displacement",
        fit_mesh=fit_mesh,
    )


@dataclass(frozen=True)
class _Hooke:
    """Lame's parameters for a modulus of 1."""

    shear: float
    dilation: float

    def form(self, u: Any, v: Any, w: Any) -> np.ndarray:
        strains = 2 * self.shear * ddot(sym_grad(u), sym_grad(v))
        return w["young"] * (strains + self.dilation * div(u) * div(v))
