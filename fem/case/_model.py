"""The model of a case, from [physics], [material], [boundary], [time] and [failure]."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from skfem import Mesh

import fem
from mlsus import AccuracyWarning

from ..equations._time import MOST_STEPS
from ._failure import (
    Measures,
    failure_keywords,
    of_darcy,
    of_elasticity,
    of_transport,
    quantity_tables,
)
from ._field import field_table, loads_among, material_value, or_field, positive_value, with_fields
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
from ._values import boundary_of, by_subdomain, in_space
from .inputs._materials import PROPERTIES, by_material


class Physics(NamedTuple):
    """The keys of one kind of case, which are also the keywords of its model."""

    make: Callable[..., Any]
    field: str
    settings: dict[str, Reader[Any]]
    conditions: dict[str, Reader[Any]]  # Dirichlet, then Neumann, then any that go with either
    measures: Measures
    required: tuple[str, ...] = ()  # of the settings
    loads: tuple[str, ...] = ()  # if it is linear, all the keywords that load it
    takes_time: bool = False  # without a storage


def _darcy(mesh: Mesh) -> Physics:
    return Physics(
        fem.darcy,
        field="permeability",
        settings={
            "degree": whole,
            "source": or_field(by_subdomain(in_space(mesh), mesh)),
            "anisotropy": by_subdomain(each_axis(positive, mesh.dim()), mesh),
            "storage": by_subdomain(positive_value(in_space(mesh)), mesh),
            "axisymmetric": boolean,
        },
        conditions={"pressure": in_space(mesh, is_held=True), "inflow": in_space(mesh)},
        measures=of_darcy,
        loads=("pressure", "inflow", "source"),
    )


def _transport(mesh: Mesh) -> Physics:
    flow, value = _darcy(mesh), by_subdomain(in_space(mesh), mesh)
    positives = by_subdomain(positive_value(in_space(mesh)), mesh)
    settings = {
        key: read for key, read in flow.settings.items() if key not in ("degree", "storage")
    }
    settings |= dict.fromkeys(["porosity", "retardation", "dispersivity"], positives)
    settings |= dict.fromkeys(["transverse_dispersivity", "diffusion", "decay", "release"], value)
    return Physics(
        fem.transport,
        field="permeability",
        settings=settings,
        conditions=flow.conditions | {"concentration": in_space(mesh, is_held=True)},
        measures=of_transport,
        required=("porosity", "dispersivity"),
        takes_time=True,
    )


def _elasticity(mesh: Mesh) -> Physics:
    def held(name: str, value: Any) -> Any:
        return None if value == "free" else in_space(mesh, is_held=True)(name, value)

    return Physics(
        fem.elasticity,
        field="young",
        settings={
            "degree": whole,
            "poisson": by_subdomain(_poisson, mesh),
            "axisymmetric": boolean,
            "body_force": each_axis(or_field(by_subdomain(in_space(mesh), mesh)), mesh.dim()),
            **({"plane": choice(["strain", "stress"])} if mesh.dim() == 2 else {}),
        },
        conditions={
            "displacement": one_or_each_axis(held, mesh.dim()),
            "traction": each_axis(in_space(mesh), mesh.dim()),
        },
        measures=of_elasticity,
        required=("poisson",),
        loads=("displacement", "traction", "body_force"),
    )


KINDS = {"darcy": _darcy, "elasticity": _elasticity, "transport": _transport}


def case_model(case: Table, mesh: Mesh, folder: Path = Path()) -> Any:
    """Paths in the case start from `folder`."""
    physics, keywords = model_keywords(case, mesh, folder)
    return built(physics, keywords | failure_keywords(case, physics.measures, mesh))


def model_keywords(case: Table, mesh: Mesh, folder: Path) -> tuple[Physics, dict[str, Any]]:
    """All but the quantities and their limits."""
    section = case.section("physics")
    if "kind" not in section:
        section.allow("kind", *(key for k in KINDS.values() for key in k(mesh).settings))
    physics = KINDS[kind := section.get("kind", choice(KINDS))](mesh)
    section.allow("kind", *physics.settings)
    settings = section.given(**physics.settings)
    for key in PROPERTIES[kind]:
        if (stated := by_material(case, mesh, key)) and (
            key in section or (key == physics.field and "field" in case)
        ):
            other = f"physics.{key}" if key in section else "[field]"
            raise ValueError(
                f"{next(iter(stated.values()))[0]} is also given by {other}; drop that"
            )
        if stated and key != physics.field:
            settings[key] = _by_zone(stated, physics.settings[key])
    for key in physics.required:
        if key not in settings:
            raise ValueError(
                f"{'physics' if 'field' in case else 'material'}.{key} is missing; add it"
            )
    levels = level_keywords(case, mesh, folder)
    return physics, {
        **levels,
        **_time(case, physics, settings, levels.get("levels") or 1, mesh),
        **_conditions(case.section("boundary"), physics, mesh, "storage" in settings),
        **_with_field(case, settings, physics.field, mesh, folder),
    }


def built(physics: Physics, keywords: dict[str, Any]) -> Any:
    model = physics.make(**keywords)
    for caveat in model.caveats:  # before a long run, and for `mlsus check`
        warnings.warn(caveat, AccuracyWarning, stacklevel=1)
    return model


def _with_field(
    case: Table, settings: dict[str, Any], name: str, mesh: Mesh, folder: Path
) -> dict[str, Any]:
    if "field" in case:
        return with_fields(settings, name, case.section("field"), mesh, folder)
    if not (stated := by_material(case, mesh, name)):
        raise ValueError(f"material.{name} is missing; add it, as a number or a distribution")
    if None in stated and (section := field_table(*stated[None])):
        return with_fields(settings, name, section, mesh, folder)
    if loads := loads_among(settings):
        raise ValueError(
            f"{loads[0].section.name} can be correlated only with one field under [material]"
        )
    return settings | {name: _by_zone(stated, partial(material_value, mesh=mesh, folder=folder))}


def _by_zone(stated: dict[str | None, tuple[str, Any]], read: Reader[Any]) -> Any:
    values = {zone: read(*own) for zone, own in stated.items()}
    return values.get(None, values)


def _conditions(
    boundaries: Table, physics: Physics, mesh: Mesh, is_transient: bool
) -> dict[str, dict[str, Any]]:
    conditions: dict[str, dict[str, Any]] = {key: {} for key in physics.conditions}
    dirichlet, neumann, *others = conditions
    for name in boundaries.entries:
        section = boundaries.section(name).allow(*physics.conditions, "where")
        if not mesh.boundaries:
            raise ValueError(
                f"the mesh names no boundaries; say where {name!r} is by a line such as "
                f'where = {{ x = "min" }} under [{section.name}]'
            )
        boundary_of(mesh)(f"[{section.name}]", name)
        keys = [key for key in others if key in section]
        if not keys or dirichlet in section or neumann in section:
            keys.append(section.one_of(dirichlet, neumann))
        for key in keys:
            conditions[key][name] = section.get(key, physics.conditions[key])
    if not conditions[dirichlet] and not is_transient:
        raise ValueError(
            f"no boundary has a {dirichlet} (Dirichlet data), so the solution is not unique; "
            f"set {dirichlet} under some [boundary.NAME]"
        )
    return conditions


def _time(
    case: Table, physics: Physics, settings: dict[str, Any], levels: int, mesh: Mesh
) -> dict[str, Any]:
    if "time" not in case:
        if "storage" in settings:
            raise ValueError("storage makes the flow transient, so add [time] with its end")
        return {}
    if "storage" not in physics.settings and not physics.takes_time:
        raise ValueError(
            '[time] is for physics.kind = "darcy" or "transport"; elasticity is static'
        )
    if "storage" not in settings and not physics.takes_time:
        raise ValueError(
            "[time] needs material.storage or physics.storage, the water stored per volume and "
            "pressure"
        )
    for section in quantity_tables(case):
        if section.entries.get("quantity") == "travel_time":
            raise ValueError(
                f"{section.name}.quantity: a travel time needs steady flow, not [time]"
            )
    section = case.section("time").allow("end", "initial", "steps")
    stated = {
        "end": section.get("end", positive),
        **section.given(initial=in_space(mesh, is_held=True), steps=whole),
    }
    if stated.get("steps", 1) * 2 ** min(levels - 1, 64) > MOST_STEPS:
        raise ValueError(
            f"time.steps doubles with each level, and would pass {MOST_STEPS:,}; the scheme is of "
            "second order, so a few will do"
        )
    return {"time": fem.Time(**stated)}


def _poisson(name: str, value: Any) -> float:
    if not -1 < (ratio := number(name, value)) < 0.5:
        raise ValueError(f"{name} must lie between -1 and 0.5, not {value!r}")
    return ratio
