"""The batches after the pilot, planned a few ahead so that they can run side by side.

A batch that is planned ahead has its own random numbers and its own part of the budget, and all
join the pool in the order of planning. So the result does not depend on when or where they ran.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..execution._ledger import Ledger
from ..execution._random import independent_stream
from ..execution._run import Run
from ..sampling._kernels import is_built_in
from ..sampling._pool import Pool
from ..sampling._population import Chains
from ..sampling._stages import Batch, run_batch
from ._allocation import batches_in_sight, frozen_schedule, next_sizes
from ._caveats import warn_if_unaffordable

# The driver's own share of the time holds the GIL, so more at once would gain little. A free
# choice.
_MOST_AHEAD = 4


class _Planned(NamedTuple):
    sizes: list[int]
    ledger: Ledger
    finish: Callable[[], Batch]


class Batches:
    def __init__(self, run: Run, pool: Pool) -> None:
        self._run, self._pool = run, pool
        self._planned: deque[_Planned] = deque()
        self._out_of_calls = False

    @property
    def pending(self) -> bool:
        """Whether batches are planned. They must be taken, since they may have been solved."""
        return bool(self._planned)

    def plan(self, chains: Chains, target_cov: float) -> None:
        """Plan what the pool is all but sure to need, as far as the budget allows."""
        pool, ledger = self._pool, self._run.ledger
        if pool.probability:
            self._run.progress.note = f"P = {pool.probability:.3g} +- {pool.cov:.1%}"
        warn_if_unaffordable(self._run, pool, pool.cov, target_cov)
        sizes = None if self._out_of_calls else next_sizes(pool, ledger, target_cov)
        if sizes is None:
            return
        wanted = min(batches_in_sight(pool, sizes, ledger, target_cov), _MOST_AHEAD)
        if wanted == 1 and not self._planned:
            self._planned.append(_Planned(sizes, ledger, self._job(chains, sizes)))
        while len(self._planned) < wanted:
            part = ledger.set_aside(ledger.remaining // _MOST_AHEAD)
            evaluator = replace(chains.evaluator, ledger=part)
            own = replace(chains, evaluator=evaluator, rng=independent_stream(chains.rng))
            job = self._job(own, sizes)
            # A user's kernel may keep state, so its batches wait their turn.
            finish = self._run.start(job) if is_built_in(chains.kernel) else job
            self._planned.append(_Planned(sizes, part, finish))

    def take(self) -> Batch | None:
        """Add the next batch to the pool; None if the budget allowed none."""
        while self._planned:
            sizes, ledger, finish = self._planned.popleft()
            batch = finish()
            if ledger is not self._run.ledger:
                self._run.ledger.take_back(ledger)
            if not batch.out_of_calls:
                self._pool.add(batch, sizes)
                return batch
            self._out_of_calls = True
        return None

    def _job(self, chains: Chains, sizes: list[int]) -> Callable[[], Batch]:
        return partial(run_batch, frozen_schedule(chains.evaluator, self._pool, sizes), chains)
