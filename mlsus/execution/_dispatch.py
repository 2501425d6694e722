"""A model whose batches go to workers piece by piece, and through a checkpoint if there is one."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Floats, Ints
from ..models._model import Model, single_pass, traits
from ._pace import Pace, own_block
from ._task import Request, Solved, Workers, solve
from .workers._threads import Threads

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
        # A run from before there were gradients goes on as it began, and so finds its solves.
        offered = traits(model).gradient is not None
        stored = checkpoint is None or checkpoint.keeps_gradients
        self.gradient = self._with_gradients if offered and stored else None
        self._evaluate = single_pass(model) or model.evaluate
        block = own_block(model)
        requests = [
            Request(level, slope) for level in range(self.levels) for slope in (False, True)
        ]
        self._paces = {request: Pace(block) for request in requests}
        for level in range(self.levels):
            self._paces[Request(level, forgiving=True)] = self._paces[Request(level)]
        # Then one error need not cost the solves beside it, nor keep the workers from the rest.
        one_by_one = block == 1 and single_pass(model)
        self.evaluate_each = self._evaluate_each if one_by_one else None
        for request, samples, seconds in checkpoint.timings() if checkpoint else ():
            self._paces[request].record(samples, seconds)

    def __getattr__(self, name: str) -> Any:
        """Optional members, such as `error` and `to_physical`, are the model's own."""
        return getattr(self._model, name)

    def cost(self, level: int) -> float:
        return self._model.cost(level)

    @property
    def evaluate_once(self) -> Callable[[Floats, int], Floats] | None:
        """Every piece goes to the model's own, if it has one."""
        return self.evaluate if single_pass(self._model) else None

    def start(self, job: Callable[[], Any]) -> Callable[[], Any]:
        """Only threads serve several callers; elsewhere a job runs when its result is wanted."""
        return self._workers.start(job) if isinstance(self._workers, Threads) else job

    def evaluate(self, z: Floats, level: int) -> Floats:
        """The caller gives `z` away, as the ledger does: a checkpoint reads it after the return."""
        return self._answer(z, Request(level))[0]

    def _evaluate_each(self, z: Floats, level: int) -> Floats:
        return self._answer(z, Request(level, forgiving=True))[0]

    def _with_gradients(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        return self._answer(z, Request(level, with_gradients=True))

    def _answer(self, z: Floats, request: Request) -> tuple[Floats, Any]:
        """The values, and the gradients if they were asked for."""
        ends = self._paces[request].segments(len(z))
        if self._workers is not None:
            return self._share_out(self._workers, z, request, ends)
        if len(ends) == 1 and request == Request(request.level):
            return self._evaluate(z, request.level), None
        parts = [solve(self._model, part, request) for part in np.split(z, ends[:-1])]
        slopes = [part.gradients for part in parts if part.gradients is not None]
        values = np.concatenate([part.values for part in parts])
        return values, np.concatenate(slopes) if slopes else None

    def _share_out(
        self, workers: Workers, z: Floats, request: Request, ends: list[int]
    ) -> tuple[Floats, Floats | None]:
        pace, checkpoint = self._paces[request], self._checkpoint
        values, missing = np.empty(len(z)), np.arange(len(z))
        gradients = np.empty(z.shape) if request.with_gradients else None
        if checkpoint is not None:
            values = checkpoint.recall(z, request.level, gradients)
            missing = np.flatnonzero(np.isnan(values))
        pieces = _pieces(missing, ends, pace, workers)
        for rows, solved in self._solve(workers, pieces, z, request):
            values[rows] = solved.values
            if gradients is not None:
                gradients[rows] = solved.gradients
            pace.record(len(rows), solved.seconds)
            if checkpoint is not None:
                checkpoint.store(request.level, _rows_of(z, rows), solved)
        return values, gradients

    def _solve(
        self, workers: Workers, pieces: Iterator[Ints], z: Floats, request: Request
    ) -> Iterator[tuple[Ints, Solved]]:
        """Pieces as they finish. After an error, those that are out still come in."""
        pace = self._paces[request]
        out: dict[int, Ints] = {}
        errors: dict[int, BaseException] = {}
        while True:
            while not errors and len(out) < (workers.width if pace.ready else 1):
                if (rows := next(pieces, None)) is None:
                    break
                out[int(rows[0])] = rows
                piece = z[rows] if self._copies else _rows_of(z, rows)
                workers.submit(int(rows[0]), piece, request)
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
