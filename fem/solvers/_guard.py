"""Six correct digits or a refusal, whatever the contrast.

A sample of mild contrast is trusted. Any other is solved twice more with its equations scaled,
which changes nothing but the rounding. If the answers differ, the careful inverse takes over.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..simd._blocks import some_samples
from ..simd._lanes import LANES
from ._solver import Answers, Ask, Solving
from ._sources import Sources
from ._sparse_solver import Unsolvable
from .steppers._stepper import Effort

# Rounding errors are about 1e-16 * contrast * sqrt(unknowns). These are the most for the last two
# factors: for errors of 1e-7 in a sum, and less where a gauge may take differences.
_TRUSTED_SUM, _TRUSTED = 1e9, 3e7
# A contrast at which wrong answers might agree; a free choice, four digits short of losing all.
HOPELESS = 1e12
# Relative, for values, solutions and gradients. Free choices: far below the error of a mesh, and
# above that of a trusted solve; a gradient only gives a direction.
_AGREEMENTS = (1e-6, 1e-6, 1e-4)
# Any factors will do that are no powers of two, so that the rounding changes.
_SCALES = (math.sqrt(2), math.e / 2)
_PLAIN, _CAREFUL = Effort(), Effort(careful=True)


class Guard:
    """Its answers have slopes by the coefficients alone, and a contrast of 0 if they failed."""

    def __init__(self, solver: Solving, sources: Sources, dofs: int, hopeless: float) -> None:
        self.solver, self._sources, self._dofs, self._hopeless = solver, sources, dofs, hopeless
        self.with_care = 0  # samples so far

    @np.errstate(all="ignore")
    def answers(self, sources: np.ndarray, count: int, ask: Ask) -> Answers:
        if not self.solver.has_lanes:
            return self._with_care(sources, count, ask, None, np.zeros((3, count), bool))
        found = self.attempt(sources, count, ask, _PLAIN)
        contrast = found.contrast.ravel()[:count]
        if contrast.max() <= self.trusted:
            return found
        found = Answers(*(own if own is None else np.array(own) for own in found))  # from scratch
        sure = np.tile(contrast <= self.trusted, (3, 1))
        if len(rows := np.flatnonzero(~sure[0] & (contrast < self._hopeless))):
            some = Answers._make(_some(own, rows) for own in (*found[:3], None))
            changes = self._rounding(some_samples(sources, rows), len(rows), ask, some, _SCALES)
            sure[:, rows] = changes <= np.array(_AGREEMENTS)[:, None]
            sure[2] &= sure[0]
        return self._with_care(sources, count, ask, found, sure)

    def attempt(self, sources: np.ndarray, count: int, ask: Ask, effort: Effort) -> Answers:
        """With no guard."""
        found = self.solver.answers(sources, count, ask, effort)
        if found.slopes is not None:
            self._sources.back(sources, found.slopes)
        return found

    @cached_property
    def trusted(self) -> float:
        """Less if typical samples lose more digits, as a flux does under a high base pressure."""
        sums, coefficients = self.solver.sums, self._sources.coefficients
        if sums is None or sums.border is None:
            return _TRUSTED / math.sqrt(self._dofs)
        if not sums.border.may_cancel:
            return _TRUSTED_SUM / math.sqrt(self._dofs)
        z = np.random.default_rng(0).standard_normal((LANES, coefficients.dim))
        sources, trusted = (
            self._sources.of(coefficients.to_physical(z)),
            _TRUSTED_SUM / math.sqrt(self._dofs),
        )
        with np.errstate(all="ignore"):
            found = self.attempt(sources, LANES, Ask(), _PLAIN)
            change = self._rounding(sources, LANES, Ask(), found, _SCALES[:1])[0]
            at_the_limit = np.nan_to_num(change * trusted / found.contrast[0].clip(1))
        return trusted / max(1.0, float(np.sort(at_the_limit)[LANES // 2]) / _AGREEMENTS[0])

    def _rounding(
        self, sources: np.ndarray, count: int, ask: Ask, found: Answers, scales: tuple[float, ...]
    ) -> np.ndarray:
        """The relative change of each sample's values, solution and gradient with the rounding."""

        def by_sample(own: Answers) -> list[Any]:
            u = None if own.u is None else own.u[:, : self._dofs]
            rows = [None if a is None else _at(a, np.arange(count)) for a in (own.values, u)]
            if own.slopes is None:
                return [*rows, None]
            gradients = self._sources.to_inputs(sources, own.slopes, count)
            return [*rows, gradients * self._sources.input_sizes]

        first, changes = by_sample(found), np.zeros((3, count))
        for scale in scales:
            again = self.attempt(sources, count, ask, Effort(scale))
            for k, (a, b) in enumerate(zip(first, by_sample(again), strict=True)):
                if a is not None:
                    size = abs(a).max(axis=1, keepdims=True, initial=0) if k else abs(a)
                    change = np.where(a == b, 0, abs(a - b) / size).max(axis=1, initial=0)
                    changes[k] = np.maximum(changes[k], change)
        return changes

    def _with_care(
        self, sources: np.ndarray, count: int, ask: Ask, found: Answers | None, sure: np.ndarray
    ) -> Answers:
        """Mends only what is not `sure`, so that a value is the same whatever else is asked."""
        parts: list[Any] = list(found or (None, None, None, np.ones(sources[:, 0].shape)))
        asked = np.array([ask.values, ask.whole, ask.which is not None])
        for row in np.flatnonzero((~sure[asked]).any(axis=0)).tolist():
            block, lane = divmod(row, LANES)
            own = self._carefully(some_samples(sources, np.array([row])), ask)
            parts[3][block, lane] = own is not None
            for k in np.flatnonzero(asked & ~sure[:, row]).tolist() if own else ():
                assert own
                if parts[k] is None:
                    parts[k] = np.full((len(sources), own[k].shape[1], LANES), np.nan)
                parts[k][block, :, lane] = own[k][0, :, 0]
        for own in parts if count % LANES else ():  # the spare lanes repeat the last sample
            if own is not None:
                own[-1, ..., count % LANES :] = own[-1, ..., count % LANES - 1, None]
        return Answers(*parts)

    def _carefully(self, sources: np.ndarray, ask: Ask) -> Answers | None:
        if not np.isfinite(sources[:, : self._sources.one + 1]).all():
            return None
        self.with_care += 1
        try:
            found = self.attempt(sources, 1, ask, _CAREFUL)
        except Unsolvable:
            return None
        return found if found.contrast[0, 0] > 0 else None


def _at(blocks: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.asarray(blocks[rows // LANES, :, rows % LANES])


def _some(blocks: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if blocks is None else some_samples(blocks, rows)
