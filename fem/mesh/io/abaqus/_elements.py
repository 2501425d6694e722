"""The types of element: which are cells, which mark a side, and which are left out."""

import re

import numpy as np

from .._parts import Block, too_many_nodes
from ._cards import Card, in_lots, squeezed

_PLANE = r"(?:CPS|CPEG?|CG?AX|DC?C?AX|DCC?2D|ACAX|AC2D|EMC2D|M3D|R3D|SFM3D|STRI|D?S)"
_SOLID = r"(?:[DAEF]?C|DCC|EMC|Q|F)3D"
_CELLS = {  # a pattern for the type, to the kind of cell and its nodes
    _SOLID + "4": ("tetra", 4),
    _SOLID + "10": ("tetra", 10),
    _SOLID + "5": ("pyramid", 5),
    _SOLID + "13": ("pyramid", 13),
    _SOLID + "6|SC6": ("wedge", 6),
    _SOLID + "15(?!V)": ("wedge", 15),
    _SOLID + "8|SC8|CSS8": ("hexahedron", 8),
    _SOLID + "20": ("hexahedron", 20),
    _SOLID + "27": ("hexahedron", 27),
    _PLANE + "3": ("triangle", 3),
    _PLANE + "65?": ("triangle", 6),
    _PLANE + "4": ("quad", 4),
    _PLANE + "8": ("quad", 8),
    _PLANE + "9": ("quad", 9),
    r"T[23]D2|B[23][13]|R2D2|DC1D2": ("line", 2),
    r"T[23]D3|B[23]2|DC1D3": ("line", 3),
}
_NO_CONTINUUM = re.compile(
    r"(?:SPRING|DASHPOT|MASS|ROTARYI|HEATCAP|CONN|GAP|DGAP|JOINT|DCOUP|ITT|ISL|ITS|PSI|CIN|ACIN|ASI"
    r"|PIPE|ELBOW|FRAME|RB[23]D|RAX|D?SAX|MG?AX|SFMG?AX|DCCAX2|DCAX2|FP[23C]|PC3D|PD3D|DRAG).*|D"
)
_AXISYMMETRIC = re.compile(r"(?:CG?AX|DC?C?AX|ACAX)[3-9]")
_MARKERS = re.compile(r"T3D[23]|CPS\d|M3D9")  # as Gmsh writes the sides that have a name
_OF_SECOND_ORDER = {5: (13, 14), 6: (15, 18)}  # the nodes of pyramids and prisms
_SHELLS = re.compile(r"D?S\d|STRI|M3D")


def type_of(card: Card) -> str:
    return squeezed(card.name("TYPE"))


def is_axisymmetric(name: str) -> bool:
    return bool(_AXISYMMETRIC.match(name))


def is_marker(name: str) -> bool:
    return bool(_MARKERS.fullmatch(name))


def is_shell(name: str) -> bool:
    return bool(_SHELLS.match(name))


def elements_of(card: Card) -> tuple[np.ndarray, Block] | None:
    """Their numbers, and their nodes' numbers; None for elements that are left out."""
    name = type_of(card)
    if _NO_CONTINUUM.fullmatch(name):
        return None
    found = (
        cell for start, cell in _CELLS.items() if re.fullmatch(f"(?:{start})(?:[A-Z]+5?)?", name)
    )
    if (cell := next(found, None)) is None:
        raise card.fault(
            f"elements of type {name:.20} are not supported; mesh the domain with plane, "
            "axisymmetric or solid elements, and remove the others"
        )
    kind, nodes = cell
    numbers = card.integers()
    # A beam may have one more node, which turns its section.
    widths = [nodes + 1, nodes + 2] if name[0] == "B" else [nodes + 1]
    width = next((w for w in widths if numbers is not None and _fits_lines(card.data, w)), None)
    if numbers is None or width is None:
        if kind == "line" and (name[0] == "B" or (numbers is None and "." in card.data)):
            return None  # between instances, or beams of both forms
        if (
            numbers is not None
            and nodes in _OF_SECOND_ORDER
            and any(_fits_lines(card.data, more + 1) for more in _OF_SECOND_ORDER[nodes])
        ):
            raise too_many_nodes(f"{name} elements")
        for word in (word for row in card.rows() for word in row if word):
            card.integer(word)
        raise card.fault(f"an element has not the {nodes} nodes of its type; export the file again")
    table = numbers.reshape(-1, width)
    order = [1, 3, 2] if cell == ("line", 3) else slice(1, nodes + 1)
    return table[:, 0], Block(kind, table[:, order])


def _fits_lines(data: str, width: int) -> bool:
    """Whether a line ends after every `width` numbers."""
    total = whole = 0
    for lines in in_lots(data):
        letters = np.frombuffer(b"\n%b\n" % lines, np.uint8)
        is_digit = letters >= ord("0")
        starts = np.flatnonzero(is_digit[1:] > is_digit[:-1])
        before = np.searchsorted(starts, np.flatnonzero(letters == ord("\n")))
        whole += int(((total + before[1:][np.diff(before) > 0]) % width == 0).sum())
        total += len(starts)
    return total == whole * width
