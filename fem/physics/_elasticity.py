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
) -> LinearModel:
    """Small displacements of an isotropic solid, in 2-D or 3-D.

    Args:
        young: A coefficient: most often a `LogNormalField`.
        poisson: A number between -1 and 0.5.
        displacement: By boundary: 0, or a value for each component, with None for a free one.
        traction: By boundary, the force per unit of it. A boundary in neither is free.
        body_force: The force per volume, by component.
        plane: "strain" or "stress", in 2-D.
        degree: Of the elements. Degree 1 is much too stiff in bending on coarse meshes.

    The other arguments, and the ways to state these, are those of `LinearModel`.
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
    )


@dataclass(frozen=True)
class _Hooke:
    """Lame's parameters for a modulus of 1."""

    shear: float
    dilation: float

    def form(self, u: Any, v: Any, w: Any) -> np.ndarray:
        strains = 2 * self.shear * ddot(sym_grad(u), sym_grad(v))
        return w["young"] * (strains + self.dilation * div(u) * div(v))
