"""Values of a case that may be random, or differ by subdomain."""

from typing import Any

from skfem import Mesh

from ._table import Reader, Stated, choice, number, table
from .inputs._distributions import distribution
from .inputs._slots import SlotInSpace


def scalar(name: str, value: Any, axes: int = 0) -> Any:
    """A number, a formula, or a table that gives a distribution. A formula may use some axes."""
    if isinstance(value, Stated):
        return value.scope.value(name, value, axes)
    return distribution(name, value) if isinstance(value, dict) else number(name, value)


def in_space(mesh: Mesh, is_held: bool = False) -> Reader[Any]:
    """A value that the solution `is_held` at cannot be both random and uneven."""

    def read(name: str, value: Any) -> Any:
        if isinstance(found := scalar(name, value, mesh.dim()), SlotInSpace) and is_held:
            raise ValueError(
                f"{name} may be random or depend on the coordinates, but not both; for a boundary, "
                "mark out parts by `where` and give each its own formula"
            )
        return found

    return read


def subdomain_of(mesh: Mesh) -> Reader[str]:
    return choice(mesh.subdomains or {}, "a subdomain of the mesh")


def boundary_of(mesh: Mesh) -> Reader[str]:
    def read(name: str, value: Any) -> str:
        boundary = choice(mesh.boundaries or {}, "a boundary of the mesh")(name, value)
        if not len(mesh.boundaries[boundary]):
            raise ValueError(f"{name}: {boundary!r} spans no side of a cell; choose a larger set")
        return boundary

    return read


def by_subdomain(read: Reader[Any], mesh: Mesh) -> Reader[Any]:
    def read_all(name: str, value: Any) -> Any:
        if not isinstance(value, dict) or "distribution" in value:
            return read(name, value)
        zones = table(name, value)
        return {subdomain_of(mesh)(name, zone): zones.get(zone, read) for zone in value}

    return read_all
