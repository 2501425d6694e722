"""Readings as a user gives them, and the checks that need no mesh."""

import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ._csv import MAX_READINGS, read_table


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    points: np.ndarray  # (n, dimension)
    values: np.ndarray
    labels: tuple[str, ...]  # how a message names each
    unread_errors: tuple[str, ...] = ()  # the names of such columns in their file

    def __repr__(self) -> str:
        return f"<{len(self.values)} readings>"

    def errors(self, std: Any) -> np.ndarray:
        errors = _numbers("measurement_std", 0.0 if std is None else std)
        if errors.shape not in ((), self.values.shape) or (errors < 0).any():
            raise ValueError(
                f"measurement_std must be one number or {len(self.values)}, one for each reading, "
                "and not negative"
            )
        return np.broadcast_to(errors, self.values.shape)

    def check(self, std: Any, logarithmic: bool) -> None:
        if len(self.values) > MAX_READINGS:
            raise ValueError(
                f"there are {len(self.values):,} measurements, and at most {MAX_READINGS:,} can "
                "be used; average those that lie within one cell"
            )
        if logarithmic and (self.values <= 0).any():
            bad = int((self.values <= 0).argmax())
            raise ValueError(
                f"{self.labels[bad]} is {self.values[bad]:g}, but a log-normal field is positive; "
                "give the values themselves and not their logarithms, and leave out any that "
                "stand for a missing one"
            )
        if std is None and self.unread_errors:
            warnings.warn(
                f"The measurements' column {self.unread_errors[0]!r} is not read, so they are "
                "taken as exact. Give their errors as measurement_std, or 0 if they are exact.",
                stacklevel=4,
            )
        first: dict[tuple[float, ...], int] = {}
        for row in np.flatnonzero(self.errors(std) == 0).tolist():
            other = first.setdefault(place := tuple(self.points[row].tolist()), row)
            if self.values[other] != self.values[row]:
                raise ValueError(
                    f"two exact measurements at {place} differ: {self.labels[other]} is "
                    f"{self.values[other]:g}, and {self.labels[row]} is {self.values[row]:g}; "
                    "remove one, or give measurement_std"
                )


def as_readings(stated: Any) -> Readings:
    if isinstance(stated, Readings):
        return stated
    if isinstance(stated, str | PathLike):
        path = Path(stated).expanduser()
        table, lines, of_errors = read_table(path)
        labels = tuple(f"the reading in line {line} of {path.name}" for line in lines)
        return Readings(table[:, :-1], table[:, -1], labels, tuple(of_errors))
    if not isinstance(stated, tuple | list) or len(stated) != 2:
        raise TypeError(
            f"measurements must be the path of a CSV file, or (points, values), not {stated!r:.80}"
        )
    points = np.atleast_2d(_numbers("the points of the measurements", stated[0]))
    values = np.atleast_1d(_numbers("the values of the measurements", stated[1]))
    if points.ndim == 2 and len(points) != len(values):
        points = points.T  # a row for each axis, as scikit-fem and GSTools have them
    if values.ndim != 1 or points.shape not in [(len(values), d) for d in (1, 2, 3)]:
        raise ValueError(
            f"measurements need a row of coordinates for each value, but the points have shape "
            f"{np.shape(stated[0])} and the values {values.shape}"
        )
    if len(values) == 0:
        raise ValueError("the measurements are empty; leave them out")
    return Readings(points, values, tuple(f"reading {row}" for row in range(len(values))))


def _numbers(name: str, stated: Any) -> np.ndarray:
    try:
        numbers = np.array(stated, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be numbers, not {stated!r:.80}") from error
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite; leave out the readings that are missing")
    return numbers
