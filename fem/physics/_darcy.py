"""Darcy flow through a random medium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from skfem import ElementTriP1, Mesh, MeshTri
from skfem.helpers import dot, grad

from ..fields._coefficients import Positive
from ..fields._cosine_field import CosineField
from ..mesh._hierarchy import simplices
from ..mesh._regions import Region
from ..models._linear_model import LinearModel, lagrange
from ..quantities._linear import Mean


def darcy(
    mesh: Mesh,
    *,
    permeability: Any,
    pressure: Mapping[Region, Any],
    inflow: Mapping[Region, Any] | None = None,
    source: Any = None,
    quantity: Any,
    above: float | None = None,
    below: float | None = None,
    levels: int,
    degree: int = 1,
) -> LinearModel:
    """-div(permeability grad p) = source, in 2-D or 3-D.

    Args:
        permeability: A coefficient: most often a `LogNormalField`.
        pressure: The Dirichlet data, by boundary.
        inflow: What enters per unit of boundary. A boundary in neither lets nothing through.
        degree: Of the elements: 1 or 2.

    The other arguments, and the ways to state these, are those of `LinearModel`.
    """
    mesh = simplices(mesh)
    return LinearModel(
        mesh,
        lagrange(mesh, degree),
        coefficients={"permeability": Positive(permeability)},
        stiffness=darcy_form,
        source=source,
        dirichlet=pressure,
        neumann=inflow,
        quantity=quantity,
        above=above,
        below=below,
        levels=levels,
        unknown="pressure",
    )


def darcy_benchmark(levels: int = 6) -> LinearModel:
    """-div(a grad u) = 0 on the unit square, with u = 0 on the left and u = 1 on the right.

    Nothing flows through the top and bottom. The permeability a is log-normal, with 255 inputs.
    Failure is a mean pressure of 0.92 or more over [0.4, 0.6] x [0.9, 0.99]. Level l has P1
    elements on 4 * 2**l cells a side; `levels` may be 1 to 9.
    """
    ticks = np.linspace(0.0, 1.0, 5)
    return LinearModel(
        MeshTri.init_tensor(ticks, ticks).with_defaults(),
        ElementTriP1(),
        coefficients={"permeability": CosineField(tau=0.1, alpha=1.0, waves=16)},
        stiffness=darcy_form,
        dirichlet={"left": 0.0, "right": 1.0},
        quantity=Mean(box=((0.4, 0.9), (0.6, 0.99))),
        above=0.92,
        levels=levels,
        unknown="pressure",
    )


def darcy_form(u: Any, v: Any, w: Any) -> np.ndarray:
    return w["permeability"] * dot(grad(u), grad(v))
