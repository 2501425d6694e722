"""The random field of [material] or [field], and the loads that are correlated with it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import simpson
from skfem import Mesh

import fem

from ..fields._covariance import COVARIANCES, MAX_SMOOTHNESS, Correlation
from ..fields._random_fields import NEED_LENGTH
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
from ._values import by_subdomain, in_space, scalar
from .inputs._distributions import lognormal_parameters, mean_and_std
from .inputs._slots import AXES, Slot, SlotInSpace

_PARTS = ("matern", "exponential", "squared_exponential", "spherical")
_SCALE = "scale_of_fluctuation"
_REACH = 400.0  # lengths, beyond which no correlation is left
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
class Times:
    factor: float
    function: Callable[[np.ndarray], Any]

    def __call__(self, x: np.ndarray) -> Any:
        return self.factor * self.function(x)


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


def loads_among(settings: dict[str, Any]) -> list[Load]:
    listed = [own if isinstance(own, tuple) else (own,) for own in settings.values()]
    return [value for own in listed for value in own if isinstance(value, Load)]


def with_fields(
    settings: dict[str, Any], name: str, section: Table, mesh: Mesh, folder: Path
) -> dict[str, Any]:
    """The keywords of a model: `settings` with their loads made, and the field as `name`."""
    keywords, independent = _keywords(section, mesh, folder)
    loads = loads_among(settings)
    if independent and loads:
        raise ValueError(f"{loads[0].section.name} cannot be correlated with independent fields")
    if not loads:
        field = _by_zone(keywords) if independent else fem.LogNormalField(**keywords)
        return settings | {name: field}
    shape = {key: keywords[key] for key in _IN_SPACE if key in keywords}
    others = [_second_field(load.section, shape, mesh, folder) for load in loads]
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
        _SCALE: one_or_each_axis(positive, mesh.dim()),
        "median_log_std": by_subdomain(number, mesh),
        "covariance": _covariance,
        "smoothness": positive,
        "angle": _one_or_more,
        **_measurements(folder),
        "variance": number,
        "terms": whole,
    }
    section.allow(*required, "mean", "std", "cov", *optional, "independent")
    if any(key in section for key in ("mean", "std", "cov")):
        keywords = _by_mean(section, mesh)
    else:
        keywords = {key: section.get(key, read) for key, read in required.items()}
    keywords |= section.given(**optional)
    if _SCALE in keywords:
        section.one_of("length", _SCALE)
        keywords["length"] = np.divide(keywords.pop(_SCALE), _scale_in_lengths(keywords)).tolist()
    if "length" not in keywords and (given := [key for key in NEED_LENGTH if key in keywords]):
        raise ValueError(
            f"{section.full_name('length')} is missing, which {section.full_name(given[0])} "
            "needs: give the correlation length, or one for each axis"
        )
    return keywords, any(section.given(independent=boolean).values())


def _by_mean(section: Table, mesh: Mesh) -> dict[str, Any]:
    """The median and log_std of a log-normal field that is stated by its own moments."""
    if mixed := [key for key in ("median", "log_std") if key in section]:
        raise ValueError(
            f"{section.full_name(mixed[0])}: give either mean with std or cov, or else median and "
            "log_std"
        )
    mean = section.get("mean", _anywhere(positive, mesh))
    if callable(mean) and "std" in section:
        raise ValueError(f"{section.name} has a mean that varies, so give its cov and not its std")
    typical = section.entries | {"mean": 1.0 if callable(mean) else mean}
    size, std = mean_and_std(Table(section.name, typical), positive)
    share, log_std = map(float, lognormal_parameters(1.0, std / size))
    return {"median": Times(share, mean) if callable(mean) else share * mean, "log_std": log_std}


def _scale_in_lengths(keywords: dict[str, Any]) -> float:
    """The integral of the correlation along a whole line."""
    kind = keywords.get("covariance", fem.LogNormalField.covariance)
    smoothness = min(keywords.get("smoothness", fem.LogNormalField.smoothness), MAX_SMOOTHNESS)
    parts = kind.parts if isinstance(kind, Nested) else [(kind, smoothness, 1.0, 1.0)]
    distances = np.linspace(0, np.sqrt(_REACH), 4001) ** 2
    return sum(
        2 * share * scale * float(simpson(Correlation(name, own)(distances), x=distances))
        for name, own, share, scale in parts
    )


def material_value(name: str, value: Any, mesh: Mesh, folder: Path) -> Any:
    """Of one material: a value, or a log-normal field if it has a length."""
    if (section := field_table(name, value)) is None:
        return positive_value(in_space(mesh))(name, value)
    return fem.LogNormalField(**_keywords(section, mesh, folder)[0])


def field_table(name: str, value: Any) -> Table | None:
    """A material's value as [field] would state it; None if it is no such."""
    if not isinstance(value, dict) or "distribution" not in value:
        return None
    if "independent" in value:
        raise ValueError(f"{name}.independent: each [material.NAME] is independent as it stands")
    if value["distribution"] == "lognormal" and not {"low", "high"} & set(value):
        return table(name, {key: own for key, own in value.items() if key != "distribution"})
    if of_a_field := [key for key in (*_IN_SPACE, _SCALE, "measurements") if key in value]:
        raise ValueError(
            f"{name} has {of_a_field[0]}, so it is a field; that must be "
            'distribution = "lognormal", without low or high'
        )
    return None


def positive_value(read: Reader[Any]) -> Reader[Any]:
    def read_positive(name: str, value: Any) -> Any:
        found = read(name, value)
        if isinstance(found, Slot):
            return found.as_positive()
        return positive(name, value) if isinstance(found, float) else found

    return read_positive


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


def _second_field(section: Table, shape: dict[str, Any], mesh: Mesh, folder: Path) -> Any:
    kind = fem.LogNormalField if section.one_of("mean", "median") == "median" else fem.GaussianField
    centre, spread, doubt = kind.keywords
    required = _moments(mesh, centre, spread)
    optional = {doubt: by_subdomain(number, mesh), **_measurements(folder)}
    section.allow("correlation", *required, *optional)
    keywords = {key: section.get(key, read) for key, read in required.items()}
    return kind(**keywords, **section.given(**optional), **shape)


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


def _is_profile(value: Any) -> bool:
    return isinstance(value, dict) and any(isinstance(own, list) for own in value.values())


def _anywhere(read: Reader[float], mesh: Mesh) -> Reader[Any]:
    """A number, a profile, or a formula in the coordinates."""

    def read_one(name: str, value: Any) -> Any:
        found = scalar(name, value, mesh.dim()) if isinstance(value, str) else None
        if isinstance(found, Slot | SlotInSpace) or (
            isinstance(value, dict) and "distribution" in value
        ):
            raise ValueError(
                f"{name} cannot be a distribution, or depend on one; for a median that is "
                "uncertain, give its best estimate and median_log_std"
            )
        if _is_profile(value):
            return _profile(table(name, value), read, mesh)
        return found if callable(found) else read(name, value)

    return read_one


def _in_space(read: Reader[float], mesh: Mesh) -> Reader[Any]:
    """Likewise, or a table of those by subdomain."""
    zones = by_subdomain(read_one := _anywhere(read, mesh), mesh)
    return lambda name, value: (read_one if _is_profile(value) else zones)(name, value)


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
