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
from ..models._model import FAILED, FAILED_VALUES, RAISED, Model, traits
from ._journal import Header, Journal, Piece, Probe, open_journal
from ._pace import SLOW
from ._task import Request, Solved, Workers

# Of the lower quartile of |G|: above rounding, and below a change that would show in P.
_DRIFT = 1e-5
_CACHED_WORDS = 2**15  # 256 kB at a time, which stays in a core's cache
# Samples in a piece. A free choice: a hand-over costs more than storing a few.
_WORTH_A_THREAD = 32
# Pieces, which a kill would lose. A free choice: with fewer, the run waits for the disk.
_MOST_NUMBERS = 2**23  # in a stored piece with gradients; SQLite takes up to 2**27 in one field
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
        self._journal, self.path, self._seed = journal, journal.path, header.seed
        self._probes = journal.probes()
        self._timings: list[tuple[Request, int, float]] = []
        keys, values = ([bytearray() for _ in range(header.levels)] for _ in range(2))
        for piece in journal.pieces():
            keys[piece.level] += piece.keys.data
            values[piece.level] += piece.values.data
            self._timings.append((Request(piece.level), len(piece.keys), piece.seconds))
        self._stored = [_by_key(*level) for level in zip(keys, values, strict=True)]
        self.keeps_gradients = journal.has_slopes
        self._slope_probes = journal.slope_probes() if journal.has_slopes else {}
        # Gradients may not fit into memory, so only their places are kept: piece and row.
        self._slopes: list[dict[int, tuple[int, int]]] = [{} for _ in range(header.levels)]
        self._slope_values: list[list[float]] = [[] for _ in range(header.levels)]
        for number, (level, known, rows, seconds) in journal.slopes() if journal.has_slopes else ():
            self._slopes[level] |= {key: (number, row) for row, key in enumerate(known.tolist())}
            self._slope_values[level] += rows[:: header.dim + 1].tolist()
            self._timings.append((Request(level, with_gradients=True), len(known), seconds))

    def seed_or(self, seed: int) -> int:
        """The stored seed; a file that has none yet takes this one."""
        if self._seed is None:
            self._journal.keep_seed(seed)
        return seed if self._seed is None else self._seed

    def timings(self) -> list[tuple[Request, int, float]]:
        """The request, samples and seconds of each stored piece."""
        return self._timings

    def recall(self, z: Floats, level: int, gradients: Floats | None = None) -> Floats:
        """The samples' values from earlier runs, or else NaN; `gradients` is filled, if given."""
        if gradients is not None:
            return self._recall_slopes(z, level, gradients)
        known, values = self._stored[level]
        if len(known) == 0:
            return np.full(len(z), np.nan)
        keys = sample_keys(z)
        at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(known[at] == keys, values[at], np.nan)

    def _recall_slopes(self, z: Floats, level: int, gradients: Floats) -> Floats:
        values, places = np.full(len(z), np.nan), self._slopes[level]
        read = lru_cache(maxsize=4)(self._journal.slope_rows)
        for sample, key in enumerate(sample_keys(z).tolist() if places else ()):
            if key in places:
                number, row = places[key]
                stored = read(number).reshape(-1, z.shape[1] + 1)[row]
                values[sample], gradients[sample] = stored[0], stored[1:]
        return values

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
        results, bad = values, np.isnan(values)
        if solved.gradients is not None:
            results = np.column_stack([values, solved.gradients])
            bad |= (np.abs(values) < FAILED) & ~np.isfinite(solved.gradients).all(axis=1)
        if not self._probes:  # the function may raise on everything, for want of vectorized=False
            bad |= np.abs(values) == RAISED
        if bad.any():  # these are solved again, or the run ends on them and the user mends them
            keys, z, values, results = keys[~bad], z[~bad], values[~bad], results[~bad]
            if len(keys) == 0:
                return
        # The sample nearest to G = 0 is where a change of model matters most.
        nearest, probe = int(np.abs(values).argmin()), None
        with self._journal.lock:
            to_beat = abs(self._probes[level].value) if level in self._probes else RAISED
            if abs(values[nearest]) < to_beat:
                probe = self._probes[level] = Probe(z[nearest].copy(), float(values[nearest]))
            step = len(keys) if results.ndim == 1 else max(_MOST_NUMBERS // results.shape[1], 1)
            for start in range(0, len(keys), step):
                part = slice(start, start + step)
                seconds = solved.seconds * len(keys[part]) / len(keys)
                self._journal.append(Piece(level, keys[part], results[part], seconds), probe)
            # The latest, since a run that stopped on a wrong gradient stored that one last.
            if results.ndim == 2 and abs(values[nearest]) < FAILED:
                self._journal.set_slope_probe(level, z[nearest])

    def verify(self, model: Model, workers: Workers) -> None:
        """Solve one stored sample a level again: the model's code may lie outside Python."""
        self._verify_on_error(traits(model).on_error)
        for level, probe in self._probes.items():
            value = float(self._solve_again(workers, probe.z, Request(level)).values[0])
            sizes = np.abs(np.r_[self._stored[level][1], self._slope_values[level], probe.value])
            allowed = _DRIFT * np.quantile(sizes[sizes < RAISED], 0.25)
            # Swapping failure and safety hardly moves a value that is so near to 0.
            mirrored = abs(value + probe.value) < 1e-3 * abs(probe.value)
            if mirrored or not abs(value - probe.value) <= allowed:
                raise self._journal.refusal(
                    f"belongs to a different model: a stored sample had G = {probe.value:.9g} on "
                    f"level {level}, and now has {value:.9g}; {_REMEDY}"
                )
        if traits(model).gradient is not None:
            self._verify_slopes(workers)

    def _verify_slopes(self, workers: Workers) -> None:
        """G is the same, so a gradient that differs has been mended: the old ones must go."""
        for level, z in self._slope_probes.items():
            stored = np.zeros((1, len(z)))
            self._recall_slopes(z[None], level, stored)
            now = self._solve_again(workers, z, Request(level, with_gradients=True)).gradients
            assert now is not None
            if not np.linalg.norm(stored - now) <= _DRIFT * np.linalg.norm(stored):
                self._journal.drop_slopes()
                self._slopes = [{} for _ in self._slopes]
                return

    def _solve_again(self, workers: Workers, z: Floats, request: Request) -> Solved:
        workers.submit(0, z[None].copy(), request)
        _, outcome = workers.collect(np.inf)
        if not isinstance(outcome, Solved):
            outcome.add_note(f"The sample is one that checkpoint {self.path} holds as solved.")
            raise outcome
        return outcome

    def _verify_on_error(self, on_error: str | None) -> None:
        for meaning, mark in FAILED_VALUES.items():
            marks = mark, np.copysign(RAISED, mark)
            held: list[Floats | list[float]] = [
                *(values for _, values in self._stored),
                *self._slope_values,
            ]
            if on_error not in (None, meaning) and any(np.isin(marks, v).any() for v in held):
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
    path: str | os.PathLike[str], model: Model, seed: int | None
) -> Iterator[Checkpoint]:
    with open_journal(path) as journal:
        wanted = Header(int(model.dim), int(model.levels), None)
        found = journal.begin(wanted)
        if found[:2] != wanted[:2]:
            raise journal.refusal(
                f"belongs to a different model, with {found.dim} input(s) and {found.levels} "
                f"level(s), not {wanted.dim} and {wanted.levels}; {_REMEDY}"
            )
        if seed is not None and found.seed not in (None, seed):
            raise journal.refusal(
                f"belongs to a run with seed {found.seed}, not {seed}; "
                "use that seed or none to carry on, or name another file"
            )
        # After an error or Ctrl-C too, leaving this block writes the pieces that still wait.
        with ThreadPoolExecutor(1, "mlsus-checkpoint") as writer:
            yield (checkpoint := Checkpoint(journal, found, writer))
            checkpoint.settle()
