"""Readings as a user gives them, and the checks that need no mesh."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ._csv import MAX_READINGS, read_table

_MOST_NAMED = 3  # rows, in one message


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    points: np.ndarray  # (n, dimension)
    values: np.ndarray
    labels: tuple[str, ...]  # how a message names each
    unread_errors: tuple[str, ...] = ()  # the names of such columns in their file
    kept: np.ndarray | None = None  # of the rows that were given, those that no mask hides

    def __repr__(self) -> str:
        return f"<{len(self.values)} readings>"

    def errors(self, std: Any) -> np.ndarray:
        errors = _numbers("measurement_std", 0.0 if std is None else std)
        given = self.values if self.kept is None else self.kept
        if errors.shape == given.shape and self.kept is not None:
            errors = errors[self.kept]
        if errors.shape not in ((), self.values.shape) or not (errors.filled(-1) >= 0).all():
            raise ValueError(
                f"measurement_std must be one number or {len(given)}, one for each reading, "
                "and not negative or masked"
            )
        return np.broadcast_to(errors.data, self.values.shape)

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
    points = _numbers("the points of the measurements", stated[0])
    values = np.ma.atleast_1d(_numbers("the values of the measurements", stated[1]))
    points = points.reshape(len(values), -1) if _is_flat(points, values) else points
    is_by_axis = points.ndim == 2 and len(points) != len(values)
    points = points.T if is_by_axis else points
    if values.ndim != 1 or points.shape not in [(len(values), d) for d in (1, 2, 3)]:
        raise ValueError(
            f"measurements need a row of coordinates for each value, but the points have shape "
            f"{np.shape(stated[0])} and the values {values.shape}"
        )
    if is_by_axis:
        warnings.warn(
            "The measurements' points have a row for each axis, and were transposed. Give a row "
            "for each point: with as many readings as axes, that is how they are always read.",
            stacklevel=4,
        )
    kept = ~(np.ma.getmaskarray(values) | np.ma.getmaskarray(points).any(axis=1))
    if not kept.any():
        raise ValueError("the measurements are empty, or all masked; leave them out")
    labels = tuple(f"reading {row}" for row in np.flatnonzero(kept))
    return Readings(points.data[kept], values.data[kept], labels, kept=None if kept.all() else kept)


def listed(labels: Sequence[str], rows: np.ndarray) -> str:
    """The first few by name."""
    names = [labels[row] for row in rows[:_MOST_NAMED]]
    *first, last = names + [f"{len(rows) - len(names):,} more"] * (len(rows) > len(names))
    return f"{', '.join(first)} and {last}" if first else last


def _is_flat(points: np.ndarray, values: np.ndarray) -> bool:
    """One point, or the places along a line."""
    return points.ndim < 2 and points.size > 0 and len(values) in (1, points.size)


def _numbers(name: str, stated: Any) -> np.ma.MaskedArray:
    try:
        with warnings.catch_warnings(action="ignore"):  # of a masked entry in a list
            numbers: np.ma.MaskedArray = np.ma.array(stated, float, copy=True)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be numbers, not {stated!r:.80}") from error
    if not (finite := np.atleast_1d(np.isfinite(numbers.filled(0)))).all():
        raise ValueError(
            f"{name} must be finite, but row {np.argwhere(~finite)[0, 0]} is not; leave out or "
            "mask the readings that are missing"
        )
    return numbers
