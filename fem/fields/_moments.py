"""A stated field's mean and deviations at given places, on the Gaussian scale."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ..mesh._regions import centroids, values_at, zone_numbers
from ._random_fields import StationaryField


class Places(NamedTuple):
    x: np.ndarray  # (dimension, n)
    mesh: Mesh | None = None  # with `cells`, what tells the subdomain of each
    cells: np.ndarray | None = None

    @classmethod
    def of_cells(cls, mesh: Mesh, cells: np.ndarray) -> "Places":
        return cls(centroids(mesh, cells), mesh, cells)


class Moments(NamedTuple):
    """The Gaussian field is `mean + std * g + mean_std * shifts[shift]`."""

    mean: np.ndarray
    std: np.ndarray
    mean_std: np.ndarray
    shift: np.ndarray  # which of the field's unknown shifts applies


def count_shifts(field: StationaryField) -> int:
    stated = getattr(field, field.keywords[2])
    return len(stated) if isinstance(stated, Mapping) else int(stated is not None)


def moments(field: StationaryField, places: Places, name: str) -> Moments:
    def at_places(keyword: str, least: float, allowed: str) -> tuple[np.ndarray, np.ndarray]:
        stated, what = getattr(field, keyword), f"the {keyword} of {name}"
        zone, parts = np.zeros(places.x.shape[1], int), [0.0 if stated is None else stated]
        if isinstance(stated, Mapping):
            if places.mesh is None or places.cells is None:
                raise ValueError(f"{what} differs by subdomain, so give the mesh too")
            zone, parts = zone_numbers(places.mesh, places.cells, stated, what), [*stated.values()]
        values = np.empty(len(zone))
        for number, part in enumerate(parts):
            if (own := zone == number).any():
                values[own] = values_at(part, places.x[:, own]) if callable(part) else part
        if (values < least).any():
            worst = places.x[:, values.argmin()]
            raise ValueError(f"{what} must be {allowed}, but is {values.min():g} at x = {worst}")
        return values, zone

    centre, spread, doubt = field.keywords
    mean, _ = at_places(centre, 5e-324 if field.logarithmic else -np.inf, "positive")
    std, _ = at_places(spread, 0, "zero or more")
    mean_std, shift = at_places(doubt, 0, "zero or more")
    return Moments(np.log(mean) if field.logarithmic else mean, std, mean_std, shift)
