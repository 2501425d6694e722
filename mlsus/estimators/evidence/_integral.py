"""One term by importance sampling: find its modes, fit the proposal, choose the level, sample."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.special import logsumexp, softmax

from ..._types import Floats
from ...execution._ledger import OutOfCalls
from ._levels import Changes, Correction
from ._modes import Mode, modes
from ._proposal import Proposal
from ._term import Term

KEPT = 1000  # samples, as in any result
_BATCH, _MOST_ROUNDS = 256, 12  # free choices, as are those below
_TO_FIT = 30.0  # effective samples, to which a round's weights are evened out
_TO_TRUST = 100.0  # effective samples, from which their variance is known to about a third
_BY_VARIANCE = 10.0  # effective samples, for each unit of a sample's relative variance
_HOPELESS = 500.0  # a sample's relative variance
_FOR_CORRECTION = 0.6  # of a term's sampling error, what the finer levels' correction may have
_OUTGROWN = 0.4  # a change of the term, beyond which the proposal is fitted on the finer level
_LEAST_CHANCE = 0.05  # that a sample which looks negligible on the coarse level is solved anyway


class Integral:
    """Holds what is known so far, whenever the calls run out. Sums are relative to `log_unit`."""

    def __init__(self, term: Term, base: int, rng: np.random.Generator) -> None:
        self.term, self.base, self.level, self._rng = term, base, base, rng
        self.modes: list[list[Mode]] = []
        self.proposal: Proposal | None = None
        self.count, self.log_unit, self.mesh_error, self.ran_out = 0, 0.0, 0.0, False
        self.correction = Correction()  # for the levels above that of the samples
        self._sums = np.zeros((2, 1 + term.ways))  # and of squares; the whole, and each way
        self._fourths = 0.0
        self.samples = np.empty((0, term.dim))

    @property
    def log_value(self) -> float:
        with np.errstate(divide="ignore"):
            return float(
                self.log_unit + self.correction.size + np.log(self._sums[0, 0] / max(self.count, 1))
            )

    @property
    def shares(self) -> Floats:
        """Of the whole, for it and for each way."""
        return np.asarray(self._sums[0] / self._sums[0, 0])

    @property
    def covs(self) -> Floats:
        with np.errstate(all="ignore"):
            squares = self._sums[1] / self._sums[0] ** 2 - 1 / max(self.count, 1)
        return np.where(
            self._sums[0] > 0, np.hypot(np.sqrt(squares.clip(0)), self.correction.noise), np.inf
        )

    @property
    def effective(self) -> float:
        """The number of equal weights that would be as steady."""
        return float(self._sums[0, 0] ** 2 / self._sums[1, 0]) if self._sums[1, 0] else 0.0

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the variance (Satterthwaite)."""
        return float(2 * self._sums[1, 0] ** 2 / self._fourths) if self._fourths else 1.0

    def is_trusted(self, cov: float) -> bool:
        return bool(self.effective >= self._needed and self.covs[0] <= cov)

    @property
    def _needed(self) -> float:
        """Uneven weights hide their largest, so those take more effective samples."""
        return max(_TO_TRUST, _BY_VARIANCE * self.count / max(self.effective, 1))

    def solve(self, starts: Sequence[Floats], cov: float, mesh_error: float) -> None:
        """`starts` has some points for each way of failing."""
        self.ran_out = True
        with suppress(OutOfCalls):
            ways = zip(self.term.by_way(), starts, strict=True)
            self.modes = [modes(way, own, self.base) for way, own in ways]
            self.proposal = Proposal.at(self.modes, self.term.dim, with_prior=not self.term.ways)
            if (reach := self._prepare(mesh_error, _FOR_CORRECTION * cov)) is not None:
                while not self.is_trusted(cov) and self.count < _HOPELESS * max(self.effective, 10):
                    self._sample(reach, cov)
            self.ran_out = False

    def _prepare(self, allowed: float, noise: float) -> Floats | None:
        """How far the values may move from the base to the level chosen; None with no sample."""
        while batch := self._fit():
            changes, finest = Changes(self.term, self.base, *batch, self._rng), self.term.levels - 1
            while changes.finest < finest and changes.beyond > 0.7 * allowed:
                changes.deepen()
                if abs(changes.correction(self.base).size) > _OUTGROWN and self.base + 2 < finest:
                    break
            else:
                each = {k: changes.correction(k) for k in range(self.base, changes.finest + 1)}
                spare = max(allowed - changes.beyond, 0.3 * allowed)
                self.level = min(k for k, c in each.items() if c.bias <= spare and c.noise <= noise)
                self.correction = each[self.level]
                self.mesh_error = self.correction.bias + changes.beyond
                return changes.reach(self.level)
            self.base += 1
        return None

    def _fit(self) -> tuple[Floats, Floats, Floats] | None:
        """Adapts the proposal. Returns the last samples, their values and their log weights."""
        assert self.proposal
        batch, count = None, max(_BATCH, 20 * len(self.proposal.components))
        for done in range(_MOST_ROUNDS):
            z = self.proposal.draw(count, self._rng)
            values, weights = self._coarse(z), self.proposal.log_weights(z)
            logs = weights + self.term.log_integrand(values)
            if (hits := np.isfinite(logs).sum()) < 3:
                self.proposal = self.proposal.widened() if done < 4 else self.proposal
                continue
            batch, self.log_unit = (z, values, weights), float(logsumexp(logs) - np.log(count))
            self.proposal = self.proposal.fitted(z, _evened(logs, min(_TO_FIT, hits / 2)))
            if (effective := _effective(logs)) >= count / (4 + done) and effective >= _TO_FIT:
                break
            if done >= 3 and effective < 2 * _TO_FIT:
                count = min(2 * count, max(8 * _BATCH, count))
        return batch

    def _coarse(self, z: Floats) -> Floats:
        """The tails of t reach where a model may not be solvable, and no probability is."""
        assert self.proposal
        values = np.full((len(self.term.parts), len(z)), np.inf)
        matters = self.proposal.log_weights(z) > self._floor
        values[:, matters] = self.term.values(z[matters], self.base)
        return values

    @property
    def _floor(self) -> float:
        """A log weight that is nothing beside the term: a millionth of a millionth."""
        depth = min((own[0].depth for own in self.modes if own), default=0.0)
        return min(-depth, self.log_unit) - 28.0

    def _sample(self, reach: Floats, cov: float) -> None:
        assert self.proposal
        term, rng = self.term, self._rng
        short = max((min(self.covs[0], 1) / cov) ** 2, self._needed / max(self.effective, 1)) - 1
        # Aimed past the goal, since a run that stops just as it gets there has been lucky.
        count = int(
            np.clip(
                (1.3 * short + 0.3) * self.count,
                _BATCH,
                min(max(2e6 // term.dim, _BATCH), 3 * self.count + _BATCH),
            )
        )
        z = self.proposal.draw(count, rng)
        values, weights = self._coarse(z), self.proposal.log_weights(z) - self.log_unit
        if self.level > self.base:  # a sample is solved with a chance that its weight makes up for
            hoped = values - reach
            hoped[term.events :] = (abs(values) - reach)[term.events :].clip(0)
            chances = np.exp((weights + term.log_integrand(hoped)).clip(max=0) / 2).clip(
                _LEAST_CHANCE
            )
            solved = (rng.random(count) < chances) & (weights + self.log_unit > self._floor)
            z, weights = z[solved], (weights - np.log(chances))[solved]
            values = term.values(z, self.level)
        terms = np.exp(weights + term.log_integrand(values))
        rows = terms * np.vstack([np.ones(len(z)), values[: term.ways] <= 0])
        self._sums += [rows.sum(axis=1), (rows**2).sum(axis=1)]
        self.count, self._fourths = self.count + count, self._fourths + (terms**4).sum()
        if terms.any():
            drawn = z[rng.choice(len(z), KEPT, p=terms / terms.sum())]
            is_new = rng.random((KEPT, 1)) < terms.sum() / self._sums[0, 0]
            self.samples = np.where(is_new, drawn, self.samples) if len(self.samples) else drawn


def _effective(logs: Floats) -> float:
    weights = softmax(logs)
    return float(1 / (weights @ weights))


def _evened(logs: Floats, count: float) -> Floats:
    """A power of the weights that leaves so many effective samples."""
    while _effective(logs) < count:
        logs = 0.7 * logs
    return np.asarray(softmax(logs))
