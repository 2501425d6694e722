"""The model of a case, from [physics], [boundary], [field], [time] and [failure]."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from skfem import Mesh

import fem
from mlsus import AccuracyWarning

from ..equations._time import MOST_STEPS
from ._failure import Measures, failure_keywords, of_darcy, of_elasticity, quantity_tables
from ._field import or_field, with_fields
from ._mesh import level_keywords
from ._table import (
    Reader,
    Table,
    boolean,
    choice,
    each_axis,
    number,
    one_or_each_axis,
    positive,
    whole,
)
from ._values import boundary_of, by_subdomain, scalar


class Physics(NamedTuple):
    """The keys of one kind of case, which are also the keywords of its model."""

    make: Callable[..., Any]
    field: str
    settings: dict[str, Reader[Any]]
    conditions: dict[str, Reader[Any]]  # Dirichlet, then Neumann
    measures: Measures
    required: tuple[str, ...] = ()  # of the settings


def _darcy(mesh: Mesh) -> Physics:
    return Physics(
        fem.darcy,
        field="permeability",
        settings={
            "source": or_field(by_subdomain(scalar, mesh)),
            "anisotropy": by_subdomain(each_axis(positive, mesh.dim()), mesh),
            "storage": by_subdomain(_storage, mesh),
            "axisymmetric": boolean,
        },
        conditions={"pressure": scalar, "inflow": scalar},
        measures=of_darcy,
    )


def _elasticity(mesh: Mesh) -> Physics:
    def held(name: str, value: Any) -> Any:
        return None if value == "free" else scalar(name, value)

    return Physics(
        fem.elasticity,
        field="young",
        settings={
            "poisson": by_subdomain(_poisson, mesh),
            "axisymmetric": boolean,
            "body_force": each_axis(or_field(by_subdomain(scalar, mesh)), mesh.dim()),
            **({"plane": choice(["strain", "stress"])} if mesh.dim() == 2 else {}),
        },
        conditions={
            "displacement": one_or_each_axis(held, mesh.dim()),
            "traction": each_axis(scalar, mesh.dim()),
        },
        measures=of_elasticity,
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
    levels = level_keywords(case, mesh, folder)
    model = physics.make(
        **levels,
        **_time(case, physics, settings, levels.get("levels") or 1),
        **_conditions(case.section("boundary"), physics, mesh, "time" in case),
        **with_fields(settings, physics.field, case.section("field"), mesh, folder),
        **failure_keywords(case, physics.measures, mesh),
    )
    for caveat in model.caveats:  # before a long run, and for `mlsus check`
        warnings.warn(caveat, AccuracyWarning, stacklevel=1)
    return model


def _conditions(
    boundaries: Table, physics: Physics, mesh: Mesh, is_transient: bool
) -> dict[str, dict[str, Any]]:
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
    if not conditions[dirichlet] and not is_transient:
        raise ValueError(
            f"no boundary has a {dirichlet} (Dirichlet data), so the solution is not unique; "
            f"set {dirichlet} under some [boundary.NAME]"
        )
    return conditions


def _time(case: Table, physics: Physics, settings: dict[str, Any], levels: int) -> dict[str, Any]:
    if "time" not in case:
        if "storage" in settings:
            raise ValueError("physics.storage makes the flow transient, so add [time] with its end")
        return {}
    if "storage" not in physics.settings:
        raise ValueError('[time] is for physics.kind = "darcy"; elasticity is static, so remove it')
    if "storage" not in settings:
        raise ValueError("[time] needs physics.storage, the water stored per volume and pressure")
    for section in quantity_tables(case):
        if section.entries.get("quantity") == "travel_time":
            raise ValueError(
                f"{section.name}.quantity: a travel time needs steady flow, not [time]"
            )
    section = case.section("time").allow("end", "initial", "steps")
    stated = {"end": section.get("end", positive), **section.given(initial=scalar, steps=whole)}
    if stated.get("steps", 1) * 2 ** min(levels - 1, 64) > MOST_STEPS:
        raise ValueError(
            f"time.steps doubles with each level, and would pass {MOST_STEPS:,}; the scheme is of "
            "second order, so a few will do"
        )
    return {"time": fem.Time(**stated)}


def _poisson(name: str, value: Any) -> float:
    if not -1 < number(name, value) < 0.5:
        raise ValueError(f"{name} must lie between -1 and 0.5, not {value!r}")
    return float(value)


def _storage(name: str, value: Any) -> Any:
    return scalar(name, value) if isinstance(value, dict) else positive(name, value)
