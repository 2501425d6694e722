"""What the audit's findings mean for a run: its bias, and whether to begin again."""

from dataclasses import replace

import numpy as np

from ..execution._run import Run
from ..levels._convergence import doubt_after, steady_remainder
from ..levels._refinement import Evaluator
from ..models._model import traits
from ..sampling._pool import Pool
from ..sampling._stages import Batch
from ._accuracy import Accuracy, calibrate
from ._audit import Auditor
from ._error_budget import is_too_biased
from ._outcome import Outcome
from ._scouting import NearLimitState, near_threshold

_MOST_RESTARTS = 4  # a free choice; by then the bounds may have been widened fivefold
# A free choice: a larger factor needs fewer restarts, and refines more samples than it must.
_WIDENING = 1.5
# Times the tolerance: at this sampling error a sixth of the work is done. A free choice.
_EARLY = 2.5
_MOST_CORRECTION = 1.0  # in ln P; further on, the tail length is no longer that at G = 0


class Unaudited:
    """For a lone level, which has no bias, and for a rough run that ignores its own."""

    too_large = must_restart = False
    log_bias = None

    def audit(self, batch: Batch) -> None:
        pass

    def added_to(self, outcome: Outcome) -> Outcome:
        return outcome


NO_BIAS = Unaudited()


class Bias:
    """The error that the levels leave in P, with one error estimate."""

    def __init__(
        self, run: Run, evaluator: Evaluator, accuracy: Accuracy, pool: Pool, restarts: int
    ) -> None:
        self._run, self._accuracy, self._pool, self._restarts = run, accuracy, pool, restarts
        self._auditor = Auditor(evaluator, accuracy.seen, accuracy.miss_rate)

    def audit(self, batch: Batch) -> None:
        self._auditor.examine(batch, self._run.rng)

    @property
    def log_bias(self) -> float:
        """The likely error in ln P."""
        if self._pool.probability == 0:
            return 0.0
        error, correction = self._error, self._correction
        error = doubt_after(correction, error) if correction else error
        return error + self._auditor.wrong_decisions

    @property
    def too_large(self) -> bool:
        return self._auditor.bounds_fail or is_too_biased(self.log_bias, self._accuracy.tolerance)

    @property
    def must_restart(self) -> bool:
        """Whether the bias is too large, and a new error estimate may lessen it."""
        if not self.too_large or self._restarts == _MOST_RESTARTS or self._run.ledger.divergence:
            return False
        if self._auditor.bounds_fail:
            return True
        return not self._may_be_chance if self._misjudges else not self._auditor.on_finest_level

    def added_to(self, outcome: Outcome) -> Outcome:
        distrusted = self._auditor.bounds_fail
        # An estimate that failed its audit vouches for nothing finer than the tolerance.
        log_bias = max(self.log_bias, self._accuracy.tolerance if distrusted else 0.0)
        audit = self._auditor.outcome(self._restarts)
        outcome = replace(outcome, doubt=self._accuracy.doubt_beyond_reach)
        outcome = replace(outcome, correction=self._correction)
        return replace(outcome, log_bias=log_bias, audit=audit, distrusted=distrusted)

    def recalibrated(self, batch: Batch) -> Accuracy:
        run, accuracy = self._run, self._accuracy
        near = NearLimitState(*near_threshold(batch, run.rng), self._tail_length)
        # Refitting alone mends the first failure; a second shows tails that the fit cannot see.
        misjudges = self._misjudges and is_too_biased(self.log_bias, accuracy.tolerance)
        widen = misjudges or (self._auditor.bounds_fail and self._restarts > 0)
        widening = accuracy.widening * (_WIDENING if widen else 1)
        return calibrate(run.ledger, near, accuracy.tolerance, self._auditor.seen, widening)

    @property
    def _error(self) -> float:
        return self._auditor.final_error(self._accuracy.finest) / self._tail_length

    @property
    def _correction(self) -> float:
        """To ln P, where meshes converge steadily and the finest is not fine enough.

        P is then that mesh's own, and the levels beyond it would move G alike for all samples.
        """
        auditor = self._auditor
        if not traits(self._run.ledger.model).discretised or auditor.bounds_fail:
            return 0.0
        if not (self._pool.probability and auditor.on_finest_level):
            return 0.0
        if not is_too_biased(self._error, self._accuracy.tolerance):
            return 0.0
        values = np.vstack([self._accuracy.seen.values, auditor.seen.values])
        correction = -steady_remainder(values) / self._tail_length
        return correction if abs(correction) < _MOST_CORRECTION else 0.0

    @property
    def _tail_length(self) -> float:
        return self._pool.tail_length(self._accuracy.tail_length)

    @property
    def _may_be_chance(self) -> bool:
        """Early in a run two or three close calls make up such a bias, and waiting loses little."""
        doubtful = _EARLY * self._accuracy.tolerance
        return self.log_bias < doubtful < self._pool.cov

    @property
    def _misjudges(self) -> bool:
        return self._auditor.wrong_decisions > self.log_bias / 3
