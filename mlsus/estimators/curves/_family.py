"""Several models in one run, so that they share its workers, checkpoint and budget."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Floats
from ...control.search._cover import Cover
from ...control.search._search import CLOSER_SIZE, ROUGH_SIZE, Search
from ...control.search._sum import in_plain_words, quietly
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...execution._screened import ScreenedLedger
from ...models._model import FAILED, Model, check_model, to_physical, traits
from ...models._stacked import Stacked
from ...models._systems import System, as_system
from .._estimate import by_exploring, explore_and_finish
from .._every_way import COMMON
from .._finishing import Estimate


class Family(System):
    """To `open_run` it is a system, whose models it stacks; but their inputs may differ."""

    def __init__(self, members: Sequence[Model]) -> None:
        for member in members:
            check_model(member)
        self.members, self.systems = members, [as_system(member) for member in members]
        self.wholes = [Stacked(s) if s else m for m, s in zip(members, self.systems, strict=True)]
        self.dim, self.inputs, self.levels = max(int(m.dim) for m in members), None, 1
        self.models = [m if m.dim == self.dim else _Widened(m, self.dim) for m in self.wholes]
        self.first_levels = np.cumsum([0, *(model.levels for model in self.models)]).tolist()


class _Widened:
    """With further inputs that it ignores, as where each value has its own adapted meshes."""

    def __init__(self, model: Model, dim: int) -> None:
        self._model, self.dim, self.levels, known = model, dim, model.levels, traits(model)
        self.releases_gil, self.samples_at_once = known.releases_gil, known.samples_at_once
        self.on_error, self.exact_gradient = known.on_error, known.exact_gradient
        self.gradient = self._gradient if known.gradient else None

    def evaluate(self, z: Floats, level: int) -> Floats:
        return self._model.evaluate(z[:, : self._model.dim].copy(), level)

    def cost(self, level: int) -> float:
        return self._model.cost(level)

    def to_physical(self, z: Floats) -> Floats:
        return to_physical(self._model, z[:, : self._model.dim])

    def _gradient(self, z: Floats, level: int) -> Any:
        gradient = traits(self._model).gradient
        assert gradient is not None
        values, gradients = gradient(z[:, : self._model.dim].copy(), level)
        return values, _padded(np.reshape(gradients, (len(z), -1)), self.dim)


def _padded(rows: Floats, dim: int) -> Floats:
    return rows if rows.shape[1] == dim else np.pad(rows, ((0, 0), (0, dim - rows.shape[1])))


class Member:
    """One of the family, with `shift` taken off its G. The whole run's ledger books its solves."""

    exact_gradient = True  # that ledger checks it

    def __init__(self, run: Run, index: int, shift: float = 0.0) -> None:
        assert isinstance(run.system, Family)
        self._run, self._shift, self._first = run, shift, run.system.first_levels[index]
        self._model, self._system = run.system.wholes[index], run.system.systems[index]
        self.dim, self.levels, known = self._model.dim, self._model.levels, traits(self._model)
        self.inputs, self.named_inputs = known.inputs, known.named_inputs
        self.to_physical, self.error = known.to_physical, known.error
        self.discretised, self.resolving_level = known.discretised, known.resolving_level
        self.unrelated_step = known.unrelated_step
        self.caveats = traits(run.system.members[index]).caveats
        self.gradient = self._gradient if known.gradient and run.ledger.has_gradients else None

    def evaluate(self, z: Floats, level: int) -> Floats:
        ledger = self._run.ledger
        failed = ledger.failed_evaluations
        margin = ledger.evaluate(_padded(z, ledger.dim), self._first + level) - self._shift
        return margin.clip(-FAILED, FAILED) if ledger.failed_evaluations > failed else margin

    def cost(self, level: int) -> float:
        return self._model.cost(level)

    def _gradient(self, z: Floats, level: int) -> Any:
        ledger = self._run.ledger
        values, gradients = ledger.gradient(_padded(z, ledger.dim), self._first + level)
        return values - self._shift, gradients[:, : self.dim]

    def ledger(self) -> ScreenedLedger:
        if self._run.ledger.remaining <= 0:
            raise OutOfCalls
        return ScreenedLedger(self, self._run.ledger.remaining)

    def is_covered(self, cover: Cover, probability: float, level: int, price: float) -> bool:
        """Whether failure outside `cover` is too rare to count beside `probability`."""
        own = replace(self._run, ledger=self.ledger(), system=None)
        if not own.wide_search or not 0 < probability < COMMON:
            return True
        search = Search(own, level, True, price)
        rest = search.rough(cover, probability, 0.0)
        if rest.is_small and not (rest.suffices and rest.is_thorough):
            rest = search.thorough(rest, ROUGH_SIZE if rest.suffices else CLOSER_SIZE)
        bounded = search.bounded(rest)
        return rest.suffices and not rest.is_unfinished and (bounded is None or bounded.suffices)

    def estimate(self, rel_tol: float) -> Estimate:
        """Its warnings stay in its result."""
        own = replace(self._run, ledger=self.ledger(), system=self._system, rel_tol=rel_tol)
        # Batches run in turn, since the ledger of the whole run is not shared between threads.
        own = replace(own, start=lambda job: job)
        with quietly():
            found = Estimate(by_exploring(own)) if self._system else explore_and_finish(own)
        return replace(found, result=in_plain_words(found.result))
