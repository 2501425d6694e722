"""Several models in one run, so that they share its workers, checkpoint and budget."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ...control.search._sum import quietly
from ...control.search._ways import every_way_of_failing
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...execution._screened import ScreenedLedger
from ...models._model import FAILED, Model, check_model, traits
from ...models._stacked import Stacked
from ...models._systems import System, as_system
from ...results._result import Result
from .._estimate import explore_and_finish
from ..line._warm_up import WarmUp


class Family(System):
    """To `open_run` it is a system, whose models it stacks; but their inputs may differ in law."""

    def __init__(self, members: Sequence[Model]) -> None:
        for member in members:
            check_model(member)
        if len({member.dim for member in members}) > 1:
            raise ValueError(
                "the models differ in their number of inputs, so they cannot share samples; "
                "vary a load or a limit, or call mlsus.estimate on each"
            )
        self.members, self.systems = members, [as_system(member) for member in members]
        self.models = [Stacked(s) if s else m for m, s in zip(members, self.systems, strict=True)]
        self.dim, self.inputs, self.levels = int(members[0].dim), traits(members[0]).inputs, 1
        self.first_levels = np.cumsum([0, *(model.levels for model in self.models)]).tolist()


class Anchor(NamedTuple):
    result: Result
    lines: WarmUp | None  # if one fan of them gave the result


class Member:
    """One of the family, with `shift` taken off its G. The whole run's ledger books its solves."""

    exact_gradient = True  # that ledger checks it

    def __init__(self, run: Run, index: int, shift: float = 0.0) -> None:
        assert isinstance(run.system, Family)
        self._run, self._shift, self._first = run, shift, run.system.first_levels[index]
        self._model, self._system = run.system.models[index], run.system.systems[index]
        self.dim, self.levels, known = run.system.dim, self._model.levels, traits(self._model)
        self.inputs, self.named_inputs = known.inputs, known.named_inputs
        self.to_physical, self.error = known.to_physical, known.error
        self.discretised, self.resolving_level = known.discretised, known.resolving_level
        self.caveats = traits(run.system.members[index]).caveats
        self.gradient = self._gradient if known.gradient and run.ledger.has_gradients else None

    def evaluate(self, z: Floats, level: int) -> Floats:
        ledger = self._run.ledger
        failed = ledger.failed_evaluations
        margin = ledger.evaluate(z, self._first + level) - self._shift
        return margin.clip(-FAILED, FAILED) if ledger.failed_evaluations > failed else margin

    def cost(self, level: int) -> float:
        return self._model.cost(level)

    def _gradient(self, z: Floats, level: int) -> Any:
        values, gradients = self._run.ledger.gradient(z, self._first + level)
        return values - self._shift, gradients

    def ledger(self) -> ScreenedLedger:
        if self._run.ledger.remaining <= 0:
            raise OutOfCalls
        return ScreenedLedger(self, self._run.ledger.remaining)

    def estimate(self, rel_tol: float) -> Anchor:
        """Its warnings stay in its result."""
        own = replace(self._run, ledger=self.ledger(), system=self._system, rel_tol=rel_tol)
        # Batches run in turn, since the ledger of the whole run is not shared between threads.
        own = replace(own, start=lambda job: job, early_warnings=[], wide_failures=[], lines=[])
        with quietly():
            result = every_way_of_failing(own, explore_and_finish, needs_every_region=False)
        in_parts = self._system or any(way.hidden for way in result.ways_of_failing)
        by_lines = result.method == "line sampling" and own.lines and not in_parts
        return Anchor(result, own.lines[-1] if by_lines else None)
