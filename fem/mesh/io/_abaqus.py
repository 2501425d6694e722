"""Abaqus input files: nodes, elements, their sets, and surfaces.

meshio's reader is not used: it gives sets to the wrong elements when there are several blocks,
keeps only the last block of nodes, skips surfaces, and lacks the plane-strain and heat elements.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._parts import Block, MeshError, Parts, add_rows
from ._text import as_text, require_whole_last_line

_PLANE = r"(?:CPS|CPEG?|D?CAX|DAX|DC2D|AC2D|M3D|R3D|SFM3D|STRI|D?S)"
_ELEMENTS = {  # a pattern for the type, to the kind of cell and its nodes
    r"[DA]?C3D4": ("tetra", 4),
    r"[DA]?C3D10": ("tetra", 10),
    _PLANE + "3": ("triangle", 3),
    _PLANE + "65?": ("triangle", 6),
    _PLANE + "4": ("quad", 4),
    _PLANE + "8": ("quad", 8),
    _PLANE + "9": ("quad", 9),
    r"T[23]D2|B[23][13]|R2D2|DC1D2": ("line", 2),
    r"T[23]D3|B[23]2|DC1D3": ("line", 3),
}
_SIDES = {  # the corners of the sides S1, S2 and so on
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quad": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetra": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
}
Sets = dict[str, np.ndarray]


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def read_abaqus(path: Path) -> Parts:
    lines = list(_lines(path, depth=0))
    cards = _cards(lines)
    _require_one_part(cards)
    points: dict[int, list[float]] = {}
    elements: list[tuple[str, np.ndarray]] = []
    sets: dict[str, Sets] = {"NSET": {}, "ELSET": {}}
    for card in cards:
        if card.keyword == "NODE":
            points |= {int(row[0]): [*map(float, row[1:]), 0, 0][:3] for row in card.rows}
            _define(sets["NSET"], card.options.get("NSET"), [int(row[0]) for row in card.rows])
        elif card.keyword == "ELEMENT":
            elements.append(_elements(card))
            _define(sets["ELSET"], card.options.get("ELSET"), elements[-1][1][:, 0].tolist())
        elif card.keyword in sets:
            own = sets[card.keyword]
            _define(own, card.options[card.keyword], _members(card, own))
    rows = {label: row for row, label in enumerate(points)}
    blocks = [Block(kind, _rows_of(table[:, 1:], rows)) for kind, table in elements]
    labels = [table[:, 0] for _, table in elements]
    _name_elements(blocks, labels, sets["ELSET"])
    sides = [b for card in cards for b in _surface(card, blocks, labels, sets["ELSET"])]
    node_sets = {name: _rows_of(ids, rows) for name, ids in sets["NSET"].items() if name[0] != "_"}
    open_ended = bool(cards) and cards[-1].keyword == "ELEMENT" and lines[-1][:2] != "**"
    return Parts(np.array(list(points.values())), blocks + sides, node_sets, open_ended)


def _lines(path: Path, depth: int) -> Iterator[str]:
    require_whole_last_line(text := as_text(path.read_bytes()))
    for line in filter(None, map(str.strip, text.split("\n"))):
        if included := re.match(r'\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"]+)', line, re.IGNORECASE):
            if depth > 8:
                raise MeshError(f"{path.name} includes itself")
            yield from _lines(path.parent / included[1], depth + 1)
        else:
            yield line


def _cards(lines: list[str]) -> list[Card]:
    cards: list[Card] = []
    for line in lines:
        words = [word.strip() for word in line.rstrip(",").split(",")]
        if line.startswith("*") and not line.startswith("**"):
            pairs = [word.partition("=") for word in words[1:]]
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            cards.append(Card(words[0][1:].strip().upper(), options, []))
        elif cards and not line.startswith("**"):
            cards[-1].rows.append(words)
    last = cards[-1] if cards and not lines[-1].startswith("**") else Card("END", {}, [])
    keywords = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
    if not last.rows and any(keyword.startswith(last.keyword) for keyword in keywords):
        raise MeshError(f"it is cut off at {lines[-1]!r}; export it again")
    return cards


def _require_one_part(cards: list[Card]) -> None:
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or sum(card.keyword == "PART" for card in cards) > 1:
        raise MeshError("it has several parts; write it without parts and assemblies")
    generated = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
    for card in cards:
        if card.keyword in (*generated, "INSTANCE") and card.rows:
            raise MeshError(
                f"its *{card.keyword} moves or generates part of the mesh; write it with every "
                "node and element listed, without parts and assemblies"
            )


def _elements(card: Card) -> tuple[str, np.ndarray]:
    name = card.options.get("TYPE", "").upper()
    for pattern, (kind, nodes) in _ELEMENTS.items():
        if re.fullmatch(f"(?:{pattern})(?:[A-Z]+5?)?", name):
            numbers = np.array([int(word) for row in card.rows for word in row], dtype=int)
            if len(numbers) % (nodes + 1):
                raise MeshError(f"a {name} element lacks nodes, so it seems cut off")
            table = numbers.reshape(-1, nodes + 1)
            return kind, table[:, [0, 1, 3, 2]] if (kind, nodes) == ("line", 3) else table
    raise MeshError(
        f"it has elements of type {name!r}, and only triangles, quadrilaterals and tetrahedra "
        "can be used; mesh the domain with those"
    )


def _spelling(sets: Sets, name: str) -> str:
    """Abaqus ignores case in names; the first spelling is kept."""
    return next((known for known in sets if known.upper() == name.upper()), name)


def _define(sets: Sets, name: str | None, labels: list[int]) -> None:
    if name:
        add_rows(sets, _spelling(sets, name), np.array(labels, dtype=int))


def _members(card: Card, sets: Sets) -> list[int]:
    if "GENERATE" not in card.options:
        return [label for row in card.rows for word in row if word for label in _named(word, sets)]
    ranges = [range(int(r[0]), int(r[1]) + 1, int(r[2]) if r[2:] else 1) for r in card.rows]
    if sum(map(len, ranges)) > 10**8:
        raise MeshError("a generated set has more than 100,000,000 members")
    return [label for labels in ranges for label in labels]


def _named(word: str, sets: Sets) -> list[int]:
    """A label or a set's name, which may follow the name of the one instance and a dot."""
    for own in (word.strip('"'), word.strip('"').rpartition(".")[2]):
        if own.isdigit():
            return [int(own)]
        if _spelling(sets, own) in sets:
            return sets[_spelling(sets, own)].tolist()
    raise MeshError(f"it uses the set {word!r} before defining it")


