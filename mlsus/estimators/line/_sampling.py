"""The lines that count: how deep they go, how many each level gets, and when there are enough."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Ints
from ...control._allocation import largest_batch
from ...control._caveats import warn_if_beyond_budget
from ...control._error_budget import allowed_log_bias, is_too_biased, target_cov
from ...control._exploring import Exploration
from ...control._outcome import Outcome
from ...control._stopping import sampling_target, shortfall, status_at
from ...control.search._cover import Cover, cover_for
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...models._model import traits
from ...results._record import Status
from ...sampling._pool import NORMAL_95
from ._batch import LineBatch, RootFinder
from ._checking import check
from ._mesh_error import MeshError, from_bounds, from_ratios, is_in_doubt_by_noise, lines_for_a_rate
from ._product import Product
from ._solving import Unsuited
from ._summary import Shifts, summarise
from ._warm_up import WarmUp

# The least lines: in all, for each region, and for each unit of their relative variance. Free
# choices, below which the variance is itself too uncertain for an interval.
_LEAST, _LEAST_A_REGION, _LEAST_A_VARIANCE = 40, 12, 20
_LEAST_FINE, _LEAST_FIRST_RATIO = 6, 24  # for a ratio, in each region; and for the first of them
# Over the tolerance, the lines that are probed at least. An error of half the tolerance in what
# the roots promise then shows four times on average.
_PROBED = 8.0
# More lines than seem needed are planned, so that a run seldom stops because its error happened
# to look small, which would bias it. A free choice.
_MARGIN = 1.1
# Free choices: small batches add overhead, and large ones overshoot.
_LEAST_GROWTH, _MOST_GROWTH, _MOST_EXCESS = 1.2, 8.0, 2.0
_MOST_FIRST = 20_000  # lines, which show whether max_calls can buy the tolerance; a free choice
# As shares of the tolerance: a mesh error that is always refined, and one that never is. Between
# them the cost decides. Free choices.
_REFINED, _NEGLIGIBLE = 0.6, 0.1
_MATTERS = 0.3  # as a share of the tolerance, a mesh error whose own error counts; a free choice
_IN_DOUBT = 1.6  # the growth of the finest ratio's lines, while its noise decides; a free choice
_SMALL_SHARE = 0.05  # of the run's cost, which one more level is worth for the certainty it adds


class LineSampler:
    def __init__(
        self,
        run: Run,
        root_finder: RootFinder,
        warm: WarmUp,
        exploration: Exploration,
        tolerance: float,
    ) -> None:
        self._run, self._ledger, self._root_finder = run, run.ledger, root_finder
        self._warm, self._exploration, self._tolerance = warm, exploration, tolerance
        self._product = Product(warm.first, warm.variance, _LEAST)
        self._shifts = Shifts(run.ledger.dim)
        self._seen: list[tuple[Ints, Floats, Floats]] = []  # each line's region, root and mass
        self._bounds: dict[int, Floats] = {}
        self._has_mesh_error = run.ledger.levels > 1 or run.ledger.has_bounds

    def sample(self) -> Outcome:
        """Raises OutOfCalls if the budget ends before there is an estimate with its error."""
        self._begin()
        status = Status.BUDGET_EXHAUSTED
        with suppress(OutOfCalls):
            while True:
                self._check()
                if self._is_worth_a_level():
                    self._deepen()
                elif (counts := self._next_counts()) is None:
                    status = self._final_status()
                    break
                else:
                    self._add(counts)
        self._check()
        error = self._mesh_error()
        summary = summarise(
            self._run,
            self._product,
            self._survey,
            self._shifts,
            self._exploration,
            error.correction,
        )
        return Outcome(status, summary, error.doubt)

    def cover(self, probability: float) -> tuple[Cover, float]:
        """Half-spaces that hold the lines' failures on the last level, and the share left out."""
        survey, partition = self._survey, self._warm.partition
        owners, roots, masses = (np.concatenate(each) for each in zip(*self._seen, strict=True))
        depths = -ndtri(ndtr(-roots) * (1 - self._root_finder.rng.random(len(roots))))
        for level in range(survey.first, survey.deepest):
            finer = survey.roots[level + 1]
            with np.errstate(invalid="ignore"):
                moves = finer - survey.roots[level][: len(finer)]
            own, known = survey.owners[: len(finer)], np.isfinite(moves)
            counts = np.bincount(own[known], minlength=len(partition)).clip(min=1)
            depths += (np.bincount(own[known], moves[known], len(partition)) / counts)[owners]
        masses *= probability / masses.sum()
        return cover_for(partition.directions, owners, depths, masses, self._tolerance)

    def _begin(self) -> None:
        """The first batch, which is kept: its first few lines survey each level in turn."""
        ledger, warm = self._ledger, self._warm
        least = self._least_lines(warm.variance)
        wanted = max(least, 0.8 * warm.variance / self._tolerance**2)
        affordable = ledger.remaining / (3 * (warm.calls_a_line + 2))
        most = min(_MOST_GROWTH * least, largest_batch(ledger), _MOST_FIRST)
        count = int(max(min(wanted, affordable, most), 2))
        probed = min(count, np.ceil(_PROBED / self._tolerance))
        self._survey, self._entries = self._add(np.array([count, probed]))
        self._note_bounds()
        # Three levels are the fewest that show a rate.
        depth = max(warm.first + 2 - ledger.has_bounds, traits(ledger.model).resolving_level + 1)
        for _ in range(min(depth, ledger.levels - 1) - warm.first):
            self._deepen()

    def _add(self, counts: Ints | Floats) -> tuple[LineBatch, Ints]:
        """A batch with so many lines for each term, and their entries in the product."""
        product, counts = self._product, counts.astype(int)
        with self._counted() as calls:
            batch = LineBatch(self._root_finder, self._warm.partition, counts[0], self._warm.first)
        entries = product.add_mean(batch, calls[0])
        self._shifts.add(batch)
        if len(product.mean) - len(batch) < _MOST_FIRST:
            masses = batch.masses(batch.first)
            rows = masses > 0
            self._seen.append((batch.owners[rows], batch.roots[batch.first][rows], masses[rows]))
        if counts[1]:
            with self._counted() as calls:
                batch.probe(counts[1])
            product.add_probes(batch, entries, calls[0])
        for count in counts[2:][counts[2:] > 0]:
            self._refine(batch, count, entries)
        return batch, entries

    def _refine(self, batch: LineBatch, count: int, entries: Ints) -> None:
        with self._counted() as calls:
            batch.refine(count)
        self._product.add_ratio(batch, entries, calls[0])

    def _deepen(self) -> None:
        survey, costs = self._survey, self._ledger.unit_costs
        thrift = np.sqrt(costs[survey.first + 1] / costs[survey.deepest + 1])
        self._refine(survey, max(self._least_fine, int(_LEAST_FIRST_RATIO * thrift)), self._entries)
        self._note_bounds()
        self._check()

    def _note_bounds(self) -> None:
        if self._ledger.has_bounds:
            level = self._survey.deepest
            roots = np.minimum(self._survey.roots[level], self._root_finder.reach)
            rows = np.arange(len(roots))
            self._bounds[level] = self._ledger.bounds(self._survey.points(roots, rows), level, rows)

    @contextmanager
    def _counted(self) -> Iterator[list[int]]:
        calls = [self._ledger.remaining]
        yield calls
        calls[0] -= self._ledger.remaining

    def _check(self) -> None:
        check(self._product, self._warm, self._exploration)
        product = self._product
        self._run.progress.note = f"P = {product.probability:.3g} +- {product.error()[0]:.1%}"

    def _mesh_error(self) -> MeshError:
        if not self._has_mesh_error:
            return MeshError(0.0, 0.0, np.inf)
        error = from_bounds(self._survey, self._bounds) if self._bounds else None
        if error is None and not self._product.ratios:
            raise Unsuited("no two levels show how G converges")
        return error or from_ratios(self._product.ratios, self._ledger.unrelated_step)

    def _is_worth_a_level(self) -> bool:
        level, error, tolerance = self._survey.deepest + 1, self._mesh_error(), self._tolerance
        if level == self._ledger.levels or error.doubt < _NEGLIGIBLE * tolerance:
            return False
        if error.doubt > _REFINED * tolerance:
            return True
        work = np.sqrt(self._product.variances * self._costs()).sum() ** 2
        now, then = (work / target_cov(tolerance, error.doubt / k) ** 2 for k in (1, error.rate))
        price = self._least_fine * self._ledger.unit_costs[level]
        return bool(price < now - then + _SMALL_SHARE * self._ledger.cost)

    def _final_status(self) -> Status:
        error = self._mesh_error()
        status = status_at(self._run, self._product.probability, error.doubt)
        if status != Status.CONVERGED and error.stalls:  # subset simulation looks into why
            raise Unsuited("the ratios between levels do not settle")
        return status

    def _next_counts(self) -> Floats | None:
        """The next batch's lines for each term; None if there are enough."""
        product, ledger = self._product, self._ledger
        doubt = self._mesh_error().doubt if self._has_mesh_error else None
        run, reached = self._run, product.error()[1] / NORMAL_95
        target = sampling_target(run, product.probability, doubt)
        have, variances = product.counts, product.variances
        least = np.zeros(len(have))
        least[0] = self._least_lines(variances[0])
        least[1] = min(have[0], _PROBED / self._tolerance)
        warn_if_beyond_budget(run, sum(term.calls for term in product.terms), reached, target)
        least[2:] = lines_for_a_rate(product.ratios, (doubt or 0) > _MATTERS * self._tolerance)
        if not self._bounds and is_too_biased(doubt or 0, self._tolerance):
            allowed = allowed_log_bias(self._tolerance)
            if is_in_doubt_by_noise(product.ratios, self._mesh_error(), allowed):
                least[-2:] = np.maximum(least[-2:], _IN_DOUBT * have[-1])
        if (
            shortfall(run, product.probability, product.error()[1], doubt) <= 0
            and (have >= least).all()
        ):
            return None
        # Each term's lines in proportion to the root of its variance over its cost.
        shape = np.sqrt(variances / self._costs())
        # For the covariances and Student's t. While one line stands out that is huge, and passes.
        excess = min(reached**2 / (variances / have).sum(), _MOST_EXCESS)
        scale = _MARGIN * excess * (variances / (shape + 1e-300)).sum() / max(target, 1e-9) ** 2
        wanted = shape * scale if reached > target else least
        if reached > target:  # the term that is furthest behind must grow by a part at least
            wanted = np.maximum(wanted * max(_LEAST_GROWTH / (wanted / have).max(), 1), least)
        wanted *= min(_MOST_GROWTH * (have / np.maximum(wanted, 1e-9)).min(), 1)
        wanted[1] = max(wanted[1], min(max(wanted[0], have[0]), _PROBED / self._tolerance))
        counts = np.maximum(wanted - have, 0)
        counts[2:] = np.maximum.accumulate(counts[:1:-1])[::-1]
        counts[0] = max(counts.max(), 1)
        calls = float((counts * self._calls_a_line()).sum())
        counts *= min(largest_batch(ledger) / 2 / counts[0], 0.8 * ledger.remaining / calls, 1)
        if counts[0] < 1:
            raise OutOfCalls
        return np.ceil(counts)

    def _least_lines(self, variance: float) -> float:
        regions = _LEAST_A_REGION * len(self._warm.partition)
        return max(_LEAST, regions, _LEAST_A_VARIANCE * variance, _PROBED / 2 / self._tolerance)

    @property
    def _least_fine(self) -> int:
        return _LEAST_FINE * len(self._warm.partition)

    def _calls_a_line(self) -> Floats:
        return np.array([max(term.calls / len(term), 0.5) for term in self._product.terms])

    def _costs(self) -> Floats:
        levels = [term.level for term in self._product.terms]
        return self._calls_a_line() * self._ledger.unit_costs[levels]
