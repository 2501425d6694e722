"""The algorithm: learn, choose the level, search, correct; and learn on if the calls disagree."""

from contextlib import suppress

import numpy as np

from ..._errors import ModelError
from ..._types import Floats, Ints
from ...control._error_budget import LARGEST_COV, beside, is_too_biased, target_cov
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...models._model import show_input, to_physical
from ...results._record import Status
from ...results._result import Result
from ._correction import Correction
from ._following import Probes, Trail
from ._guide import Guide
from ._meshes import survey
from ._reporting import Account, report
from ._searching import SAMPLES, Search
from ._surrogate import Surrogate

# The other estimators need about this many calls, their wide search included; a round figure.
CALLS_OF_OTHERS = 2000
LEAST_CALLS = 30  # with fewer, the first samples would take them all
_FIRST_SPREAD = 2.5  # of the first samples; a free choice, which reaches P from 1e-2 to 1e-6
_MOST_LEARNT = 400  # points, beyond which a fit takes seconds
# Shares of a small budget: for the first learning, and kept for the correction. Free choices.
_FOR_LEARNING, _KEPT = 0.35, 0.2
_FINE_SAMPLES = 30  # of the wide search, on a level above 0; they hit a half-space as likely as P
_MOST_ROUNDS = 3  # of searching, and of correcting; a free choice
_MOST_EDGES = 8  # a free choice: each takes some fifty calls
_CLOUD, _LARGEST_CLOUD, _CLOUD_SHARE = 6000, 500_000, 0.3  # the last is of the sampling error
_WORST_VARIANCE = 25.0  # of one correcting call, relative to P; subset simulation has about 100
_WITHOUT_FAILURE = 1e-9  # stands in for P, to size the wide search; as in the other estimators
_NEGLIGIBLE = 1e-3  # as a share of the error allowed; a free choice
_LOST = 0.01  # a free choice: a region that curves keeps about a tenth of its tangent half-space
_STEADY = 0.3  # a change in ln P from batch to batch; a free choice


class Unlearnable(Exception):
    """Another method will do better with the calls that are left; the message says why."""


