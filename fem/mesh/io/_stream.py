"""Numbers from a file's bytes, as text or binary, never more than the file can hold."""

import re
import warnings

import numpy as np

from ._parts import MeshError, damaged

LOT_BYTES = 2**19  # of text that is parsed at once; a free choice, which stays in the cache
_BLANK = re.compile(rb"\s")
_LINE = re.compile(rb"\s*+([^\n]*+)\n?")
_FORTRAN = bytes.maketrans(b"dD", b"ee")


class Stream:
    """`order` is "<" or ">" for binary numbers, and empty for text. `place` is for messages."""

    def __init__(self, data: bytes, place: str, order: str = "") -> None:
        self.data, self.place, self.order, self.position = data, place, order, 0

    def line(self) -> bytes:
        """The next line that is not blank; empty at the end."""
        found = _LINE.match(self.data, self.position)
        assert found is not None
        self.position = found.end()
        return found[1].strip()

    def skip(self, count: int, kind: str) -> int:
        """Pass over numbers of a numpy type such as "i4", and return where they began."""
        start = self.position
        if count < 0:
            raise damaged(f"{self.place} has a negative count")
        end = start + count * (np.dtype(kind).itemsize if self.order else 1)
        if not self.order and end <= len(self.data):
            found = re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self.data, start)
            end = found.end() if found else len(self.data) + 1
        if end > len(self.data):
            raise MeshError(f"it is cut off or damaged: {self.place} ends early; export it again")
        self.position = end
        return start

    def take(self, count: int, kind: str) -> np.ndarray:
        """As int64 or float64."""
        start = self.skip(count, kind)
        if self.order:
            return widened(np.frombuffer(self.data, self.order + kind, count, start))
        numbers = self._parsed_from(start, kind)
        if len(numbers) != count:
            raise damaged(f"{self.place} holds something that is no number")
        return numbers

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def rest(self, kind: str) -> np.ndarray:
        left = len(self.data) - self.position
        if self.order:
            return self.take(left // np.dtype(kind).itemsize, kind)
        start, self.position = self.position, len(self.data)
        return self._parsed_from(start, kind)

    def _parsed_from(self, start: int, kind: str) -> np.ndarray:
        lots = []
        while blank := _BLANK.search(self.data, start + LOT_BYTES, self.position):
            lots.append(parsed(self.data[start : blank.start()], kind, self.place))
            start = blank.start()
        return np.concatenate([*lots, parsed(self.data[start : self.position], kind, self.place)])

    def table(self, rows: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Rows of several types: an array for each pair of a type and a width."""
        if self.order:
            row = np.dtype([("", self.order + kind, (width,)) for kind, width in columns])
            start = self.skip(rows * row.itemsize, "u1")
            records = np.frombuffer(self.data, row, rows, start)
            return [widened(records[name]) for name in row.names or ()]
        widths = [width for _, width in columns]
        real = any(kind[0] == "f" for kind, _ in columns)
        numbers = self.take(rows * sum(widths), "f8" if real else "i8").reshape(rows, sum(widths))
        parts = np.split(numbers, np.cumsum(widths)[:-1], axis=1)
        return [
            part if kind[0] == "f" else whole(part, self.place)
            for part, (kind, _) in zip(parts, columns, strict=True)
        ]

    def require_end(self) -> None:
        if self.line():
            raise damaged(f"{self.place} holds more than it says")


def parsed(text: bytes, kind: str, place: str) -> np.ndarray:
    """Numbers between blanks. Those of single precision are rounded to it."""
    real = kind[0] == "f"
    if not text or text.isspace():
        return np.empty(0, float if real else np.int64)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # how numpy before 2.3 complains
            numbers = np.fromstring(text.translate(_FORTRAN), float if real else np.int64, sep=" ")
    except (ValueError, DeprecationWarning):
        if not real:  # some programs write every number as a real one
            return whole(parsed(text, "f8", place), place)
        if re.search(rb"\d,\d", text):
            raise MeshError(f"{place} has commas in its numbers; save them with points") from None
        raise damaged(f"{place} holds something that is no number") from None
    with np.errstate(over="ignore"):
        return widened(numbers.astype(kind, copy=False)) if real else numbers


def widened(numbers: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return numbers.astype(float if numbers.dtype.kind == "f" else np.int64, copy=False)


def whole(numbers: np.ndarray, place: str) -> np.ndarray:
    if (
        numbers.dtype.kind == "f"
        and not ((abs(numbers) < 2**53) & (numbers.round() == numbers)).all()
    ):
        raise damaged(f"{place} has a fraction where a whole number belongs")
    return numbers.astype(np.int64, copy=False)