def _rows_of(labels: np.ndarray, rows: dict[int, int]) -> np.ndarray:
    try:
        return np.array([rows[k] for k in labels.ravel().tolist()], int).reshape(labels.shape)
    except KeyError as error:
        raise MeshError(f"it uses node {error} but does not list it; export it again") from None


def _name_elements(blocks: list[Block], labels: list[np.ndarray], sets: Sets) -> None:
    for name, members in sets.items():
        if name.startswith("_"):  # made by Abaqus/CAE for its own use
            continue
        for block, own in zip(blocks, labels, strict=True):
            if len(rows := np.flatnonzero(np.isin(own, members))):
                block.groups[name] = rows


def _surface(
    card: Card, blocks: list[Block], labels: list[np.ndarray], sets: Sets
) -> Iterator[Block]:
    if card.keyword != "SURFACE" or card.options.get("TYPE", "ELEMENT").upper() != "ELEMENT":
        return
    members: dict[int, list[int]] = {}
    for row in card.rows:
        if side := re.fullmatch(r"[SE]([1-4])", row[-1].upper()):
            members.setdefault(int(side[1]) - 1, []).extend(_named(row[0], sets))
    for number, wanted in members.items():
        for block, own in zip(blocks, labels, strict=True):
            if len(cells := block.nodes[np.isin(own, wanted)]):
                kind, sides = _SIDES[block.kind]
                groups = {card.options["NAME"]: np.arange(len(cells))}
                yield Block(kind, cells[:, sides[number]], groups)
