"""Darcy flow through a random medium."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from skfem import BilinearForm, ElementTriP1, Mesh, MeshTri
from skfem.helpers import dot, grad

from ..equations._layers import ByLayer, LayeredForm
from ..equations._time import Time
from ..fields._coefficients import Positive
from ..fields._cosine_field import CosineField
from ..mesh._hierarchy import stated_meshes
from ..mesh._notes import is_axisymmetric
from ..mesh._regions import Region
from ..mesh.cells._geometry import is_simplicial
from ..mesh.elements._kinds import CONSERVING, lagrange
from ..models.kinds._linear_model import LinearModel
from ..quantities._linear import Mean
from ..quantities._quantity import as_quantity
from ..quantities._travel import TravelTime


def darcy(
    mesh: Mesh | Sequence[Mesh],
    *,
    permeability: Any,
    pressure: Mapping[Region, Any] | None = None,
    inflow: Mapping[Region, Any] | None = None,
    source: Any = None,
    quantity: Any,
    above: Any = None,
    below: Any = None,
    anisotropy: Any = None,
    storage: Any = None,
    time: Time | None = None,
    coefficients: Mapping[str, Any] | None = None,
    levels: int | None = None,
    refinement: str = "uniform",
    axisymmetric: bool | None = None,
    degree: int = 1,
    fit_mesh: bool = True,
) -> LinearModel:
    """Seepage, ``storage dp/dt - div(permeability grad p) = source``; steady without a `time`.

    See `LinearModel` for the arguments not listed here, and for the ways to state these.

    Args:
        permeability: A coefficient: most often a `LogNormalField`.
        anisotropy: What multiplies it along each axis, such as ``(4, 1)``, or a symmetric matrix
            for bedding at an angle; or a dict of those by subdomain, with 1 elsewhere.
        pressure: The pressure or head, by boundary. Steady flow needs it on some boundary.
        inflow: What enters per unit of boundary. A boundary in neither lets nothing through.
        source: What enters per volume.
        coefficients: Further random numbers by name, for data that are functions of `(x, t, w)`.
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
    if "permeability" in (coefficients or ()):
        raise ValueError("the name 'permeability' is taken; give the coefficient another")
    element, dimension = lagrange(meshes[0], degree), meshes[0].dim()
    follows = any(isinstance(own, TravelTime) for own in as_quantity(quantity).simplest())
    if follows and degree == 1 and is_simplicial(meshes[0]):
        element = CONSERVING[dimension]()
    return LinearModel(
        meshes,
        element,
        coefficients={"permeability": Positive(permeability), **(coefficients or {})},
        stiffness=flow_form(anisotropy, dimension),
        storage=storage,
        time=time,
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


def anisotropy_of(stated: Any, dimension: int) -> ByLayer:
    own = np.ones(dimension) if stated is None else stated
    return ByLayer("anisotropy", own, partial(_tensor, dimension), np.eye(dimension))


def flow_form(anisotropy: Any, dimension: int) -> BilinearForm:
    if anisotropy is None:
        return BilinearForm(darcy_form)
    return LayeredForm(_anisotropic_form, anisotropy_of(anisotropy, dimension))


def darcy_form(u: Any, v: Any, w: Any) -> np.ndarray:
    return w["permeability"] * dot(grad(u), grad(v))


def _anisotropic_form(u: Any, v: Any, w: Any) -> np.ndarray:
    flow = np.einsum("ij...,j...->i...", np.asarray(w["layer"]), np.asarray(grad(u)))
    return w["permeability"] * dot(flow, grad(v))


def _tensor(dimension: int, name: str, stated: Any) -> np.ndarray:
    with suppress(TypeError, ValueError):
        given = np.array(stated)
        matrix = np.diag(given) if given.ndim == 1 else given
        if matrix.shape == (dimension, dimension) and np.isfinite(matrix).all():
            is_symmetric = abs(matrix - matrix.T.astype(float)).max() <= 1e-9 * abs(matrix).max()
            if is_symmetric and np.linalg.eigvalsh(matrix).min() > 0:
                return np.asarray((matrix + matrix.T) / 2)
    raise ValueError(
        f"{name} must be {dimension} positive numbers, one an axis, or a symmetric and positive "
        f"definite matrix, not {stated!r:.80}"
    )
