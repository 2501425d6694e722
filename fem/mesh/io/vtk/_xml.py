"""VTU files: as text, in base64 or appended, packed or not, in one piece or several."""

import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from .._labels import Arrays, name_by_arrays
from .._parts import MAX_BYTES, MeshError, Parts, damaged
from .._stream import Stream, parsed, whole
from .._text import as_utf8
from ._cells import blocks_of

_TYPES = {
    f"{name}{8 * n}": f"{name[0].lower()}{n}" for name in ("Int", "UInt") for n in (1, 2, 4, 8)
}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"<AppendedData[^<>]*+>\s*+_")
_END = b"</AppendedData>"


def read_vtu(path: Path) -> Parts:
    file = _File(as_utf8(path.read_bytes()))
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise MeshError("it holds no unstructured grid; save it as one (in ParaView: Merge Blocks)")
    points: list[np.ndarray] = [np.empty((0, 3))]
    cells: list[list[np.ndarray]] = [[np.empty(0, np.int64)] * 4]
    arrays: list[Arrays] = []
    nodes_before = points_before = 0
    for piece in (piece for piece in pieces if _size(piece, "NumberOfCells")):
        own = file.points(piece)
        nodes, ends, types = (
            file.of_cells(piece, key) for key in ("connectivity", "offsets", "types")
        )
        if len(ends) != _size(piece, "NumberOfCells") or len(types) != len(ends):
            raise damaged("a piece has another number of cells than it says")
        arrays.append(file.arrays(piece.findall("CellData/DataArray")))
        if len(ghosts := arrays[-1].get("vtkGhostType", types[:0])) == len(types):
            types = np.where(ghosts % 2 == 1, 0, types)  # copies of another piece's cells
        starts = np.r_[0, ends[:-1]]
        cells.append([nodes + points_before, starts + nodes_before, ends + nodes_before, types])
        points.append(own)
        nodes_before, points_before = nodes_before + len(nodes), points_before + len(own)
    parts = Parts(np.vstack(points), blocks_of(*map(np.concatenate, zip(*cells, strict=True))))
    shared = [key for key in (arrays or [{}])[0] if all(key in own for own in arrays)]
    joined = {key: np.concatenate([own[key] for own in arrays]) for key in shared}
    name_by_arrays(parts, joined, file.arrays(file.root.findall("*/FieldData/DataArray")))
    return parts


class _File:
    def __init__(self, data: bytes) -> None:
        self._appended = b""
        if (start := _APPENDED.search(data)) and (end := data.rfind(_END)) >= start.end():
            self._appended, data = data[start.end() : end], data[: start.end()] + data[end:]
        if b"<!ENTITY" in data:
            raise MeshError("XML entities are not supported; save it again without them")
        try:
            self.root = fromstring(
                re.sub(rb"\A\s*+(<\?xml[^>]*+>)?", b"", data).decode(errors="replace")
            )
        except ParseError as error:
            raise MeshError(
                f"it is cut off, damaged or not XML ({error}); export it again"
            ) from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self._packer = self.root.get("compressor", "")
        self._is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        offsets = {_size(node, "offset") for node in self.root.iterfind(".//*[@offset]")}
        places = [*sorted(offsets), len(self._appended)]
        self._ends = dict(pairwise(places))
        self._left = MAX_BYTES

    def points(self, piece: Element) -> np.ndarray:
        if (node := piece.find("Points/DataArray")) is None:
            raise damaged("a piece has no Points")
        values, width = self._values(node), _size(node, "NumberOfComponents", 3)
        if width not in (2, 3) or len(values) != width * _size(piece, "NumberOfPoints"):
            raise damaged("a piece has another number of points than it says")
        return np.pad(values.reshape(-1, width), [(0, 0), (0, 3 - width)])

    def of_cells(self, piece: Element, name: str) -> np.ndarray:
        if (node := piece.find(f"Cells/DataArray[@Name='{name}']")) is None:
            raise damaged(f"its cells have no {name}")
        return whole(self._values(node), name)

    def arrays(self, nodes: list[Element]) -> Arrays:
        """Those of one number a row."""
        plain = (node for node in nodes if _size(node, "NumberOfComponents", 1) == 1)
        return {n.get("Name", ""): self._values(n) for n in plain if n.get("type") in _TYPES}

    def _values(self, node: Element) -> np.ndarray:
        place, form = f"the array {node.get('Name', '')!r:.60}", node.get("format", "ascii")
        if (kind := _TYPES.get(node.get("type", ""))) is None:
            raise MeshError(f"{place} is of type {node.get('type')!r:.60}, which is not supported")
        data = "".join([node.text or "", *(inner.tail or "" for inner in node)]).encode()
        if form == "ascii":
            return parsed(data, kind, place)
        if form == "appended":
            start = _size(node, "offset")
            data = self._appended[start : self._ends.get(start)]
        try:
            if form != "appended" or not self._is_raw:  # the header may be encoded on its own
                data = b"".join(map(binascii.a2b_base64, re.findall(rb"[^=]++=*+", data.strip())))
            data = self._unpacked(Stream(data, place, self._order))
        except (binascii.Error, zlib.error, lzma.LZMAError) as error:
            raise damaged(f"{place} cannot be unpacked ({error})") from None
        return Stream(data, place, self._order).rest(kind)

    def _unpacked(self, stream: Stream) -> bytes:
        if not self._packer:
            start = stream.skip(self._spend(stream.one(self._header)), "u1")
            return stream.data[start : stream.position]
        if self._packer not in _UNPACKERS:
            raise MeshError(
                f"{self._packer:.60} is not supported; save it with ZLib or uncompressed"
            )
        count, size, last = stream.take(3, self._header).tolist()
        lengths, blocks = stream.take(count, self._header).tolist(), []
        self._spend(size * (count - 1) + (last or size) if count else 0)
        for number, length in enumerate(lengths, 1):
            start, unpacker = stream.skip(length, "u1"), _UNPACKERS[self._packer]()
            most = min(max((last or size) if number == count else size, 0), MAX_BYTES) + 1
            blocks.append(unpacker.decompress(stream.data[start : stream.position], most))
            if not unpacker.eof:
                raise damaged(f"{stream.place} has another size than it says")
        return b"".join(blocks)

    def _spend(self, size: int) -> int:
        self._left -= max(size, 0)
        if self._left < 0:
            raise MeshError(f"its arrays state a size of over {MAX_BYTES / 1e9:g} GB, the limit")
        return size


def _size(node: Element, key: str, default: int = 0) -> int:
    text = node.get(key, "").strip() or str(default)
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise damaged(f"its {key} is {text!r:.60}")
    return int(text)
