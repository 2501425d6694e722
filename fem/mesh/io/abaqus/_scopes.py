"""Numbers and names belong to a scope: one instance of a part, or else the assembly.

A scope turns them into rows, which count through the nodes or the elements of the whole file.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._parts import Block, MeshError, Numbering, distinct, require_room
from ._cards import Card, squeezed
from ._elements import elements_of, type_of
from ._nodes import GLOBAL, nodal_frame, nodes_of

MAX_MEMBERS = 200_000_000  # of all sets together; a free choice, ten for each of the most cells
NONE = np.empty(0, np.int64)


@dataclass
class Listing:
    """The nodes and elements of all scopes."""

    points: list[np.ndarray] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    types: list[str] = field(default_factory=list)  # of the blocks
    starts: list[int] = field(default_factory=lambda: [0])  # each block's first row, and the end
    left_out: dict[str, None] = field(default_factory=dict)  # types
    notes: list[str] = field(default_factory=list)
    nodes: int = 0
    members: int = 0
    _starts: np.ndarray = field(default_factory=NONE.copy)

    def by_block(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Sorted rows of elements, as the numbers of blocks and the rows within them."""
        if len(self._starts) != len(self.starts):
            self._starts = np.array(self.starts)
        owners = np.searchsorted(self._starts, rows, "right") - 1
        for first, end in pairwise(np.flatnonzero(np.diff(owners, prepend=-1, append=-1))):
            yield int(owners[first]), rows[first:end] - self._starts[owners[first]]

    def counted(self, rows: np.ndarray) -> np.ndarray:
        self.members += len(rows)
        if self.members > MAX_MEMBERS:
            raise MeshError(f"its sets have over {MAX_MEMBERS:,} members, the limit; remove some")
        return rows


@dataclass
class Group:
    """A set or a surface, under the name as it was first spelled."""

    name: str
    pieces: list[np.ndarray]
    of_nodes: bool

    @property
    def rows(self) -> np.ndarray:
        self.pieces = [distinct(self.pieces)]
        return self.pieces[0]


