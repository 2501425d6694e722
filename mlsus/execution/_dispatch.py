"""A model whose batches go to workers piece by piece, and through a checkpoint if there is one."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Floats, Ints
from ..models._model import Model, traits
from ._pace import Pace, own_block
from ._task import Solved, Workers, solve
from ._threads import Threads

if TYPE_CHECKING:
    from ._checkpoint import Checkpoint


class Dispatched:
    def __init__(
        self, model: Model, workers: Workers | None, checkpoint: "Checkpoint | None" = None
    ) -> None:
        """Without workers nothing is timed, and batches are cut only where every run cuts them."""
        self._model, self._workers, self._checkpoint = model, workers, checkpoint
        self.dim, self.levels = int(model.dim), int(model.levels)
        # A checkpoint reads the inputs afterwards, and an unknown model may write into them.
        self._copies = checkpoint is not None and not traits(model).spares_inputs
        self._paces = [Pace(own_block(model)) for _ in range(self.levels)]
        for level, samples, seconds in checkpoint.timings() if checkpoint else ():
            self._paces[level].record(samples, seconds)

    def __getattr__(self, name: str) -> Any:
        """Optional members, such as `error` and `to_physical`, are the model's own."""
        return getattr(self._model, name)

    def cost(self, level: int) -> float:
        return self._model.cost(level)

    def start(self, job: Callable[[], Any]) -> Callable[[], Any]:
        """Only threads serve several callers; elsewhere a job runs when its result is wanted."""
        return self._workers.start(job) if isinstance(self._workers, Threads) else job

    def evaluate(self, z: Floats, level: int) -> Floats:
        """The caller gives `z` away, as the ledger does: a checkpoint reads it after the return."""
        ends = self._paces[level].segments(len(z))
        if self._workers is not None:
            return self._share_out(self._workers, z, level, ends)
        if len(ends) == 1:
            return self._model.evaluate(z, level)
        return np.concatenate([solve(self._model, p, level).values for p in np.split(z, ends[:-1])])

    def _share_out(self, workers: Workers, z: Floats, level: int, ends: list[int]) -> Floats:
        pace, checkpoint = self._paces[level], self._checkpoint
        values, missing = np.empty(len(z)), np.arange(len(z))
        if checkpoint is not None:
            values = checkpoint.recall(z, level)
            missing = np.flatnonzero(np.isnan(values))
        pieces = _pieces(missing, ends, pace, workers)
        for rows, solved in self._solve(workers, pieces, z, level):
            values[rows] = solved.values
            pace.record(len(rows), solved.seconds)
            if checkpoint is not None:
                checkpoint.store(level, _rows_of(z, rows), solved)
        return values

    def _solve(
        self, workers: Workers, pieces: Iterator[Ints], z: Floats, level: int
    ) -> Iterator[tuple[Ints, Solved]]:
        """Pieces as they finish. After an error, those that are out still come in."""
        pace = self._paces[level]
        out: dict[int, Ints] = {}
        errors: dict[int, BaseException] = {}
        while True:
            while not errors and len(out) < (workers.width if pace.ready else 1):
                if (rows := next(pieces, None)) is None:
                    break
                out[int(rows[0])] = rows
                workers.submit(int(rows[0]), z[rows] if self._copies else _rows_of(z, rows), level)
            if not out:
                break
            tag, outcome = workers.collect(pace.seconds(len(next(iter(out.values())))))
            if isinstance(outcome, Solved):
                yield out.pop(tag), outcome
            else:
                errors[tag] = outcome
                del out[tag]
        if errors:
            raise errors[min(errors)]  # the one that a single worker would have met


def _pieces(missing: Ints, ends: list[int], pace: Pace, workers: Workers) -> Iterator[Ints]:
    """Each piece is sized as it is asked for, from the latest timings."""
    start = 0
    for end in np.searchsorted(missing, ends).tolist():
        while start < end:
            stop = min(start + pace.piece(len(missing), workers.width, workers.task_seconds), end)
            yield missing[start:stop]
            start = stop


def _rows_of(z: Floats, rows: Ints) -> Floats:
    return z[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] < len(rows) else z[rows]
