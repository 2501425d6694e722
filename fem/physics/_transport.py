"""A solute that the Darcy flow of the same sample carries along and disperses.

The test functions lean upstream (SUPG; Brooks and Hughes, 1982). That keeps the solution stable
where cells are far longer than the dispersivity, and costs no order where they are not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import LinearForm, Mesh
from skfem.helpers import dot, grad, mul

from ..equations._conditions import ConditionReader
from ..equations._layers import ByLayer, LayeredForm, LayeredLoad
from ..equations._problem import LinearProblem
from ..equations._time import Time
from ..fields._coefficients import Coefficients, Positive
from ..mesh._hierarchy import stated_meshes
from ..mesh._notes import is_axisymmetric
from ..mesh._regions import Region, facets_of
from ..mesh.cells._geometry import corners
from ..mesh.elements._kinds import lagrange
from ..models.kinds._linear_model import LinearModel
from ..quantities._linear import Mean
from ..quantities._quantity import as_quantity
from ._darcy import anisotropy_of, flow_form

_STILL = 1e-200  # the square of a speed, so that still water has a direction to divide by


def transport(
    mesh: Mesh | Sequence[Mesh],
    *,
    permeability: Any,
    pressure: Mapping[Region, Any],
    inflow: Mapping[Region, Any] | None = None,
    source: Any = None,
    anisotropy: Any = None,
    porosity: Any,
    dispersivity: Any,
    transverse_dispersivity: Any = None,
    diffusion: Any = None,
    decay: Any = None,
    retardation: Any = None,
    concentration: Mapping[Region, Any] | None = None,
    release: Any = None,
    quantity: Any,
    above: Any = None,
    below: Any = None,
    time: Time | None = None,
    coefficients: Mapping[str, Any] | None = None,
    levels: int | None = None,
    refinement: str = "uniform",
    axisymmetric: bool | None = None,
    fit_mesh: bool = True,
) -> LinearModel:
    """The concentration c of a solute in steady seepage; without a `time`, its final state.

    With the Darcy velocity q, the porosity n and the dispersion D, the equation is
    ``n retardation (dc/dt + decay c) + q . grad c - div(D grad c) = release``.
    Water that enters is clean, unless its boundary has a `concentration`.

    See `darcy` for the arguments of the flow, and `LinearModel` for the ways to state these.

    Args:
        porosity: The share of the volume that the water moves in.
        dispersivity: A length. Times the speed of q it is the dispersion along the flow.
        transverse_dispersivity: The same across the flow; by default a tenth of it.
        diffusion: The molecular one in the pores, which times the porosity adds to both.
        decay: A rate, ln 2 over the half-life, of what is dissolved and what is sorbed.
        retardation: How many times slower than the water the solute moves, through sorption.
        concentration: By boundary.
        release: The mass that enters per volume and time.
        quantity: Of the concentration, such as a `Mean` over a well's cells, or its `Peak`.

    Returns:
        A `LinearModel`, for any estimator of `mlsus`.

    Example:
        >>> model = fem.transport(
        ...     skfem.MeshTri().refined(3).with_defaults(),
        ...     permeability=stats.lognorm(0.5),
        ...     pressure={"left": 1.0, "right": 0.0},
        ...     porosity=0.25,
        ...     dispersivity=1e-4,
        ...     decay=4.0,
        ...     concentration={"left": 1.0},
        ...     quantity=fem.PointValue((0.5, 0.5)),
        ...     above=0.9,
        ... )
        >>> round(model.solve([0.0], level=1).quantity, 3)  # exp(-decay * travel time)
        0.607
    """
    meshes = stated_meshes(mesh)
    if any(own.needs_forms for own in as_quantity(quantity).simplest()):
        raise ValueError("the quantity of a transport model is a concentration, such as a Mean")
    if not pressure:
        raise ValueError("the flow needs a pressure on some boundary")
    if not concentration and release is None and (time is None or time.initial in (0, None)):
        raise ValueError("there is no solute; give a concentration, a release or an initial value")
    positive = {"permeability": permeability, "porosity": porosity, "retardation": retardation}
    others = {"dispersivity": dispersivity, "transverse_dispersivity": transverse_dispersivity}
    others |= {"diffusion": diffusion, "decay": decay}
    for name, own in others.items():
        if isinstance(own, int | float) and own < 0:
            raise ValueError(f"{name} must not be negative, but is {own!r}")
    if taken := {*positive, *others, "pressure"} & set(coefficients or ()):
        raise ValueError(f"the name {taken.pop()!r} is taken; give the coefficient another")
    stated = {name: Positive(own) for name, own in positive.items() if own is not None}
    stated |= {name: own for name, own in others.items() if own is not None}
    held = [facets_of(meshes[0], boundary) for boundary in concentration or ()]
    cells = _Cells(anisotropy_of(anisotropy, meshes[0].dim()))
    return _Transport(
        _Flow(pressure, inflow, source, anisotropy, release, cells),
        meshes,
        lagrange(meshes[0], 1),
        coefficients=stated | dict(coefficients or {}),
        stiffness=LayeredForm(_stiffness, cells),
        load=None if release is None else LayeredLoad(_release, cells),
        dirichlet=concentration,
        boundary_forms={
            boundary: LayeredForm(_clean_inflow, cells)
            for boundary in (*pressure, *(inflow or ()))
            if not np.isin(facets_of(meshes[0], boundary), np.concatenate([[], *held])).all()
        },
        storage=time and 1.0,
        time=time,
        quantity=quantity,
        above=above,
        below=below,
        levels=levels,
        refinement=refinement,
        axisymmetric=is_axisymmetric(meshes, axisymmetric),
        unknown="concentration",
        fit_mesh=fit_mesh,
    )


def _velocity(w: Any) -> Any:
    return -w.permeability * mul(w.layer[0], grad(w.pressure))


def _dispersions(w: Any, speed: Any) -> tuple[Any, Any]:
    """Along the flow, and across it."""
    molecular = w.porosity * w.get("diffusion", 0.0)
    across = w.get("transverse_dispersivity", w.dispersivity / 10)
    return w.dispersivity * speed + molecular, across * speed + molecular


def _capacity(w: Any) -> Any:
    return w.porosity * w.get("retardation", 1.0)


def _loss(w: Any) -> Any:
    """By decay, and by the clean water of a source."""
    return _capacity(w) * w.get("decay", 0.0) + np.maximum(w.get("water source", 0.0), 0)


def _upwind(v: Any, w: Any) -> Any:
    """With Shakib's time scale, for the cell's length along the flow."""
    q = _velocity(w)
    square = dot(q, q) + _STILL
    crossings = dot(q, mul(w.layer[1], q)) + _STILL  # the square of speed over length
    spreading = _dispersions(w, np.sqrt(square))[0] * crossings / square
    return v + dot(q, grad(v)) / np.sqrt(4 * crossings + 144 * spreading**2 + _loss(w) ** 2)


def _stiffness(u: Any, v: Any, w: Any) -> Any:
    q = _velocity(w)
    square, carried = dot(q, q) + _STILL, dot(q, grad(u))
    along, across = _dispersions(w, np.sqrt(square))
    dispersed = across * dot(grad(u), grad(v)) + (along - across) / square * carried * dot(
        q, grad(v)
    )
    return dispersed + (carried + _loss(w) * u) * _upwind(v, w)


def _mass(u: Any, v: Any, w: Any) -> Any:
    return _capacity(w) * u * _upwind(v, w)


def _release(v: Any, w: Any) -> Any:
    return w.release * _upwind(v, w)


def _clean_inflow(u: Any, v: Any, w: Any) -> Any:
    return np.maximum(-dot(_velocity(w), w.n), 0) * u * v


@dataclass(frozen=True)
class _Cells:
    """Two matrices for each: the anisotropy, and the inverse square of its length by direction."""

    anisotropy: ByLayer

    def on(self, mesh: Mesh, cells: np.ndarray | None) -> np.ndarray:
        x = corners(mesh, slice(None) if cells is None else cells)
        x = x - x.mean(axis=1, keepdims=True)
        metric = np.linalg.inv(4 * np.einsum("aic,bic->cab", x, x) / x.shape[1]).T[..., None]
        return np.array(np.broadcast_arrays(self.anisotropy.on(mesh, cells), metric))


@dataclass(frozen=True)
class _Flow:
    pressure: Any
    inflow: Any
    source: Any
    anisotropy: Any
    release: Any
    cells: _Cells


class _Transport(LinearModel):
    def __init__(self, flow: _Flow, meshes: list[Mesh], element: Any, **stated: Any) -> None:
        self._flow, self._is_transient = flow, stated["time"] is not None
        self._on_flow = element, stated["axisymmetric"]
        super().__init__(meshes, element, **stated)

    def _own_parts(self, bound: Coefficients, reader: ConditionReader) -> dict[str, Any]:
        flow, mesh, (element, axisymmetric) = self._flow, self._meshes.coarsest, self._on_flow
        held = reader.boundaries("value", flow.pressure, "pressure")
        loaded = reader.boundaries("load", flow.inflow, "inflow")
        if any(own.varies for own in (*held, *loaded)):
            raise ValueError("the flow is steady, so only a concentration may vary in time")
        loads = []
        if flow.source is not None:
            bound.add("water source", flow.source, mesh, cover=False)
            loads.append(LinearForm(_water_source))
        if flow.release is not None:
            bound.add("release", flow.release, mesh, cover=False)
        forms = flow_form(flow.anisotropy, mesh.dim()), loads, held, loaded
        seepage = LinearProblem(
            element, bound, Mean(), "pressure", *forms, axisymmetric=axisymmetric
        )
        mass = LayeredForm(_mass, flow.cells) if self._is_transient else None
        return {"upstream": seepage, "mass": mass}


def _water_source(v: Any, w: Any) -> Any:
    return w["water source"] * v
