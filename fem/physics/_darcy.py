"""Darcy flow through a random medium."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from skfem import ElementTriP1, Mesh, MeshTri
from skfem.helpers import dot, grad

from ..fields._coefficients import Positive
from ..fields._cosine_field import CosineField
from ..mesh._hierarchy import stated_meshes
from ..mesh._notes import is_axisymmetric
from ..mesh._regions import Region
from ..models._linear_model import LinearModel, lagrange
from ..quantities._linear import Mean


def darcy(
    mesh: Mesh | Sequence[Mesh],
    *,
    permeability: Any,
    pressure: Mapping[Region, Any],
    inflow: Mapping[Region, Any] | None = None,
    source: Any = None,
    quantity: Any,
    above: float | None = None,
    below: float | None = None,
    levels: int | None = None,
    refinement: str = "uniform",
    axisymmetric: bool | None = None,
    degree: int = 1,
    fit_mesh: bool = True,
) -> LinearModel:
    """Steady seepage, ``-div(permeability grad p) = source``, in 2-D, in 3-D or around an axis.

    See `LinearModel` for the arguments not listed here, and for the ways to state these.

    Args:
        permeability: A coefficient: most often a `LogNormalField`.
        pressure: The pressure or head, by boundary.
        inflow: What enters per unit of boundary. A boundary in neither lets nothing through.
        source: What enters per volume.
        axisymmetric: By default, whether the mesh file has axisymmetric elements.
        degree: Of the elements: 1 or 2.

    Returns:
        A `LinearModel`, for any estimator of `mlsus`.

    Example:
        >>> model = fem.darcy(
        ...     skfem.MeshTri().refined(2).with_defaults(),
        ...     permeability=stats.lognorm(0.5, scale=2.0),
        ...     pressure={"left": 1.0, "right": 0.0},
        ...     quantity=fem.Flux("right"),
        ...     above=10.0,
        ...     levels=3,
        ... )
        >>> round(model.solve([0.0], level=0).quantity, 6)  # at the median permeability
        2.0
    """
    meshes = stated_meshes(mesh)
    return LinearModel(
        meshes,
        lagrange(meshes[0], degree),
        coefficients={"permeability": Positive(permeability)},
        stiffness=darcy_form,
        source=source,
        dirichlet=pressure,
        neumann=inflow,
        quantity=quantity,
        above=above,
        below=below,
        levels=levels,
        refinement=refinement,
        axisymmetric=is_axisymmetric(meshes, axisymmetric),
        unknown="pressure",
        fit_mesh=fit_mesh,
    )


def darcy_benchmark(levels: int = 6) -> LinearModel:
    """-div(a grad u) = 0 on the unit square, with u = 0 on the left and u = 1 on the right.

    Nothing flows through the top and bottom. The permeability a is log-normal, with 255 inputs.
    Failure is a mean pressure of 0.92 or more over [0.4, 0.6] x [0.9, 0.99].

    Args:
        levels: From 1 to 9. Level l has P1 elements on ``4 * 2**l`` cells a side.

    Returns:
        A `LinearModel`.

    Example:
        >>> model = fem.darcy_benchmark()
        >>> model.dim, model.unknowns(0), model.unknowns(5)
        (255, 25, 16641)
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
