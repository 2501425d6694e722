"""Evaluations that outlive a run.

A run is deterministic, so a restart simply runs again, and finds its evaluations here. They are
found by level and inputs, not by their place in the run. A run that strays from the stored one,
through rounding or a later release, therefore solves more, but never gets another sample's value.
"""

import hashlib
import os
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from .._types import Floats
from ..models._model import FAILED, FAILED_VALUES, Model, traits
from ._journal import Header, Journal, Piece, Probe, open_journal
from ._pace import SLOW
from ._task import Solved, Workers

# Of the lower quartile of |G|: above rounding, and below a change that would show in P.
_DRIFT = 1e-5
_CACHED_WORDS = 2**15  # 256 kB at a time, which stays in a core's cache
# Samples in a piece. A free choice: a hand-over costs more than storing a few.
_WORTH_A_THREAD = 32
# Pieces, which a kill would lose. A free choice: with fewer, the run waits for the disk.
_MOST_WAITING = 8
_REMEDY = "it was left as it is, so restore the model or name another file"


def sample_keys(z: Floats) -> np.ndarray:
    """A 64-bit hash of each row. A digest from hashlib would cost more than a coarse solve."""
    words = np.ascontiguousarray(z, "<f8").view("<u8")
    keys, weights = np.empty(len(z), np.uint64), _weights(z.shape[1])
    step = max(_CACHED_WORDS // z.shape[1], 1)
    scratch = np.empty_like(words[:step])
    for start in range(0, len(z), step):
        block = words[start : start + step]
        # A product keeps little of a word's high bits, so sign and exponent are folded down.
        folded = np.right_shift(block, 32, out=scratch[: len(block)])
        folded ^= block
        np.einsum("ij,j->i", folded, weights, out=keys[start : start + step])
    return keys


@lru_cache(maxsize=4)
def _weights(dim: int) -> np.ndarray:
    return np.frombuffer(hashlib.shake_128(b"mlsus").digest(8 * dim), "<u8") | np.uint64(1)


class Checkpoint:
    def __init__(self, journal: Journal, header: Header, writer: Executor) -> None:
        self._writer = writer
        self._writing: deque[Future[None]] = deque()
        self._settling = threading.Lock()
        self._journal, self.path, self.seed = journal, journal.path, header.seed
        self._probes = journal.probes()
        self._timings: list[tuple[int, int, float]] = []
        keys, values = ([bytearray() for _ in range(header.levels)] for _ in range(2))
        for piece in journal.pieces():
            keys[piece.level] += piece.keys.data
            values[piece.level] += piece.values.data
            self._timings.append((piece.level, len(piece.keys), piece.seconds))
        self._stored = [_by_key(*level) for level in zip(keys, values, strict=True)]

    def timings(self) -> list[tuple[int, int, float]]:
        """The level, samples and seconds of each stored piece."""
        return self._timings

    def recall(self, z: Floats, level: int) -> Floats:
        """The samples' values from earlier runs, or else NaN."""
        known, values = self._stored[level]
        if len(known) == 0:
            return np.full(len(z), np.nan)
        keys = sample_keys(z)
        at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(known[at] == keys, values[at], np.nan)

    def store(self, level: int, z: Floats, solved: Solved) -> None:
        """Keep a piece. `z` is read later, so nobody may write into it again.

        Hashing many quick samples takes a good part of their time, so a thread does it. A slow
        sample is in the file before the next one starts.
        """
        if len(z) < _WORTH_A_THREAD or solved.seconds > SLOW * len(z):
            self._write(level, z, solved)
        else:
            self._writing.append(self._writer.submit(self._write, level, z, solved))
        self.settle(_MOST_WAITING)

    def settle(self, most_waiting: int = 0) -> None:
        """Wait until the thread has at most that many pieces left, and raise its errors."""
        with self._settling:
            while self._writing and (len(self._writing) > most_waiting or self._writing[0].done()):
                self._writing.popleft().result()

    def _write(self, level: int, z: Floats, solved: Solved) -> None:
        keys, values = sample_keys(z), solved.values
        if (bad := np.isnan(values)).any():  # the run ends on these, and the user mends them
            keys, z, values = keys[~bad], z[~bad], values[~bad]
            if len(keys) == 0:
                return
        # The sample nearest to G = 0 is where a change of model matters most.
        nearest, probe = int(np.abs(values).argmin()), None
        with self._journal.lock:
            to_beat = abs(self._probes[level].value) if level in self._probes else FAILED
            if abs(values[nearest]) < to_beat:
                probe = self._probes[level] = Probe(z[nearest].copy(), float(values[nearest]))
            self._journal.append(Piece(level, keys, values, solved.seconds), probe)

    def verify(self, model: Model, workers: Workers) -> None:
        """Solve one stored sample a level again: the model's code may lie outside Python."""
        self._verify_on_error(traits(model).on_error)
        for level, probe in self._probes.items():
            workers.submit(0, probe.z[None].copy(), level)
            _, outcome = workers.collect(np.inf)
            if not isinstance(outcome, Solved):
                outcome.add_note(f"The sample is one that checkpoint {self.path} holds as solved.")
                raise outcome
            value = float(outcome.values[0])
            sizes = np.abs(np.append(self._stored[level][1], probe.value))
            allowed = _DRIFT * np.quantile(sizes[sizes < FAILED], 0.25)
            # Swapping failure and safety hardly moves a value that is so near to 0.
            mirrored = abs(value + probe.value) < 1e-3 * abs(probe.value)
            if mirrored or not abs(value - probe.value) <= allowed:
                raise self._journal.refusal(
                    f"belongs to a different model: a stored sample had G = {probe.value:.9g} on "
                    f"level {level}, and now has {value:.9g}; {_REMEDY}"
                )

    def _verify_on_error(self, on_error: str | None) -> None:
        for meaning, mark in FAILED_VALUES.items():
            if on_error not in (None, meaning) and any(mark in v for _, v in self._stored):
                raise self._journal.refusal(
                    f"belongs to a different model: it holds evaluations that failed under "
                    f"on_error={meaning!r}, not {on_error!r}; {_REMEDY}"
                )


def _by_key(keys: bytearray, values: bytearray) -> tuple[np.ndarray, Floats]:
    known = np.frombuffer(keys, "<u8")
    order = np.argsort(known)
    return known[order], np.frombuffer(values, "<f8")[order]


@contextmanager
def open_checkpoint(
    path: str | os.PathLike[str], model: Model, seed: int, seed_was_given: bool
) -> Iterator[Checkpoint]:
    with open_journal(path) as journal:
        wanted = Header(int(model.dim), int(model.levels), seed)
        found = journal.begin(wanted)
        if found[:2] != wanted[:2]:
            raise journal.refusal(
                f"belongs to a different model, with {found.dim} input(s) and {found.levels} "
                f"level(s), not {wanted.dim} and {wanted.levels}; {_REMEDY}"
            )
        if seed_was_given and found.seed != seed:
            raise journal.refusal(
                f"belongs to a run with seed {found.seed}, not {seed}; "
                "use that seed or none to carry on, or name another file"
            )
        # After an error or Ctrl-C too, leaving this block writes the pieces that still wait.
        with ThreadPoolExecutor(1, "mlsus-checkpoint") as writer:
            yield (checkpoint := Checkpoint(journal, found, writer))
            checkpoint.settle()