class Scope:
    def __init__(self, name: str, listing: Listing, instances: dict[str, "Scope"]) -> None:
        self.name, self.listing, self._instances = name, listing, instances
        self.groups: dict[str, dict[str, Group]] = {"NSET": {}, "ELSET": {}, "SURFACE": {}}
        self._numberings: dict[str, Numbering] = {}

    def read(self, cards: list[Card]) -> None:
        """Sets come last, since they may name nodes and elements that are listed further down."""
        rows = self._read_nodes(cards) | self._read_elements(cards)
        for at, card in enumerate(cards):
            kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword)
            if kind and card.options.get(kind):
                self.define(kind, card.options[kind], rows.get(at, NONE), kind == "NSET")
            elif card.keyword in ("NSET", "ELSET"):
                name, members = card.name(card.keyword), self._members(card)
                self.define(card.keyword, name, members, card.keyword == "NSET")

    def define(self, kind: str, name: str, rows: np.ndarray, of_nodes: bool) -> None:
        group = self.groups[kind].setdefault(squeezed(name), Group(name, [], of_nodes))
        if group.of_nodes != of_nodes:
            raise MeshError(
                f"its surface {name!r} is defined by both nodes and elements; rename one"
            )
        group.pieces.append(rows)

    def rows_of(self, card: Card, kind: str, words: list[str]) -> np.ndarray:
        """Each word is a number or a set's name, which may follow an instance's name and a dot."""
        numbers: dict[Scope, list[int]] = {}
        pieces = []
        for word in filter(None, words):
            scope, own = self._resolved(kind, word)
            if own.isascii() and own.isdigit():
                numbers.setdefault(scope, []).append(card.integer(own))
            else:
                pieces.append(self.listing.counted(self.group(card, kind, word).rows))
        pieces += [scope._numbered(card, kind, np.array(own)) for scope, own in numbers.items()]
        return distinct(pieces)

    def group(self, card: Card, kind: str, word: str) -> Group:
        scope, own = self._resolved(kind, word)
        for candidate in (scope, *scope._only_instance()):
            if own in candidate.groups[kind]:
                return candidate.groups[kind][own]
        if word.startswith("<"):
            raise card.no_number(word)
        raise card.fault(f"{word!r:.80} is used, but has not been defined")

    def _resolved(self, kind: str, word: str) -> tuple["Scope", str]:
        own = squeezed(word.replace('"', ""))
        if own not in self.groups[kind]:
            *before, rest = own.split(".")
            for instance in (".".join(before), *before[-1:]):  # the assembly's name may lead
                if instance in self._instances:
                    return self._instances[instance], rest
        return self, own

    def _only_instance(self) -> list["Scope"]:
        """People add sets to a file by hand, as if it had no parts."""
        return [*self._instances.values()] if len(self._instances) == 1 else []

    def _numbering(self, kind: str) -> Numbering:
        scopes = (scope for scope in (self, *self._only_instance()) if kind in scope._numberings)
        return next((scope._numberings[kind] for scope in scopes), None) or Numbering(NONE)

    def _numbered(self, card: Card, kind: str, numbers: np.ndarray) -> np.ndarray:
        """A set may keep the numbers of elements that were deleted, or are left out."""
        rows = self._numbering(kind).find(numbers)
        if kind == "NSET" and (rows < 0).any():
            self.listing.notes.append(
                f"{'*' + card.line!r:.100} names node {numbers[rows < 0][0]}, which is not listed "
                "and was left out"
            )
        return rows[rows >= 0]

    def _members(self, card: Card) -> np.ndarray:
        scope, kind = self, card.keyword
        if "INSTANCE" in card.options and self._instances:
            if (name := squeezed(card.name("INSTANCE"))) not in self._instances:
                raise card.fault("there is no such instance")
            scope = self._instances[name]
        if "GENERATE" in card.options:
            numbering = scope._numbering(kind)
            ranges = (numbering.between(*_range(card, row)) for row in card.rows() if row)
            return distinct([self.listing.counted(rows) for rows in ranges])
        if kind == "NSET" and "ELSET" in card.options:
            words = [card.options["ELSET"], *(word for row in card.rows() for word in row)]
            owners = self.listing.by_block(scope.rows_of(card, "ELSET", words))
            return distinct([self.listing.blocks[at].nodes[rows].ravel() for at, rows in owners])
        if (numbers := card.integers()) is not None:
            return scope._numbered(card, kind, numbers)
        return scope.rows_of(card, kind, [word for row in card.rows() for word in row])

    def _read_nodes(self, cards: list[Card]) -> dict[int, np.ndarray]:
        frame, numbers, points = GLOBAL, {}, [np.empty((0, 3))]
        for at, card in enumerate(cards):
            if card.keyword == "SYSTEM":
                frame = nodal_frame(card)
            elif card.keyword == "NODE":
                numbers[at], local = nodes_of(card)
                points.append(frame.placed(local))
        every, placed, first = (
            np.concatenate([NONE, *numbers.values()]),
            np.vstack(points),
            self.listing.nodes,
        )
        numbering = Numbering(every, first)
        placed[numbering.find(every) - first] = placed.copy()  # a node's last definition counts
        if numbers:
            self._numberings["NSET"] = numbering
        self.listing.points.append(placed)
        self.listing.nodes += len(placed)
        return {at: numbering.find(own) for at, own in numbers.items()}

    def _read_elements(self, cards: list[Card]) -> dict[int, np.ndarray]:
        listing, numbers, rows = self.listing, [NONE], {}
        first, nodes = listing.starts[-1], self._numbering("NSET")
        listed = [(at, card) for at, card in enumerate(cards) if card.keyword == "ELEMENT"]
        for at, card in listed:
            if (found := elements_of(card)) is None:
                listing.left_out[type_of(card)] = None
                continue
            own, block = found
            block.nodes = nodes.require(block.nodes)
            numbers.append(own)
            rows[at] = listing.starts[-1] + np.arange(len(own))
            listing.blocks.append(block)
            listing.types.append(type_of(card))
            listing.starts.append(listing.starts[-1] + len(own))
            require_room(listing.starts[-1])
        if listed:
            self._numberings["ELSET"] = Numbering(np.concatenate(numbers), first)
        return rows


def _range(card: Card, row: list[str]) -> tuple[int, int, int]:
    first, last, step = [*row, "", ""][:3]
    numbers = card.integer(first), card.integer(last or first), card.integer(step or "1") or 1
    if numbers[1] < numbers[0] or len(row) > 3:
        raise card.fault(f"{', '.join(row)!r:.60} is no first number, last number and step")
    return numbers
