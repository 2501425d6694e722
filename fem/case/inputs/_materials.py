"""[material] and [material.NAME]: which table gives each property, and on which subdomain."""

from typing import Any

import numpy as np
from skfem import Mesh

from .._table import Table, suggest

PROPERTIES = {
    "darcy": ("permeability", "anisotropy", "storage"),
    "transport": (
        "permeability",
        "anisotropy",
        "porosity",
        "dispersivity",
        "transverse_dispersivity",
        "diffusion",
        "decay",
        "retardation",
    ),
    "elasticity": ("young", "poisson"),
}


def by_material(case: Table, mesh: Mesh, key: str) -> dict[str | None, tuple[str, Any]]:
    """The full key and the value by subdomain, which is None for the whole mesh."""
    shared, zones = _tables(case, mesh)
    found: dict[str | None, Table] = {name: own for name, own in zones.items() if key in own}
    if key in shared and (not found or len(_others(mesh, list(found)))):
        found[_name_of_others(mesh, list(found)) if found else None] = shared
    return {zone: (own.full_name(key), own.entries[key]) for zone, own in found.items()}


def with_materials(case: Table, mesh: Mesh) -> Mesh:
    """Where [material] has a property that only some subdomains replace, the rest is one more."""
    shared, zones = _tables(case, mesh) if "material" in case else (Table("", {}), {})
    for key in shared.entries:
        named: list[Any] = [name for name, own in zones.items() if key in own]
        if named and len(cells := _others(mesh, named)):
            mesh = mesh.with_subdomains({_name_of_others(mesh, named): cells})
    return mesh


def _tables(case: Table, mesh: Mesh) -> tuple[Table, dict[str, Table]]:
    section, subdomains = case.section("material"), mesh.subdomains or {}
    kind = case.section("physics").entries.get("kind")
    keys = PROPERTIES.get(str(kind)) or [key for own in PROPERTIES.values() for key in own]
    for name in section.entries:
        if name not in keys and name not in subdomains:
            raise ValueError(
                f"material.{name} is neither a property nor a subdomain of the mesh; "
                f"{suggest(name, [*keys, *subdomains])}"
            )
    zones = {k: section.section(k).allow(*keys) for k in section.entries if k not in keys}
    return Table(section.name, {k: v for k, v in section.entries.items() if k in keys}), zones


def _others(mesh: Mesh, named: list[Any]) -> np.ndarray:
    taken = np.concatenate([mesh.subdomains[name] for name in named])
    return np.setdiff1d(np.arange(mesh.nelements), taken)


def _name_of_others(mesh: Mesh, named: list[Any]) -> str:
    cells = _others(mesh, named)
    same = (k for k, own in mesh.subdomains.items() if np.array_equal(np.unique(own), cells))
    return str(next(same, f"all but {' and '.join(named)}"))