class Campaign:
    def __init__(self, run: Run, batch: int) -> None:
        self._run, self._ledger, self._batch = run, run.ledger, batch
        self._budget = run.ledger.remaining
        # Without a tolerance, aim for about what the budget buys of a surface that is easy.
        self._tolerance = run.rel_tol or float(np.clip(20 / self._budget, 0.01, LARGEST_COV))
        self._account = Account(run)
        self._surveyed_at = 0.0  # P, when the level was last chosen

    def estimate(self) -> Result:
        if self._budget < LEAST_CALLS:
            raise Unlearnable(f"it needs {LEAST_CALLS} calls or more")
        try:
            status = self._explore_and_correct()
        except OutOfCalls:  # calls were repeated after errors, or the levels diverge
            status = Status.BUDGET_EXHAUSTED
        return report(self._account, status)

    def _explore_and_correct(self) -> Status:
        with self._ledger.at_most(int(_FOR_LEARNING * self._budget)):
            self._begin()
            self._learn()
        kept = min(int(_KEPT * self._budget), self._ledger.remaining)
        with self._ledger.at_most(self._ledger.remaining - kept):
            self._choose_level()
            self._search()
        if self._is_negligible and not self._account.search_was_cut:
            return Status.NOT_REACHED
        if len(self._surrogate.failures) == 0:
            raise Unlearnable("it found no failure to learn from")
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if self._correct(may_give_up=rounds_left > 0):
                break
            self._learn_from_correction()
        return self._status()

    def _begin(self) -> None:
        """The origin goes first and alone, so that a fault of the set-up shows at once."""
        from scipy.stats import qmc

        dim, rng = self._ledger.dim, self._run.rng
        origin = np.zeros((1, dim))
        at_origin = self._ledger.evaluate(origin, 0)
        count = min(max(2 * dim + 7, self._batch), max(self._ledger.remaining // 2, 1))
        engine = qmc.LatinHypercube(dim, rng=int(rng.integers(2**63)))
        z = _FIRST_SPREAD * qmc.MultivariateNormalQMC(origin[0], engine=engine).random(count)
        values = np.r_[at_origin, Probes(self._ledger, 0)(z)]
        self._surrogate = self._account.surrogate = Surrogate(np.vstack([origin, z]), values)
        self._guide, self._searcher = Guide(self._surrogate, rng), Search(self._surrogate, rng)

    def _learn(self) -> None:
        """Solve where the side is in doubt, until a batch costs more calls than it saves."""
        surrogate, history = self._surrogate, list[tuple[int, float, float]]()
        unexplained = surrogate.count_unexplained()
        may_climb = surrogate.level == 0 and self._ledger.levels > 1 and not self._surveyed_at
        most = _MOST_LEARNT // 2 if may_climb else _MOST_LEARNT
        while True:
            cloud = self._cloud = self._guide.adapt()
            self._run.progress.note = f"learning, P near {cloud.probability:.1e}"
            needed = 3 * (cloud.doubt / self._target) ** 2
            history.append((len(surrogate), needed, np.log(cloud.probability)))
            count = min(self._batch, self._ledger.remaining // (2 if surrogate.level else 1))
            if count == 0 or len(surrogate) >= most or self._has_learnt(history):
                return
            keys = np.log(cloud.weights + 1e-300) + cloud.prediction.log_doubt
            z = cloud.z[np.argsort(-keys - self._run.rng.gumbel(size=len(keys)))[:count]]
            try:
                self._teach(z, Probes(self._ledger, surrogate.level)(z), surrogate.level)
            except OutOfCalls:  # of this step's share, through repeats after an error
                return
            # Failures that nothing learns from would be drawn for ever; the search follows them.
            if surrogate.count_unexplained() > unexplained + self._batch:
                self._cloud = self._guide.adapt()
                return

    def _has_learnt(self, history: list[tuple[int, float, float]]) -> bool:
        """From the points, the calls that their doubt would take, and ln P, after each batch."""
        (points, needed, log_p), dim = history[-1], self._ledger.dim
        if len(history) < 3:
            return False
        if self._is_negligible:
            return True
        if len(self._surrogate.failures) == 0:
            return points > 80 + 10 * dim
        if abs(log_p - history[-2][2]) > _STEADY:
            return False
        earlier = [calls for count, calls, _ in history if count <= points / 1.5]
        stalls = points > 60 + 10 * dim and bool(earlier) and earlier[-1] - needed < points / 3
        return needed < points / 3 or (stalls and needed * self._target**2 < _WORST_VARIANCE)

    def _teach(self, z: Floats, values: Floats, level: int) -> None:
        if level == 0:
            self._surrogate.learn(z, values)
        elif count := min(len(z), self._ledger.remaining):
            self._surrogate.learn(z[:count], Probes(self._ledger, 0)(z[:count]), values[:count])

    def _choose_level(self) -> None:
        """Again whenever P has moved far, since the levels may differ by more at the new place."""
        ledger, surrogate, account = self._ledger, self._surrogate, self._account
        if (ledger.levels == 1 and not ledger.has_bounds) or surrogate.edges:
            return
        while not 1 / 3 < self._surveyed_at / self._cloud.probability < 3:
            self._run.progress.note = "comparing the levels"
            self._surveyed_at = self._cloud.probability
            try:
                found = survey(ledger, surrogate, self._cloud, self._tolerance, self._run.rng)
            except OutOfCalls:
                if ledger.closed:
                    raise
                return
            account.log_bias = found.log_bias
            if found.level == surrogate.level:
                return
            surrogate.climb(found.level)
            surrogate.learn(found.samples.z, *found.samples.values[:, [0, found.level]].T)
            with ledger.at_most(ledger.remaining // 3):
                self._learn()

    def _search(self) -> None:
        """A first find may be one of many, so it goes on until it finds nothing that counts."""
        wide = self._run.wide_search
        for _ in range(_MOST_ROUNDS):
            found = self._look(0, SAMPLES if wide else 0)
            # Also the finest level on which that costs no more than the run has so far.
            cheap = np.flatnonzero(_FINE_SAMPLES * self._ledger.unit_costs <= self._ledger.cost)
            if level := int(cheap.max(initial=self._surrogate.level)):
                can_pay = wide and self._ledger.remaining > 2 * _FINE_SAMPLES
                found += self._look(level, _FINE_SAMPLES if can_pay else 0)
            is_covered = self._account.search.ruled_out < self._probability / 10
            if found < self._tolerance * self._probability or is_covered:
                return
            if self._ledger.remaining < 2 * SAMPLES:
                break
        if wide:
            self._hand_over("the wide search kept finding ways of failing")
            self._account.unweighed = self._guide.anchors[-1]

    def _look(self, level: int, wanted: int) -> float:
        """Learn the regions that a search finds. Returns their probability, roughly."""
        ledger, account, before = self._ledger, self._account, self._ledger.calls
        self._run.progress.note = "wide search"
        probes, count = Probes(ledger, level), min(wanted, ledger.remaining * 3 // 4)
        found = self._searcher(probes, self._probability, count)
        account.search_calls += ledger.calls - before
        if level == 0 and wanted:
            account.search, account.search_was_cut = found.record, count < wanted
        if found.isolated is not None:
            self._hand_over("calls fail at scattered inputs, which on_error counts as failure")
        for point in (found.unfollowed, found.isolated):
            account.unweighed = account.unweighed if point is None else point
        new = [trail for trail in found.new if not self._is_undefined(trail, level)]
        if new and level > self._surrogate.level:
            self._hand_over("a finer level has a way of failing that the coarse ones lack")
            account.unweighed = new[0].point
            return 0.0
        for trail in found.hidden:
            if not np.isnan(trail.value):
                self._add_edge(trail)
        if new:
            self._guide.anchors = np.vstack([self._guide.anchors, *(t.foot for t in new)])
            self._surrogate.retune()
            self._surveyed_at = 0.0
            # The nearest, since far ones are many and say little of P.
            near = np.argsort((probes.z**2).sum(axis=1), kind="stable")[:SAMPLES]
            self._teach(probes.z[near], probes.values[near], level)
            self._learn()
            self._choose_level()
            self._check_edges()
        return sum(trail.probability for trail in new)

    def _add_edge(self, trail: Trail) -> None:
        if self._ledger.levels > 1 or self._ledger.has_bounds:
            self._hand_over("G jumps at a way of failing, where it cannot compare the levels")
            self._account.log_bias = None
        if len(self._surrogate.edges) >= _MOST_EDGES:
            self._hand_over("G jumps at too many ways of failing")
        self._surrogate.add_edge(trail)

    def _check_edges(self) -> None:
        """An edge with far less behind it than its first plane had may have lost its region."""
        cloud = self._cloud
        for edge in self._surrogate.edges:
            kept, promised = cloud.weights @ edge.predict(cloud.z).chance, edge.trail.probability
            if kept < _LOST * promised and promised > self._tolerance * self._probability:
                self._hand_over("it could not locate a way of failing that G hides")
                self._account.unweighed = edge.trail.point

    def _is_undefined(self, trail: Trail, level: int) -> bool:
        if np.isnan(trail.value) and trail.probability > self._tolerance / 2 * self._probability:
            self._insist(trail.point, level)
        return bool(np.isnan(trail.value))

    def _correct(self, may_give_up: bool) -> bool:
        """False if the calls disagree with the surrogate so much that more learning is cheaper."""
        ledger, target = self._ledger, self._target
        cloud = self._guide.draw(_CLOUD)
        affordable = max(target, 1 / max(ledger.remaining, 1))  # no correction does better
        while cloud.cov > _CLOUD_SHARE * affordable and len(cloud) < _LARGEST_CLOUD:
            cloud += self._guide.draw(min(len(cloud), _LARGEST_CLOUD - len(cloud)))
        if cloud.cov > 0.9 * target and self._run.rel_tol:
            self._hand_over("the surrogate's own probability could not be found to rel_tol")
        correction = self._account.correction = Correction(cloud, self._guide.anchors)
        before, planned = ledger.calls, correction.calls_needed(target)
        needed, known = planned, dict[int, float]()
        while ledger.remaining and len(correction.rows) < len(cloud):
            done = len(correction.rows)
            wanted = needed - done if self._run.rel_tol else np.inf
            count = np.clip(wanted, self._batch, max(done, 80, self._batch))
            rows = correction.draw(min(int(np.ceil(count)), ledger.remaining), self._run.rng)
            correction.add(rows, self._solved(rows, known))
            self._check_undefined()
            self._account.correcting_calls = ledger.calls - before
            self._run.progress.note = f"P = {correction.probability:.2e} +- {correction.cov:.0%}"
            if self._run.rel_tol and correction.cov <= target:
                break
            needed, done = correction.calls_needed(target), len(correction.rows)
            can_learn = len(self._surrogate) + done < _MOST_LEARNT and ledger.remaining > 3 * done
            if may_give_up and can_learn and needed > 2 * (planned + done):
                return False
            if self._run.rel_tol and (needed - done) * target**2 > _WORST_VARIANCE:
                self._hand_over("the surrogate could not learn where G changes sign")
        return True

    def _solved(self, rows: Ints, known: dict[int, float]) -> Floats:
        """A sample that is drawn twice is solved once."""
        assert self._account.correction is not None
        new = sorted(set(rows.tolist()) - set(known))
        values = Probes(self._ledger, self._surrogate.level)(self._account.correction.cloud.z[new])
        known.update(zip(new, values, strict=True))
        return np.array([known[row] for row in rows.tolist()])

    def _check_undefined(self) -> None:
        correction = self._account.correction
        assert correction is not None
        worths = np.where(np.isnan(correction.values), correction.worths, 0)
        if worths.sum() > self._tolerance / 4:
            point = correction.cloud.z[correction.rows[worths.argmax()]]
            self._insist(point, self._surrogate.level)

    def _insist(self, z: Floats, level: int) -> None:
        """The model gave no value where it matters to P, so its own error must show."""
        with suppress(OutOfCalls), self._ledger.unrestricted():
            self._ledger.evaluate(z[None], level)
        x = show_input(to_physical(self._ledger.model, z[None])[0])
        raise ModelError(f"the model gave no value at x = {x}; mend it, or set on_error")

    def _learn_from_correction(self) -> None:
        correction = self._account.correction
        assert correction is not None
        rows, first = np.unique(correction.rows, return_index=True)
        self._surrogate.retune()
        with self._ledger.at_most(self._ledger.remaining * 2 // 3):
            self._teach(correction.cloud.z[rows], correction.values[first], self._surrogate.level)
            self._look(self._surrogate.level, 0)
            self._learn()
            self._choose_level()

    def _hand_over(self, reason: str) -> None:
        """Unless too few calls are left for another method: then a wide interval is the best."""
        if self._ledger.remaining >= CALLS_OF_OTHERS:
            raise Unlearnable(reason)

    def _status(self) -> Status:
        correction, rel_tol = self._account.correction, self._run.rel_tol
        assert correction is not None
        if rel_tol is None or len(correction.rows) == 0 or correction.cov > self._target:
            return Status.BUDGET_EXHAUSTED
        if self._account.log_bias is None and self._ledger.levels > 1:
            return Status.BUDGET_EXHAUSTED
        too_biased = is_too_biased(self._account.log_bias or 0.0, rel_tol)
        return Status.LEVELS_EXHAUSTED if too_biased else Status.CONVERGED

    @property
    def _probability(self) -> float:
        """With that of a system's other parts."""
        own = self._cloud.probability if len(self._surrogate.failures) else 0.0
        return min(own + self._run.known_probability, 1.0) or _WITHOUT_FAILURE

    @property
    def _is_negligible(self) -> bool:
        """Beside a system's other parts. Only the wide search can vouch for that."""
        least = _NEGLIGIBLE * self._tolerance * self._run.known_probability
        return bool(self._run.wide_search) and self._cloud.probability < least

    @property
    def _target(self) -> float:
        alone = target_cov(self._tolerance, self._account.log_bias)
        return min(beside(alone, self._cloud.probability, self._run.known_probability), 0.5)
