"""Values of a case that may be random, or differ by subdomain."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from skfem import Mesh

from ..models._limits import is_scaled
from ._table import Reader, choice, number, positive, table


def _uniform(low: float, high: float) -> Any:
    return stats.uniform(low, positive("high - low of a uniform distribution", high - low))


def _gumbel(sign: int) -> Callable[..., Any]:
    def make(mean: float, std: float) -> Any:
        scale = std * np.sqrt(6) / np.pi
        family = stats.gumbel_r if sign > 0 else stats.gumbel_l
        return family(mean - sign * np.euler_gamma * scale, scale)

    return make


_PLACES, _SPREADS = ("mean", "median", "low", "high"), ("std",)  # keys in the value's own units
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


def centre_of(stated: dict[str, Any]) -> tuple[str, float]:
    """The number of a distribution's table that a target finds, by name."""
    key = next((key for key in ("mean", "median") if key in stated), None)
    return (key, float(stated[key])) if key else ("mean", float(scalar("", stated).mean()))


def moved(stated: dict[str, Any], centre: float) -> dict[str, Any]:
    """The table of the distribution that `FreeLimit` means by a new centre."""
    old = centre_of(stated)[1]
    if is_scaled(scalar("", stated)):
        return stated | {k: stated[k] * centre / old for k in _PLACES + _SPREADS if k in stated}
    return stated | {k: stated[k] + centre - old for k in _PLACES if k in stated}
