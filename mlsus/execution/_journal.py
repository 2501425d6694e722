"""The checkpoint's file: an SQLite database with one writer, and a transaction for each piece.

Format 2. Arrays are little-endian; `sample_keys` in `_checkpoint.py` is part of the format.

    run      one row: the model's dim and levels, and the seed in decimal
    pieces   level, a uint64 key and a float64 value a sample, the seconds taken, and a CRC-32
    probes   by level, the inputs and value of one sample, by which to know the model again
    slopes   as pieces, but a sample has its value and then its gradient
    slope_probes   by level, the inputs of one sample in slopes

Among the values, `FAILED` and `RAISED` of `models/_model.py` stand for failed evaluations. The
seed is empty while only FORM, which takes none, has used the file.

Format 1 lacks the last two tables. Such a file keeps its format, and its run uses no gradients.
"""

import errno
import math
import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from ._claim import claimed, lacks_locks

FORMAT = 2
_APPLICATION = b"mlsu"
_SCHEMA = (
    f"PRAGMA application_id = {int.from_bytes(_APPLICATION)}",
    f"PRAGMA user_version = {FORMAT}",
    "CREATE TABLE run (dim INTEGER, levels INTEGER, seed TEXT)",
    "CREATE TABLE pieces (level INTEGER, keys BLOB, results BLOB, seconds REAL, crc INTEGER)",
    "CREATE TABLE probes (level INTEGER PRIMARY KEY, z BLOB, result REAL)",
    "CREATE TABLE slopes (level INTEGER, keys BLOB, results BLOB, seconds REAL, crc INTEGER)",
    "CREATE TABLE slope_probes (level INTEGER PRIMARY KEY, z BLOB)",
)
# Seconds. A free choice: flushing more often loses less in a crash, and waits more for the disk.
_FLUSH_EVERY = 5.0
_IN_USE = "is in use by another run; wait for that run to end, or name another file"
_DAMAGED = "is damaged or cut off ({}), and was left as it is; restore it, or name another file"
_LONGEST, _FARTHEST = 1e9, 1e9  # seconds, and standard deviations; free choices that no run nears
_FOREIGN = "is not an mlsus checkpoint, and was left as it is; name another file"

# Closing any handle on a file drops this process's locks on it, so an open one is not even read.
_open_files: dict[Path, "Journal"] = {}


class Header(NamedTuple):
    dim: int
    levels: int
    seed: int | None


class Piece(NamedTuple):
    level: int
    keys: np.ndarray
    values: Floats
    seconds: float


class Probe(NamedTuple):
    z: Floats
    value: float


