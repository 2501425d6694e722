"""Nodes, and the coordinate systems that place them."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg  # exact at right angles

from ._cards import Card


class Frame(NamedTuple):
    origin: np.ndarray
    axes: np.ndarray  # a row for each

    def placed(self, points: np.ndarray) -> np.ndarray:
        return points if self is GLOBAL else self.origin + points @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))


def nodes_of(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """Their numbers, and their Cartesian coordinates."""
    numbers, points = _regular(card) or _line_by_line(card)
    system = card.choice("SYSTEM", "RECTANGULAR", "CYLINDRICAL", "SPHERICAL")
    if system == "RECTANGULAR":
        return numbers, points
    radius, angle, third = points.T
    if system == "SPHERICAL":  # the second angle rises from the x-y plane
        radius, third = radius * cosdg(third), radius * sindg(third)
    return numbers, np.column_stack([radius * cosdg(angle), radius * sindg(angle), third])


def _regular(card: Card) -> tuple[np.ndarray, np.ndarray] | None:
    """The quick way, for lines that are all alike."""
    lines = card.data.split("\n")
    width = min(next((line for line in lines if line), "").count(","), 6)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            row = np.dtype([("number", "i8"), ("point", "f8", (width,))])
            table = np.loadtxt(lines, row, comments=None, delimiter=",", ndmin=1)
    except (ValueError, Warning):
        return None
    return table["number"], np.pad(table["point"][:, :3], [(0, 0), (0, max(3 - width, 0))])


def _line_by_line(card: Card) -> tuple[np.ndarray, np.ndarray]:
    rows = [row for row in card.rows() if row]
    numbers = np.array([card.integer(row[0]) for row in rows], np.int64)
    return numbers, np.reshape([card.reals(row[1:], 3) for row in rows], (-1, 3))


def nodal_frame(card: Card) -> Frame:
    """Of *SYSTEM: its origin, a point on its x-axis, and on a second line one in its x-y plane."""
    if not (rows := card.rows()):
        return GLOBAL
    origin, on_x = card.reals(rows[0], 6).reshape(2, 3)
    if len(rows[0]) <= 3:
        return Frame(origin, np.eye(3))
    x = _unit(card, (on_x - origin) * [1, 1, len(rows) > 1])
    z = np.cross(x, card.reals(rows[1], 3) - origin) if rows[1:] else GLOBAL.axes[2]
    z = _unit(card, z)
    return Frame(origin, np.array([x, np.cross(z, x), z]))


def instance_frame(card: Card) -> Frame:
    """A shift, and then a turn about the axis through two points."""
    if not (rows := card.rows()):
        return GLOBAL
    rows = [[], *rows] if len(rows[0]) > 3 else [*rows, []]  # a blank line for no shift
    shift, turn = card.reals(rows[0], 3), card.reals(rows[1], 7)
    if not turn[6]:
        return Frame(shift, np.eye(3))
    axis, cos, sin = _unit(card, turn[3:6] - turn[:3]), cosdg(turn[6]), sindg(turn[6])
    axes = cos * np.eye(3) + sin * np.cross(axis, np.eye(3)) + (1 - cos) * np.outer(axis, axis)
    return Frame(turn[:3] + (shift - turn[:3]) @ axes, axes)


def _unit(card: Card, vector: np.ndarray) -> np.ndarray:
    if not 0 < (length := np.linalg.norm(vector)) < np.inf:
        raise card.fault("the points fix no direction")
    return vector / length
