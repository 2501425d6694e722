"""Legacy VTK files, as text or binary: unstructured grids, polygons and structured grids."""

import math
import re
from array import array
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from .._labels import Arrays, label_arrays, name_by_arrays
from .._parts import MeshError, Parts, damaged, require_room
from .._stream import Stream, whole
from .._text import as_text, as_utf8, doubt_of_last_number, with_line_feeds
from ._cells import LINES, PIXEL, POLYGON, STRIP, VERTICES, VOXEL, blocks_of

_HEAD = re.compile(
    rb"\s*+# *vtk[^\n]*+\n(?:[^\n]*+\n)??\s*+(ASCII|BINARY)\s*\n(?=\s*+DATASET)", re.I
)
_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": "u" + kind[1] for name, kind in _TYPES.items()}
_TYPES |= {f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_TYPES |= {"float": "f4", "double": "f8", "vtkidtype": "i4", "bit": "u1"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_LISTS = {"VERTICES": VERTICES, "LINES": LINES, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
_GRID = ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO")
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
_METADATA = re.compile(rb"\s*+METADATA\b.*?(?:\n\r?\n|\Z)", re.S)
Cells = tuple[np.ndarray, np.ndarray, np.ndarray]  # nodes, and each cell's start and end in them


def read_vtk(path: Path) -> Parts:
    data = as_utf8(path.read_bytes())
    if not re.search(rb"(?im)^[ \t]*BINARY\s*$", data[:1000]):
        data = with_line_feeds(data)
    if (head := _HEAD.match(data)) is None:
        raise MeshError("it does not begin as a whole VTK file does; export it again")
    file = _File(data, "its heading", ">" if head[1].upper() == b"BINARY" else "")
    file.position = head.end()
    file.read()
    if "DIMENSIONS" in file.geometry:
        points, cells, types = _grid(file.geometry)
    else:
        points = file.geometry.get("POINTS", np.empty(0)).reshape(-1, 3)
        cells, types = _listed(file.lists, file.geometry.get("CELL_TYPES", np.empty(0)))
    parts = Parts(points, blocks_of(*cells, types))
    if not file.order and file.last in label_arrays(file.arrays):
        parts.notes += doubt_of_last_number(data, file.arrays[file.last])
    name_by_arrays(parts, file.arrays, file.fields)
    return parts


class _File(Stream):
    def read(self) -> None:
        self.geometry: Arrays = {}
        self.lists: dict[str, Cells] = {}
        self.arrays: Arrays = {}  # of the cells
        self.fields: Arrays = {}  # of the whole
        self.last = ""  # the latest array's name
        kept, count = self.fields, 0
        while words := self._words():
            key, self.last = words[0].upper(), ""
            if key in ("CELL_DATA", "POINT_DATA"):
                kept, count = self.arrays if key == "CELL_DATA" else {}, self._size(words, 1)
                if len(self.data) - self.position < 2 and not self.data.endswith(b"\n"):
                    raise self._unknown()
            elif key == "FIELD":
                for _ in range(self._size(words, 2)):
                    if (own := self._words()) != ["NULL_ARRAY"]:
                        rows, width = self._size(own, 2), self._size(own, 1)
                        self._keep(kept, own[0], rows, width, own[3:])
            elif key == "SCALARS":
                width = self._size(words, 3) if words[3:] else 1
                self._pass(re.compile(rb"\s*+LOOKUP_TABLE[^\n]*+\n", re.I))
                self._keep(kept, "".join(words[1:2]), count, width, words[2:])
            elif key in _WIDTHS:
                self._values(count * _WIDTHS[key], words[2:])
            elif key == "TEXTURE_COORDINATES":
                self._values(count * self._size(words, 2), words[3:])
            elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
                self.skip(self._size(words, 2) * (4 if key == "LOOKUP_TABLE" else count), "u1")
            elif key != "DATASET":
                self._read_geometry(key, words)

    def _read_geometry(self, key: str, words: list[str]) -> None:
        if key == "POINTS" or key in _AXES:
            width = 3 if key == "POINTS" else 1
            self.geometry[key] = self._values(width * self._size(words, 1), words[2:])
        elif key == "CELL_TYPES":
            self.geometry[key] = self.take(self._size(words, 1), "i4")
        elif key in _GRID:
            numbers = Stream(" ".join(words[1:]).encode(errors="replace"), key).take(3, "f8")
            self.geometry[key.replace("ASPECT_RATIO", "SPACING")] = numbers
        elif key == "CELLS" or key in _LISTS:
            self.lists[key] = self._cells(self._size(words, 1), self._size(words, 2))
        else:
            raise self._unknown()

    def _cells(self, count: int, size: int) -> Cells:
        if re.compile(rb"\s*+OFFSETS").match(self.data, self.position):  # from version 5 on
            offsets = whole(self._values(count, self._words()[1:]), self.place)
            nodes = whole(self._values(size, self._words()[1:]), self.place)
            return nodes, offsets[:-1], offsets[1:]
        nodes, starts, at = self.take(size, "i4"), array("q"), 0
        numbers = nodes.data
        while at < size and numbers[at] >= 0:  # each cell begins with its number of nodes
            starts.append(at + 1)
            at += numbers[at] + 1
        if at != size or len(starts) != count:
            raise damaged(f"{self.place} does not hold {count:,} whole cells")
        first = np.array(starts)
        return nodes, first, first + nodes[first - 1]

    def _keep(self, kept: Arrays, name: str, rows: int, width: int, kind: list[str]) -> None:
        values, self.last = self._values(rows * width, kind), unquote(name)
        if width == 1 and len(values) == rows:
            kept[self.last] = values

    def _values(self, count: int, words: list[str]) -> np.ndarray:
        """Empty for an array of texts. The first of the words is the type."""
        name = "".join(words[:1]).lower()
        if name in ("string", "utf8_string"):
            for _ in range(min(count, len(self.data))):
                self._pass_text()
            return np.empty(0)
        if name not in _TYPES:
            raise self._unknown()
        if name == "bit" and self.order:
            return np.unpackbits(self.take(-(-count // 8), "u1").astype(np.uint8), count=count)
        return self.take(count, _TYPES[name])

    def _pass_text(self) -> None:
        if not self.order:
            self._pass(re.compile(rb"[^\n]*+\n"))
            return
        first = self.one("u1")  # its two highest bits say how many bytes state the length
        more = self.take([7, 3, 1, 0][first >> 6], "u1").tolist()
        self.skip(int.from_bytes(bytes([first & 63, *more])), "u1")

    def _pass(self, pattern: re.Pattern[bytes]) -> None:
        if found := pattern.match(self.data, self.position):
            self.position = found.end()

    def _words(self) -> list[str]:
        self._pass(_METADATA)
        if words := as_text(self.line()[:1000].lstrip(b"\xff\xfe")).split():
            self.place = repr(" ".join(words)[:60])
        return words

    def _size(self, words: list[str], at: int) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", "".join(words[at : at + 1])):
            raise self._unknown()
        return int(words[at])

    def _unknown(self) -> MeshError:
        if self.position >= len(self.data):
            return MeshError(f"it is cut off at {self.place}; export it again")
        return MeshError(f"its line {self.place} is not understood; save it again, best as VTU")


def _listed(lists: dict[str, Cells], types: np.ndarray) -> tuple[Cells, np.ndarray]:
    if "CELLS" in lists:
        if len(lists["CELLS"][1]) and not len(types):
            raise MeshError("it is cut off before its CELL_TYPES; export it again")
        return lists["CELLS"], types
    pieces, done = [[np.empty(0, np.int64)] * 4], 0
    for key in (key for key in _LISTS if key in lists):
        nodes, starts, ends = lists[key]
        pieces.append([nodes, starts + done, ends + done, np.full(len(ends), _LISTS[key])])
        done += len(nodes)
    nodes, starts, ends, types = map(np.concatenate, zip(*pieces, strict=True))
    return (nodes, starts, ends), types


def _grid(geometry: Arrays) -> tuple[np.ndarray, Cells, np.ndarray]:
    sizes = whole(geometry["DIMENSIONS"], "DIMENSIONS").tolist()
    if min(sizes) < 1 or sum(size > 1 for size in sizes) < 2:
        raise MeshError("its grid fills no area or volume")
    require_room(math.prod(sizes) * (6 if min(sizes) > 1 else 2))
    if "POINTS" in geometry:
        points = geometry["POINTS"].reshape(-1, 3)
    else:
        origin, spacing = geometry.get("ORIGIN", np.zeros(3)), geometry.get("SPACING", np.ones(3))
        with np.errstate(all="ignore"):  # such coordinates are refused later
            even = [
                np.linspace(x, x + (n - 1) * h, n)
                for x, h, n in zip(origin, spacing, sizes, strict=True)
            ]
        axes = [geometry.get(key, own) for key, own in zip(_AXES, even, strict=True)]
        if [*map(len, axes)] != sizes or 0 < len({*_AXES} & {*geometry}) < 3:
            raise damaged("its coordinates do not fit its DIMENSIONS")
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    if len(points) != math.prod(sizes):
        raise damaged("its POINTS do not fit its DIMENSIONS")
    numbers = np.arange(len(points)).reshape(sizes[::-1]).squeeze()
    nodes = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim).ravel()
    starts = np.arange(0, len(nodes), 2**numbers.ndim)
    types = np.full(len(starts), PIXEL if numbers.ndim == 2 else VOXEL)
    return points, (nodes, starts, starts + 2**numbers.ndim), types