class Journal:
    def __init__(self, path: Path) -> None:
        self.path, self._flushed = path, time.monotonic()
        self.lock = threading.Lock()  # held by whichever thread appends

    def refusal(self, cause: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {cause}")

    def begin(self, fresh: Header) -> Header:
        """Take the file's lock for good, and return its header: `fresh`, if the file is new."""
        with self._explained(), self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            if self._db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
                for statement in _SCHEMA:
                    self._db.execute(statement)
                self._db.execute("INSERT INTO run VALUES (?, ?, '')", fresh[:2])
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            self.has_slopes: bool = version >= 2
            self._require(version >= 1)
            if version > FORMAT:
                raise self.refusal(f"has format {version}, not {FORMAT}; use a later mlsus")
            runs = self._rows("SELECT dim, levels, seed FROM run", int, int, str)
            self._require(len(runs) == 1)
            dim, levels, seed = runs[0]
            self._require(not seed or seed.isdecimal())
            self._dim, self._levels = dim, levels
        with self._explained():
            # A commit is then one append, which a kill cannot tear, and needs no wait for the disk.
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
        return Header(dim, levels, int(seed) if seed else None)

    def keep_seed(self, seed: int) -> None:
        with self._explained():
            self._db.execute("UPDATE run SET seed = ?", (str(seed),))

    def pieces(self) -> Iterator[Piece]:
        """A piece that fails its checksum is left out, and so solved again."""
        return (piece for _, piece in self._sound_pieces("pieces", 1))

    def probes(self) -> dict[int, Probe]:
        rows = self._rows("SELECT level, z, result FROM probes ORDER BY level", int, bytes, float)
        return {level: Probe(self._inputs(level, z, value), value) for level, z, value in rows}

    def slopes(self) -> Iterator[tuple[int, Piece]]:
        """Each sound piece with gradients, after the number by which `slope_rows` finds it."""
        return self._sound_pieces("slopes", self._dim + 1)

    def slope_rows(self, number: int) -> Floats:
        with self.lock, self._explained():
            query = "SELECT level, keys, results, crc FROM slopes WHERE rowid = ?"
            row = self._db.execute(query, (number,)).fetchone()
            self._require(row is not None and self._is_sound(*row))
            return np.frombuffer(row[2], "<f8")

    def slope_probes(self) -> dict[int, Floats]:
        rows = self._rows("SELECT level, z FROM slope_probes ORDER BY level", int, bytes)
        return {level: self._inputs(level, z) for level, z in rows}

    def set_slope_probe(self, level: int, z: Floats) -> None:
        with self._explained():
            stored = level, z.astype("<f8").tobytes()
            self._db.execute("REPLACE INTO slope_probes VALUES (?, ?)", stored)

    def drop_slopes(self) -> None:
        with self._explained():
            self._db.execute("DELETE FROM slopes")
            self._db.execute("DELETE FROM slope_probes")

    def append(self, piece: Piece, probe: Probe | None) -> None:
        """A piece whose values are rows, each a value and its gradient, goes into `slopes`."""
        table = "pieces" if piece.values.ndim == 1 else "slopes"
        keys, values = piece.keys.astype("<u8").tobytes(), piece.values.astype("<f8").tobytes()
        row = piece.level, keys, values, piece.seconds, _checksum(piece.level, keys, values)
        with self._explained():
            # The probe goes first, so that no stored value is ever without one.
            if probe is not None:
                stored = piece.level, probe.z.astype("<f8").tobytes(), probe.value
                self._db.execute("REPLACE INTO probes VALUES (?, ?, ?)", stored)
            self._db.execute(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?)", row)
            if time.monotonic() - self._flushed > _FLUSH_EVERY:
                self._db.execute("PRAGMA wal_checkpoint")  # onto the disk, against a power cut
                self._flushed = time.monotonic()

    @contextmanager
    def connected(self, with_locks: bool) -> Iterator[None]:
        address = self.path if with_locks else f"{self.path.as_uri()}?vfs=unix-none"
        with self._explained():
            self._db = sqlite3.connect(
                address,
                timeout=0.2,
                isolation_level=None,
                check_same_thread=False,
                uri=not with_locks,
            )
        try:
            with self._explained():
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            yield
        finally:
            # A second Ctrl-C can get here while a thread is writing.
            with self.lock, suppress(sqlite3.Error):
                self._db.close()

    def _rows(self, query: str, *kinds: type) -> list[Any]:
        """SQLite has no checksums, and hands out whatever a damaged row holds."""
        with self._explained():
            rows = self._db.execute(query).fetchall()
        self._require(all(tuple(map(type, row)) == kinds for row in rows))
        return rows

    def _sound_pieces(self, table: str, width: int) -> Iterator[tuple[int, Piece]]:
        query = f"SELECT rowid, level, keys, results, seconds, crc FROM {table}"
        with self._explained():
            for number, level, keys, values, seconds, crc in self._db.execute(query):
                if self._is_sound(level, keys, values, crc) and len(values) == width * len(keys):
                    # The checksum leaves out the time, which only sizes the next pieces.
                    timed = isinstance(seconds, float) and 0 <= seconds < _LONGEST
                    arrays = np.frombuffer(keys, "<u8"), np.frombuffer(values, "<f8")
                    yield number, Piece(level, *arrays, seconds if timed else 0.0)

    def _is_sound(self, level: Any, keys: Any, values: Any, crc: Any) -> bool:
        typed = (type(level), type(keys), type(values)) == (int, bytes, bytes)
        whole = typed and 0 <= level < self._levels and len(keys) > 0 and len(keys) % 8 == 0
        return whole and crc == _checksum(level, keys, values)

    def _inputs(self, level: int, z: bytes, value: float = 0.0) -> Floats:
        self._require(0 <= level < self._levels and len(z) == 8 * self._dim)
        inputs = np.frombuffer(z, "<f8")
        self._require(bool((np.abs(inputs) < _FARTHEST).all()) and not math.isnan(value))
        return inputs

    def _require(self, sound: bool) -> None:
        if not sound:
            raise self.refusal(_DAMAGED.format("an entry is missing or makes no sense"))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:  # the latter if it quotes the damage
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise self.refusal(_IN_USE) from None
            if getattr(error, "sqlite_errorname", "").endswith("LOCK"):
                raise OSError(
                    errno.ENOLCK,
                    f"checkpoint {self.path} cannot be locked, since its file system's locks "
                    "fail; run again, or name a file on a local disk",
                ) from None
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise OSError(
                    errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO,
                    f"checkpoint {self.path} cannot be written ({error}); the disk or your quota "
                    "may be full. What it holds is safe: free some space, and run again",
                ) from None
            if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
                raise PermissionError(
                    f"checkpoint {self.path} cannot be opened for writing ({error}); "
                    "both the file and its folder must be writable"
                ) from None
            raise self.refusal(_DAMAGED.format(error)) from None


def _checksum(level: int, keys: bytes, values: bytes) -> int:
    return zlib.crc32(values, zlib.crc32(keys, level))


@contextmanager
def open_journal(name: str | os.PathLike[str]) -> Iterator[Journal]:
    if not isinstance(name, str | os.PathLike) or name == "":
        raise TypeError(f"checkpoint must be the path of a file, such as 'run.db', not {name!r}")
    # Absolute, since a model may change the directory, and SQLite reads ":memory:" as no file.
    journal = Journal(Path(name).expanduser().resolve())
    if _open_files.setdefault(journal.path, journal) is not journal:
        raise journal.refusal(_IN_USE)
    try:
        _check_file(journal)
        with_locks = not lacks_locks(journal.path)
        with (
            nullcontext() if with_locks else claimed(journal.path, journal.refusal(_IN_USE)),
            journal.connected(with_locks),
        ):
            yield journal
    finally:
        del _open_files[journal.path]


def has_first_format(name: object) -> bool:
    """Whether this names a checkpoint of format 1. Opening it finds whatever else is wrong."""
    if not isinstance(name, str | os.PathLike):
        return False
    with suppress(OSError, ValueError):
        path = Path(name).expanduser().resolve()
        if path.is_file() and path not in _open_files:
            with path.open("rb") as file:
                head = file.read(72)
            return head[68:] == _APPLICATION and int.from_bytes(head[60:64]) == 1
    return False


def _check_file(journal: Journal) -> None:
    """SQLite never sees a stranger's file, which it might roll back or convert."""
    path = journal.path
    if not path.parent.is_dir():
        raise FileNotFoundError(f"checkpoint {path} lies in no existing folder; create that first")
    if not path.exists():
        return
    if not path.is_file():
        raise journal.refusal("is not a regular file; name a file, such as run.db")
    with path.open("rb") as file:
        head = file.read(72)
    if 0 < len(head) < 72 and head[:16] == b"SQLite format 3\0"[: len(head)]:
        raise journal.refusal(_DAMAGED.format("it ends within its header"))
    if head and not (head.startswith(b"SQLite format 3\0") and head[68:] == _APPLICATION):
        raise journal.refusal(_FOREIGN)
