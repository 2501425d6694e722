"""The random field of a case, from [field], and the loads that are correlated with it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from skfem import Mesh

import fem

from ..fields._covariance import COVARIANCES, MAX_SMOOTHNESS, Correlation
from ..fields._random_fields import NEED_LENGTH
from ._mesh import AXES
from ._table import (
    Reader,
    Table,
    boolean,
    choice,
    file_path,
    list_of,
    number,
    one_or_each_axis,
    positive,
    table,
    whole,
)
from ._values import by_subdomain

_PARTS = ("matern", "exponential", "squared_exponential", "spherical")
_IN_SPACE = ("length", "covariance", "smoothness", "angle")


@dataclass(frozen=True)
class Profile:
    """Straight lines between values along one axis, and constant beyond the ends."""

    axis: int
    places: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(x[self.axis], self.places, self.values))


@dataclass(frozen=True)
class Nested:
    """A sum of covariances, each as (kind, smoothness, share of the variance, scale)."""

    parts: tuple[tuple[str, float, float, float], ...]

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        total = np.zeros(distance.shape)
        for kind, smoothness, share, scale in self.parts:
            total += share * Correlation(kind, smoothness).quickly(distance / scale)
        return total


@dataclass(frozen=True)
class Load:
    """A value of [physics] that is a second field; it is read once [field] is known."""

    section: Table


def or_field(read: Reader[Any]) -> Reader[Any]:
    def read_either(name: str, value: Any) -> Any:
        is_field = isinstance(value, dict) and "correlation" in value
        return Load(table(name, value)) if is_field else read(name, value)

    return read_either


def with_fields(
    settings: dict[str, Any], name: str, section: Table, mesh: Mesh, folder: Path
) -> dict[str, Any]:
    """The keywords of a model: `settings` with their loads made, and the field as `name`."""
    keywords, independent = _keywords(section, mesh, folder)
    listed = [own if isinstance(own, tuple) else (own,) for own in settings.values()]
    loads = [value for own in listed for value in own if isinstance(value, Load)]
    if independent and loads:
        raise ValueError(f"{loads[0].section.name} cannot be correlated with independent fields")
    if not loads:
        field = _by_zone(keywords) if independent else fem.LogNormalField(**keywords)
        return settings | {name: field}
    in_space = {key: keywords[key] for key in _IN_SPACE if key in keywords}
    others = [_second_field(load.section, in_space, mesh, folder) for load in loads]
    # Two loads are tied only through the field.
    ties = np.array([1.0, *(load.section.get("correlation", number) for load in loads)])
    matrix = np.where(np.eye(len(ties)), 1.0, np.outer(ties, ties))
    tied = list(fem.correlated(fem.LogNormalField(**keywords), *others, correlation=matrix))

    def made(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(made, value))
        return tied.pop(1) if isinstance(value, Load) else value

    return {key: made(value) for key, value in settings.items()} | {name: tied[0]}


def _keywords(section: Table, mesh: Mesh, folder: Path) -> tuple[dict[str, Any], bool]:
    required = _moments(mesh, "median", "log_std")
    optional: dict[str, Reader[Any]] = {
        "length": one_or_each_axis(positive, mesh.dim()),
        "median_log_std": by_subdomain(number, mesh),
        "covariance": _covariance,
        "smoothness": positive,
        "angle": _one_or_more,
        **_measurements(folder),
        "variance": number,
        "terms": whole,
    }
    section.allow(*required, *optional, "independent")
    keywords = {key: section.get(key, read) for key, read in required.items()}
    keywords |= section.given(**optional)
    if "length" not in keywords and (given := [key for key in NEED_LENGTH if key in keywords]):
        raise ValueError(
            f"{section.full_name('length')} is missing, which {section.full_name(given[0])} "
            "needs: give the correlation length, or one for each axis"
        )
    return keywords, any(section.given(independent=boolean).values())


def _by_zone(keywords: dict[str, Any]) -> dict[str, Any]:
    zones, tables = keywords["median"], [v for v in keywords.values() if isinstance(v, dict)]
    if not isinstance(zones, dict) or any(set(own) != set(zones) for own in tables):
        raise ValueError(
            "field.independent needs field.median as a table by subdomain, and field.log_std and "
            "any field.median_log_std as a number or a table of the same subdomains"
        )
    return {
        zone: fem.LogNormalField(
            **{key: own[zone] if isinstance(own, dict) else own for key, own in keywords.items()}
        )
        for zone in zones
    }


def _second_field(section: Table, in_space: dict[str, Any], mesh: Mesh, folder: Path) -> Any:
    kind = fem.LogNormalField if section.one_of("mean", "median") == "median" else fem.GaussianField
    centre, spread, doubt = kind.keywords
    required = _moments(mesh, centre, spread)
    optional = {doubt: by_subdomain(number, mesh), **_measurements(folder)}
    section.allow("correlation", *required, *optional)
    keywords = {key: section.get(key, read) for key, read in required.items()}
    return kind(**keywords, **section.given(**optional), **in_space)


def _moments(mesh: Mesh, centre: str, spread: str) -> dict[str, Reader[Any]]:
    return {
        centre: _in_space(positive if centre == "median" else number, mesh),
        spread: _in_space(number, mesh),
    }


def _measurements(folder: Path) -> dict[str, Reader[Any]]:
    return {
        "measurements": lambda name, value: folder / file_path(name, value),
        "measurement_std": _one_or_more,
    }


def _in_space(read: Reader[float], mesh: Mesh) -> Reader[Any]:
    """A number or a profile, or a table of those by subdomain."""

    def is_profile(value: Any) -> bool:
        return isinstance(value, dict) and any(isinstance(own, list) for own in value.values())

    def read_one(name: str, value: Any) -> Any:
        if isinstance(value, dict) and "distribution" in value:
            raise ValueError(
                f"{name} cannot be a distribution; for a median that is uncertain, give its best "
                "estimate and median_log_std"
            )
        return _profile(table(name, value), read, mesh) if is_profile(value) else read(name, value)

    zones = by_subdomain(read_one, mesh)
    return lambda name, value: (read_one if is_profile(value) else zones)(name, value)


def _profile(section: Table, read: Reader[float], mesh: Mesh) -> Profile:
    axes = list(AXES[: mesh.dim()])
    axis = section.allow(*axes, "value").one_of(*axes)
    places, values = section.get(axis, list_of(number)), section.get("value", list_of(number))
    if len(places) != len(values) or len(set(places)) != len(places) or len(places) < 2:
        raise ValueError(f"{section.name} needs two or more different {axis}, and a value for each")
    if (
        max(places) <= mesh.p[axes.index(axis)].min()
        or min(places) >= mesh.p[axes.index(axis)].max()
    ):
        raise ValueError(
            f"{section.full_name(axis)} lies outside the mesh; give coordinates, not depths"
        )
    pairs = sorted(zip(places, (read(section.full_name("value"), v) for v in values), strict=True))
    return Profile(axes.index(axis), *zip(*pairs, strict=True))


def _one_or_more(name: str, value: Any) -> Any:
    return (list_of(number) if isinstance(value, list) else number)(name, value)


def _covariance(name: str, value: Any) -> Any:
    if not isinstance(value, list):
        return choice(COVARIANCES)(name, value)
    parts = []
    for entry in value:
        part = table(name, entry).allow("kind", "share", "scale", "smoothness")
        given = {"scale": 1.0, "smoothness": 1.5} | part.given(scale=positive, smoothness=positive)
        kind, share = part.get("kind", choice(_PARTS)), part.get("share", positive)
        if given["smoothness"] > MAX_SMOOTHNESS:
            raise ValueError(f"{name}.smoothness may be at most {MAX_SMOOTHNESS:g}")
        parts.append((kind, given["smoothness"], share, given["scale"]))
    if abs((total := sum(part[2] for part in parts)) - 1) > 1e-3:
        raise ValueError(f"the shares of {name} must add up to 1, not {total:g}")
    return Nested(tuple(parts))
