"""From the two terms to a result: its interval, its status, and what it warns of."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, logsumexp, stdtrit

from ...execution._ledger import OutOfCalls
from ...models._inputs import input_columns, score_factor
from ...models._model import Model, to_physical, traits
from ...results._record import Criterion, Status
from ...results._result import Result
from ._integral import Integral

_UNLIKELY = 1e-3  # a chance; a free choice, so that one sound case in a thousand is warned of
_CHECKED = 128  # failures of the first run
_UNSEEN = 0.1  # of a term's sum: the weight of a sample from a region that the sampling missed


@dataclass
class Ratio:
    model: Model
    before: Result
    alone: Integral  # E[L]
    both: Integral  # E[1_F L]
    rel_tol: float
    shares: tuple[float, float]  # of it, for the sampling of each

    @cached_property
    def chance(self) -> float:
        """That of evidence at least as surprising.

        For a linear model, -2 ln E[L] is the readings' chi-square from what the model foretells,
        plus ln det(1 + H H^T) for the misfits' gradients H. Survivals add one of two degrees.
        """
        term, found = self.alone.term, self.alone.modes
        if not found or not found[0] or (self.alone.ran_out and not self.alone.effective):
            return np.nan
        slopes = found[0][0].misfit_slopes
        size = (
            -2 * self.alone.log_value
            - np.linalg.slogdet(np.eye(len(slopes)) + slopes @ slopes.T)[1]
        )
        return float(chdtrc(len(slopes) + 2 * bool(term.events), max(size, 0)))

    def result(self, names: list[str]) -> Result:
        alone, both, model = self.alone, self.both, self.model
        status, doubt = self._verdict()
        mesh_error, covs = alone.mesh_error + both.mesh_error, np.hypot(both.covs, alone.covs[0])
        if alone.effective and both.effective:
            values = np.exp(both.log_value - alone.log_value) * both.shares
            with np.errstate(all="ignore"):
                # The finer levels' correction is that of the whole, and not of each way.
                quantile = stdtrit(min(alone.freedom, both.freedom), 0.975)
                widths = (
                    quantile * covs + mesh_error + abs(both.correction.size) * (both.shares < 1)
                )
                ends = values[:, None] * np.exp(np.outer(widths, [-1, 1]))
            ends[values == 0] = 0, ends[0, 1] * 3 / both.effective
            rows = [
                (min(p, 1.0), tuple(own))
                for p, own in zip(values.tolist(), ends.clip(0, 1).tolist(), strict=True)
            ]
        elif alone.effective:  # L is 1 at the most
            least = np.exp(alone.log_value - 1.96 * alone.covs[0])
            rows = [
                (np.nan if both.ran_out else 0.0, (0.0, min(self.before.interval[1] / least, 1.0)))
            ]
        else:
            rows = [(np.nan, (0.0, 1.0))]
        each = zip(names, rows[1:], both.shares[1:].tolist(), strict=False) if len(rows) > 2 else ()
        z = both.samples if alone.effective else both.samples[:0]
        shifts = z.mean(axis=0) if len(z) else None
        if shifts is not None and (factor := score_factor(model)) is not None:
            shifts[: len(factor)] = factor @ shifts[: len(factor)]
        return Result(
            method="importance sampling, given the evidence",
            probability=rows[0][0],
            interval=rows[0][1],
            cov=float(covs[0]),
            discretisation_error=mesh_error
            if both.term.levels > 1
            else self.before.discretisation_error,
            status=status,
            calls=(),
            cost=0.0,
            failure_samples=to_physical(model, z) if len(z) else z,
            standard_failure_samples=z,
            input_shifts=shifts,
            input_columns=input_columns(model),
            rel_tol=self.rel_tol,
            seed=self.before.seed,
            criteria={name: Criterion(*row, share) for name, row, share in each} or None,
            warnings=tuple(dict.fromkeys(filter(None, [doubt, *self._caveats()]))),
        )

    def _verdict(self) -> tuple[Status, str | None]:
        alone, both = self.alone, self.both
        if alone.ran_out or both.ran_out:
            return Status.BUDGET_EXHAUSTED, (
                "max_calls ran out before P given the evidence met rel_tol, so its interval may "
                "be too narrow too. Raise either."
            )
        if not alone.effective:
            return (
                Status.NOT_CONVERGED,
                "No input was found that fits the evidence, so there is no P.",
            )
        if not both.effective:
            return Status.NOT_REACHED, (
                "No failure was found that fits the evidence. The interval is what P before the "
                "evidence allows."
            )
        pairs = zip((alone, both), self.shares, strict=True)
        if not all(own.is_trusted(share * self.rel_tol) for own, share in pairs):
            return Status.NOT_CONVERGED, (
                "A few samples carry all the weight, so P given the evidence may be far off, "
                "whatever its interval says. G or a quantity that was read is too far from linear "
                "in the inputs; a larger std for the readings may help."
            )
        if (missed := self._missed()) > self.rel_tol / 2:
            return Status.NOT_CONVERGED, (
                "The run without the evidence found failures that fit it and that the sampling "
                f"missed, so P may be about {1 + missed:.2g} times as large. State each way of "
                "failing as a criterion of its own."
            )
        mesh_error = alone.mesh_error + both.mesh_error
        if np.linalg.norm([alone.covs[0], both.covs[0], mesh_error]) > self.rel_tol:
            return Status.LEVELS_EXHAUSTED, (
                f"The finest level leaves an error of about {mesh_error:.0%} in P given the "
                "evidence, which is in the interval. Add levels: the error of a quantity that was "
                f"read must be well below the reading's std. {traits(self.model).advice}"
            ).strip()
        return Status.CONVERGED, None

    def _missed(self) -> float:
        """Beside the term, what the first run's failures show of regions that had no samples."""
        both, z = self.both, self.before.standard_failure_samples
        if z is None or not len(z) or not self.before.probability > 0 or both.proposal is None:
            return 0.0
        heavy = np.log(_UNSEEN * both.count) + both.log_value
        weights = both.proposal.log_weights(z)
        rows = np.flatnonzero(weights > heavy)  # L is 1 at the most
        tried = rows[:: len(rows) // _CHECKED + 1]
        with suppress(OutOfCalls):
            logs = both.term.log_integrand(both.term.values(z[tried], both.level))
            if len(logs := logs[logs + weights[tried] > heavy]) > 1:  # one may be chance
                share = self.before.probability * len(rows) / len(tried) / len(z)
                return float(share * np.exp(logsumexp(logs) - both.log_value))
        return 0.0

    def _caveats(self) -> list[str]:
        models = [part.occasion.model for part in self.both.term.parts]
        said = [text for own in (self.model, *models) for text in traits(own).caveats]
        said += [t if t in said else f"Without the evidence: {t}" for t in self.before.warnings]
        if any(traits(own).error and own.levels == 1 for own in models):
            said.append("The interval given the evidence leaves out the model's own error bound.")
        if self.chance < _UNLIKELY:
            size = f"a chance of about {self.chance:.0e}" if self.chance > 1e-99 else "no chance"
            said.insert(
                0,
                f"The model finds the evidence very unlikely: anything as surprising has {size}. "
                "So the model or the evidence is probably wrong, and P with it. Check each "
                "occasion's loads, and whether a reading's std allows for the model's error.",
            )
        return said
