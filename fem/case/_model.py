"""The model of a case, from [physics], [boundary], [field] and [failure]."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from skfem import Mesh

import fem
from mlsus import AccuracyWarning

from ._field import or_field, with_fields
from ._mesh import AXES, level_keywords
from ._table import Reader, Table, boolean, choice, each_axis, number, one_or_each_axis, whole
from ._values import boundary_of, by_subdomain, scalar, subdomain_of


class Physics(NamedTuple):
    """The keys of one kind of case, which are also the keywords of its model."""

    make: Callable[..., Any]
    field: str
    settings: dict[str, Reader[Any]]
    conditions: dict[str, Reader[Any]]  # Dirichlet, then Neumann
    quantities: dict[str, str]  # to the key that says where
    component: dict[str, Reader[Any]]
    required: tuple[str, ...] = ()  # of the settings


def _darcy(mesh: Mesh) -> Physics:
    return Physics(
        fem.darcy,
        field="permeability",
        settings={"source": or_field(by_subdomain(scalar, mesh)), "axisymmetric": boolean},
        conditions={"pressure": scalar, "inflow": scalar},
        quantities={"outflow": "boundary", "pressure": "point", "mean_pressure": "region"},
        component={},
    )


def _elasticity(mesh: Mesh) -> Physics:
    def held(name: str, value: Any) -> Any:
        return None if value == "free" else scalar(name, value)

    def axis(name: str, value: Any) -> int:
        return AXES.index(choice(list(AXES[: mesh.dim()]))(name, value))

    return Physics(
        fem.elasticity,
        field="young",
        settings={
            "poisson": number,
            "axisymmetric": boolean,
            "body_force": each_axis(or_field(by_subdomain(scalar, mesh)), mesh.dim()),
            **({"plane": choice(["strain", "stress"])} if mesh.dim() == 2 else {}),
        },
        conditions={
            "displacement": one_or_each_axis(held, mesh.dim()),
            "traction": each_axis(scalar, mesh.dim()),
        },
        quantities={"reaction": "boundary", "displacement": "point", "mean_displacement": "region"},
        component={"component": axis},
        required=("poisson",),
    )


KINDS = {"darcy": _darcy, "elasticity": _elasticity}


def case_model(case: Table, mesh: Mesh, folder: Path = Path()) -> Any:
    """Paths in the case start from `folder`."""
    section = case.section("physics")
    if "kind" not in section:
        section.allow("kind", "degree", *(key for k in KINDS.values() for key in k(mesh).settings))
    physics = KINDS[section.get("kind", choice(KINDS))](mesh)
    section.allow("kind", "degree", *physics.settings)
    for key in physics.required:
        section.get(key, physics.settings[key])
    settings = section.given(degree=whole, **physics.settings)
    model = physics.make(
        **level_keywords(case, mesh, folder),
        **_conditions(case.section("boundary"), physics, mesh),
        **with_fields(settings, physics.field, case.section("field"), mesh, folder),
        **_failure(case.section("failure"), physics, mesh),
    )
    for caveat in model.caveats:  # before a long run, and for `mlsus check`
        warnings.warn(caveat, AccuracyWarning, stacklevel=1)
    return model


def _conditions(boundaries: Table, physics: Physics, mesh: Mesh) -> dict[str, dict[str, Any]]:
    conditions: dict[str, dict[str, Any]] = {key: {} for key in physics.conditions}
    dirichlet, neumann = conditions
    for name in boundaries.entries:
        section = boundaries.section(name).allow(*physics.conditions, "where")
        if not mesh.boundaries:
            raise ValueError(
                f"the mesh names no boundaries; say where {name!r} is by a line such as "
                f'where = {{ x = "min" }} under [{section.name}]'
            )
        boundary_of(mesh)(f"[{section.name}]", name)
        key = section.one_of(dirichlet, neumann)
        conditions[key][name] = section.get(key, physics.conditions[key])
    if not conditions[dirichlet]:
        raise ValueError(
            f"no boundary has a {dirichlet} (Dirichlet data), so the solution is not unique; "
            f"set {dirichlet} under some [boundary.NAME]"
        )
    return conditions


def _failure(section: Table, physics: Physics, mesh: Mesh) -> dict[str, Any]:
    common = ["quantity", "above", "below", *physics.component]
    section.allow(*common, *physics.quantities.values())
    place = physics.quantities[section.get("quantity", choice(physics.quantities))]
    section.allow(*common, place)
    component = {key: section.get(key, read) for key, read in physics.component.items()}
    quantity: Any
    if place == "boundary":
        quantity = fem.Flux(section.get(place, boundary_of(mesh)), **component)
    elif place == "point":
        quantity = fem.PointValue(section.get(place, each_axis(number, mesh.dim())), **component)
    else:
        quantity = fem.Mean(**section.given(region=subdomain_of(mesh)), **component)
    side = section.one_of("above", "below")
    return {"quantity": quantity, side: section.get(side, number)}
