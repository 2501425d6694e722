"""Surfaces: of elements' sides, of nodes, or made from other surfaces.

A side is coded as `8 * element's row + side's number`; the number `_WHOLE` is the element itself.
"""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._lookup import column_ranks, sorted_columns
from .._parts import SIDES, distinct, rows_by_value
from ._cards import Card, spelled_out, squeezed
from ._elements import is_shell
from ._scopes import NONE, Listing, Scope

_WHOLE = 7
_TYPES = ("ELEMENT", "NODE", "CUTTINGSURFACE")
_OFF_THE_MESH = (
    "SEGMENTS",
    "CYLINDER",
    "REVOLUTION",
    "USER",
    "EULERIANMATERIAL",
    "BSPLINE",
    "BEZIER",
)
_OF_THE_ELEMENT = ("SPOS", "SNEG", "SP", "SN", "POS", "NEG")
_IN_PLANE = 1e-6  # of the mesh's size; a free choice, above the rounding of a text file


class _LeftOut(Exception):
    """Why a surface cannot be a boundary."""


def corners_of(listing: Listing, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The sides in lots of one shape: their codes, and a row of corners for each."""
    for number, chosen in rows_by_value(sides % 8).items():
        for at, rows in listing.by_block(sides[chosen] // 8):
            block = listing.blocks[at]
            corners = block.corners[rows]
            codes = 8 * (listing.starts[at] + rows) + number
            yield codes, corners if number == _WHOLE else corners[:, SIDES[block.kind][number]]


class Surfaces:
    """Reads those of one scope, once its elements are listed."""

    def __init__(self, scope: Scope, first_block: int) -> None:
        self._scope, self._listing, self._first = scope, scope.listing, first_block
        self._top = max(
            (block.dimension for block in self._listing.blocks[first_block:]), default=0
        )

    def read(self, card: Card) -> None:
        name = card.name("NAME")
        try:
            rows, of_nodes = self._members(card)
        except _LeftOut as cause:
            self._listing.notes.append(f"the surface {name!r} was left out: {cause}")
            rows, of_nodes = NONE, False
        self._scope.define("SURFACE", name, self._listing.counted(rows), of_nodes)

    def _members(self, card: Card) -> tuple[np.ndarray, bool]:
        if "COMBINE" in card.options:
            return self._combined(card)
        if "CROP" in card.options:
            return self._cropped(card)
        kind = card.choice("TYPE", *_TYPES, *_OFF_THE_MESH)
        if kind == "NODE":
            return self._scope.rows_of(card, "NSET", [row[0] for row in card.rows() if row]), True
        if kind in _OFF_THE_MESH:
            raise _LeftOut("it is not made of the mesh's sides")
        return self._of_elements(card) if kind == "ELEMENT" else self._cut(card), False

    def _of_elements(self, card: Card) -> np.ndarray:
        words: dict[str, list[str]] = {}
        for row in card.rows() or [[]]:
            words.setdefault(squeezed("".join(row[1:2])), []).append("".join(row[:1]))
        pieces = []
        for label, own in words.items():
            rows = self._every() if "" in own else self._scope.rows_of(card, "ELSET", own)
            for at, within in self._listing.by_block(rows):
                pieces.append(self._labelled(card, label, at, self._listing.starts[at] + within))
        return distinct(pieces)

    def _labelled(self, card: Card, label: str, at: int, rows: np.ndarray) -> np.ndarray:
        block, shell = self._listing.blocks[at], is_shell(self._listing.types[at])
        count = len(SIDES.get(block.kind, ()))
        if found := re.fullmatch(r"([SE])([1-6])", label):
            # CalculiX counts a shell's two faces before its edges.
            number = int(found[2]) - (3 if shell and found[1] == "S" else 1)
            if number >= count > 0:
                raise card.fault(f"its {self._listing.types[at]} elements have no side {label}")
            return 8 * rows + (number if number >= 0 and count else _WHOLE)
        if label in ("END1", "END2"):
            return NONE
        if label in _OF_THE_ELEMENT or (not label and block.dimension < self._top):
            return 8 * rows + _WHOLE
        if label and spelled_out(label, ["EDGE", "INTERIOR"]) is None:
            raise card.fault(f"the side {label:.20} is not supported")
        sides = (8 * rows[:, None] + np.arange(count)).ravel()
        return sides[
            self._is_free[sides - 8 * self._listing.starts[self._first]] != (label[:1] == "I")
        ]

    def _every(self) -> np.ndarray:
        return np.arange(self._listing.starts[self._first], self._listing.starts[-1])

    def _sides(self, rows: np.ndarray) -> np.ndarray:
        """All those of the cells among some elements."""
        pieces = [NONE]
        for at, within in self._listing.by_block(rows):
            if (block := self._listing.blocks[at]).dimension == self._top > 1:
                own = self._listing.starts[at] + within
                pieces.append((8 * own[:, None] + np.arange(len(SIDES[block.kind]))).ravel())
        return np.concatenate(pieces)

    @cached_property
    def _is_free(self) -> np.ndarray:
        """For each code from the scope's first: whether no other cell has that side."""
        codes, keys = [NONE], [np.empty((4, 0), np.int64)]
        for own, corners in corners_of(self._listing, self._sides(self._every())):
            key = sorted_columns(np.pad(corners.T, [(0, 4 - corners.shape[1]), (0, 0)], "edge"))
            key[1:][key[1:] == key[:-1]] = -1  # so a collapsed quadrilateral meets its triangle
            codes.append(own)
            keys.append(sorted_columns(key))
        ranks = column_ranks(np.hstack(keys))
        free = np.zeros(8 * len(self._every()), bool)
        free[np.concatenate(codes) - 8 * self._listing.starts[self._first]] = (
            np.bincount(ranks)[ranks] == 1
        )
        return free

    def _combined(self, card: Card) -> tuple[np.ndarray, bool]:
        how = card.choice("COMBINE", "UNION", "INTERSECTION", "DIFFERENCE")
        groups = [self._scope.group(card, "SURFACE", w) for row in card.rows() for w in row if w]
        if len({group.of_nodes for group in groups}) != 1 or (how != "UNION" and len(groups) != 2):
            raise card.fault("the surfaces are not of one type, or their number is wrong")
        rows = [self._listing.counted(group.rows) for group in groups]
        if how == "UNION":
            return distinct(rows), groups[0].of_nodes
        return rows[0][np.isin(rows[0], rows[1]) == (how == "INTERSECTION")], groups[0].of_nodes

    def _cropped(self, card: Card) -> tuple[np.ndarray, bool]:
        """The sides with a node in a box."""
        lines = [row for row in card.rows() if row]
        if len(lines) < 2:
            raise card.fault("a surface's name and the corners of a box must follow")
        if lines[2:]:
            raise _LeftOut("a turned box is not supported; list its sides")
        group, box = self._scope.group(card, "SURFACE", lines[0][0]), card.reals(lines[1], 6)
        low, high = np.sort(box.reshape(2, 3), axis=0)
        inside = ((low <= self._points) & (self._points <= high)).all(axis=1)
        if group.of_nodes:
            return group.rows[inside[group.rows]], True
        lots = corners_of(self._listing, group.rows)
        return distinct([codes[inside[corners].any(axis=1)] for codes, corners in lots]), False

    def _cut(self, card: Card) -> np.ndarray:
        """The sides in a plane, which is given by a point and its normal."""
        first, *lines = card.rows() or [[]]
        point, normal = card.reals(first, 6).reshape(2, 3)
        words = [word for row in lines for word in row if word]
        rows = self._scope.rows_of(card, "ELSET", words) if words else self._every()
        heights = (self._points - point) @ normal
        above = np.sign(heights) * (abs(heights) > _IN_PLANE * abs(heights).max(initial=0))
        lots = [*corners_of(self._listing, self._sides(rows))]
        if any((np.ptp(above[corners], axis=1) == 2).any() for _, corners in lots):
            raise _LeftOut("its plane cuts through elements; partition the part along it")
        return distinct([codes[~above[corners].any(axis=1)] for codes, corners in lots])

    @cached_property
    def _points(self) -> np.ndarray:
        return np.vstack(self._listing.points)
