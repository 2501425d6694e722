"""Values of a case that may be random, or differ by subdomain, and its random field."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from skfem import Mesh

import fem

from ._table import Reader, Table, boolean, choice, number, one_or_each_axis, positive, table, whole


def _uniform(low: float, high: float) -> Any:
    return stats.uniform(low, positive("high - low of a uniform distribution", high - low))


def _gumbel(sign: int) -> Callable[..., Any]:
    def make(mean: float, std: float) -> Any:
        scale = std * np.sqrt(6) / np.pi
        family = stats.gumbel_r if sign > 0 else stats.gumbel_l
        return family(mean - sign * np.euler_gamma * scale, scale)

    return make


_MOMENTS: dict[str, Reader[float]] = {"mean": number, "std": positive}
_DISTRIBUTIONS: dict[str, tuple[Callable[..., Any], dict[str, Reader[float]]]] = {
    "normal": (stats.norm, _MOMENTS),
    "lognormal": (
        lambda median, log_std: stats.lognorm(log_std, scale=median),
        {"median": positive, "log_std": positive},
    ),
    "uniform": (_uniform, {"low": number, "high": number}),
    "gumbel": (_gumbel(1), _MOMENTS),
    "gumbel_min": (_gumbel(-1), _MOMENTS),
}


def scalar(name: str, value: Any) -> Any:
    """A number, or a table that gives a distribution."""
    if not isinstance(value, dict):
        return number(name, value)
    entries = table(name, value)
    if "distribution" not in entries:
        entries.allow("distribution", "mean", "std", "median", "log_std", "low", "high")
    make, parameters = _DISTRIBUTIONS[entries.get("distribution", choice(_DISTRIBUTIONS))]
    entries.allow("distribution", *parameters)
    return make(*(entries.get(key, read) for key, read in parameters.items()))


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


def random_field(section: Table, mesh: Mesh) -> Any:
    required: dict[str, Reader[Any]] = {
        "median": by_subdomain(positive, mesh),
        "log_std": by_subdomain(number, mesh),
        "length": one_or_each_axis(positive, mesh.dim()),
    }
    optional: dict[str, Reader[Any]] = {
        "covariance": choice(["matern", "exponential", "squared_exponential"]),
        "smoothness": positive,
        "variance": number,
        "terms": whole,
    }
    section.allow(*required, *optional, "independent")
    keywords = {key: section.get(key, read) for key, read in required.items()}
    keywords |= section.given(**optional)
    if not any(section.given(independent=boolean).values()):
        return fem.LogNormalField(**keywords)
    zones, spreads = keywords["median"], keywords["log_std"]
    if not isinstance(zones, dict) or (isinstance(spreads, dict) and set(spreads) != set(zones)):
        raise ValueError(
            "field.independent needs field.median as a table by subdomain, and field.log_std as "
            "a number or a table of the same subdomains"
        )
    return {zone: fem.LogNormalField(**_within(zone, keywords)) for zone in zones}


def _within(zone: str, keywords: dict[str, Any]) -> dict[str, Any]:
    return {key: own[zone] if isinstance(own, dict) else own for key, own in keywords.items()}
