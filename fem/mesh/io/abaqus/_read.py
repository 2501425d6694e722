"""From the cards to the instances that they place, and to the names of their sets."""

from collections import Counter
from pathlib import Path

import numpy as np

from ..._notes import AXISYMMETRIC, Correction
from .._parts import MAX_BYTES, MeshError, Parts, side_block
from .._text import doubt_of_last_number
from ._cards import Card, Source, squeezed
from ._elements import is_axisymmetric, is_marker
from ._nodes import instance_frame
from ._scopes import Group, Listing, Scope
from ._surfaces import Surfaces, corners_of

_OPENERS = ("PART", "INSTANCE", "ASSEMBLY")
_LISTS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
_CARD_BYTES = 2000  # a card takes as long as so many bytes of data; roughly
_MISREAD = Correction(
    "The Abaqus file was misread: its scopes, coordinate systems or short parameters were ignored. "
    "No setting restores that."
)


def read_abaqus(path: Path) -> Parts:
    source = Source(path)
    listing, instances = Listing(), dict[str, Scope]()
    _check_end(source, listing)
    placed, outside = _by_scope(source.cards)
    structural = []
    for card, cards in placed:
        if (key := squeezed(card.name("NAME"))) in instances:
            raise card.fault("the name is used twice")
        instances[key] = scope = Scope(card.name("NAME"), listing, {})
        structural += _read_scope(scope, cards, len(listing.blocks))
        listing.points[-1] = instance_frame(card).placed(listing.points[-1])
    structural += _read_scope(assembly := Scope("", listing, instances), outside, 0)
    parts = Parts(np.vstack(listing.points), [*listing.blocks], notes=listing.notes)
    top = max((block.dimension for block in listing.blocks if len(block.nodes)), default=0)
    _name(parts, [*instances.values(), assembly], top)
    has_own_nodes = instances and any(card.keyword == "NODE" for card in outside)
    if has_own_nodes or any(card.is_shortened or "SYSTEM" in card.options for card in source.cards):
        parts.notes.append(_MISREAD)
    # meshio picks a type by the shape alone: CAX4P for every quadrilateral.
    if not any(c.keyword == "HEADING" and "written by meshio" in c.data for c in source.cards):
        _judge_types(parts, listing, set(structural), top)
    if source.cards and not source.ends_with_comment:
        parts.ends_among_cells = source.cards[-1].keyword == "ELEMENT"
        parts.ends_within_line = source.ends_within_line
    if parts.ends_within_line and parts.ends_among_cells:
        tail = source.cards[-1].data[-40:].encode(errors="replace")
        parts.notes += doubt_of_last_number(tail, np.arange(listing.nodes + 1))
    return parts


def _check_end(source: Source, listing: Listing) -> None:
    if not source.cards or source.ends_with_comment:
        return
    last = source.cards[-1]
    if last.keyword in _LISTS and not last.data.strip():
        if last.keyword == "NSET" and "ELSET" in last.options:
            return
        if source.ends_within_line or last.keyword in ("NODE", "ELEMENT", "SURFACE"):
            raise MeshError(f"it is cut off at {'*' + last.line!r:.100}; export it again")
        listing.notes.append(f"it ends with {'*' + last.line!r:.100}, which has no members")
    elif last.keyword in _LISTS and last.keyword != "ELEMENT" and source.ends_within_line:
        listing.notes.append(
            f"it ends with no line break, so {'*' + last.line!r:.100} may have lost its end; if "
            "it is whole, add a line break there"
        )


def _by_scope(cards: list[Card]) -> tuple[list[tuple[Card, list[Card]]], list[Card]]:
    """Each instance with its part's cards and its own, and then the cards outside all parts."""
    blocks: list[tuple[Card, list[Card]]] = []
    outside: list[Card] = []
    opened: list[Card] = []
    for card in cards:
        inside = bool(opened) and opened[-1].keyword != "ASSEMBLY"
        if card.keyword in _OPENERS:
            if inside:
                raise card.fault(f"{'*' + opened[-1].line!r:.80} has not ended")
            opened.append(card)
            blocks += [(card, [])] if card.keyword != "ASSEMBLY" else []
        elif card.keyword.removeprefix("END") in _OPENERS:
            if not opened or opened.pop().keyword != card.keyword.removeprefix("END"):
                raise card.fault("nothing of that kind has begun")
        else:
            (blocks[-1][1] if inside else outside).append(card)
    if opened:
        raise MeshError(f"it is cut off: {'*' + opened[-1].line!r:.80} has no end; export it again")
    return _instances(blocks), outside


def _instances(blocks: list[tuple[Card, list[Card]]]) -> list[tuple[Card, list[Card]]]:
    """Where there is none, each part stands for itself."""
    parts = {squeezed(c.name("NAME")): own for c, own in blocks if c.keyword == "PART"}
    sizes = {key: sum(len(c.data) + _CARD_BYTES for c in own) for key, own in parts.items()}
    instances = [(card, own) for card, own in blocks if card.keyword == "INSTANCE"]
    keys = [squeezed(card.name("PART")) for card, _ in instances]
    for (card, _), key in zip(instances, keys, strict=True):
        if key not in parts:
            raise card.fault("there is no such part")
    if sum(sizes[key] for key in keys) > MAX_BYTES:
        raise MeshError(
            f"its instances amount to over {MAX_BYTES / 1e9:g} GB, the limit; use fewer"
        )
    return [(c, parts[key] + own) for (c, own), key in zip(instances, keys, strict=True)] or blocks


def _read_scope(scope: Scope, cards: list[Card], first_block: int) -> list[int]:
    """Returns the blocks that are given a section, and so are more than a mark."""
    scope.read(cards)
    surfaces, sections = Surfaces(scope, first_block), set()
    for card in cards:
        if card.keyword == "SURFACE":
            surfaces.read(card)
        elif card.keyword.endswith("SECTION"):
            sections.add(squeezed(card.options.get("ELSET", "")))
    sets = (group for key, group in scope.groups["ELSET"].items() if key in sections)
    return [at for group in sets for at, _ in scope.listing.by_block(group.rows)]


def _judge_types(parts: Parts, listing: Listing, structural: set[int], top: int) -> None:
    turning = set()
    for at, (block, name) in enumerate(zip(listing.blocks, listing.types, strict=True)):
        if block.dimension == top:
            turning.add(is_axisymmetric(name))
        elif at in structural or not is_marker(name):
            listing.left_out[name] = None
    if len(turning) > 1:
        raise MeshError("it has both plane and axisymmetric elements; use one kind throughout")
    parts.notes += [AXISYMMETRIC] * (True in turning)
    if listing.left_out:
        parts.notes.append(
            f"its elements of type {', '.join(listing.left_out):.200} are no part of the "
            "continuum, and were left out with their stiffness, mass or flow"
        )


def _name(parts: Parts, scopes: list[Scope], top: int) -> None:
    """A part's name gets its instance's in front, if another scope uses it for the same purpose."""
    listing = scopes[0].listing
    named = [
        (scope, kind, group, _uses(listing, kind, group, top))
        for scope in scopes
        for kind, groups in scope.groups.items()
        for group in groups.values()
        if kind == "SURFACE" or not group.name.startswith("_")  # Abaqus/CAE's own sets
    ]
    taken = {(scope.name, use) for scope, _, _, uses in named for use in uses}
    users = Counter(use for _, use in taken)
    for scope, kind, group, uses in named:
        clashes = scope.name and any(users[use] > 1 for use in uses)
        name = f"{scope.name}.{group.name}" if clashes else group.name
        parts.notes += [_MISREAD] if clashes else []
        if group.of_nodes:
            parts.node_sets[name] = group.rows
        elif kind == "ELSET":
            for at, rows in listing.by_block(group.rows):
                listing.blocks[at].groups[name] = rows
        else:
            lots = (
                side_block(c, name) for _, c in corners_of(listing, group.rows) if c.shape[1] < 5
            )
            sides = [block for block in lots if block.dimension == top - 1]
            parts.blocks += sides
            if not sides:
                parts.node_sets.setdefault(name, group.rows[:0])


def _uses(listing: Listing, kind: str, group: Group, top: int) -> set[tuple[bool, str]]:
    """Whether it makes a subdomain, a boundary or both, and under which name."""
    if kind != "ELSET":
        return {(False, squeezed(group.name))}
    blocks = (listing.blocks[at] for at, _ in listing.by_block(group.rows))
    return {(block.dimension == top, squeezed(group.name)) for block in blocks}
