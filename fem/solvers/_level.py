"""One problem on one mesh, from the inputs of many samples to their quantities."""

import threading
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from mlsus import ModelError

from ..equations._problem import EigenProblem, NonlinearProblem
from ..equations._setting import LevelSetting
from ..equations._space import Space
from ..quantities._flux import Flux
from ..quantities._gauge import Gauge
from ..quantities._solution import Solution
from ..quantities._terms import Slopes, zeros
from ..simd._blocks import by_sample
from ..simd._lanes import LANES
from ._guard import HOPELESS, Guard
from ._solver import Answers, Ask
from ._sources import Sources
from .steppers._stepper import Effort

# A batch goes through in chunks of about so many vectors. Sums stay within the cache. For other
# work more blocks share each call from Python, and so much is the least that pays. Free choices.
_CHUNK_OF_SUMS, _CHUNK, _CHUNK_OF_ITERATIONS = 8192, 24_000, 200_000
_WORTH_KEEPING = 0.5  # inputs a cell, below which a copy of them costs under a tenth of a solve


class Level:
    """Unchanged once built, and scratch space is by thread, so threads may share it.

    `x` is `z` with the random scalars in their own units. A sample that cannot be solved raises
    `FloatingPointError`; or if the level is `tolerant`, its quantities are NaN.
    """

    tolerant = False
    _which = 0  # the quantity that is meant, among several

    def __init__(self, space: Space, sources: Sources, guard: Guard) -> None:
        self.problem, self.basis, self.mesh = space.problem, space.basis, space.basis.mesh
        self.sources, self.guard, self.solver = sources, guard, guard.solver
        self._quantities, self._last = self.problem.quantity.criteria, threading.local()
        self._setting = LevelSetting(self.problem, self.basis)
        self._needs_solution = self.problem.quantity.needs_solution
        self._ask = Ask(False, True) if self._needs_solution else Ask()

    def of_quantity(self, which: int) -> "Level":
        """The same solves, as one of several quantities sees them."""
        own = copy(self)
        own._which = which
        return own

    def every_quantity(self, x: np.ndarray) -> np.ndarray:
        """A column for each. Criteria may ask in turn, so an answer that was dear is kept."""
        last = getattr(self._last, "answer", None)
        if last is not None and np.array_equal(last[0], x):
            return np.array(last[1])
        values = np.empty((len(x), len(self._quantities)))
        for own, _, answers in self._chunks(x, self._ask):
            values[own] = by_sample(answers.values, own.stop - own.start)
        if len(self._quantities) > 1 and _WORTH_KEEPING * self.sources.cells > self.problem.dim:
            self._last.answer = np.array(x), values.copy()
        return values

    def quantities(self, x: np.ndarray) -> np.ndarray:
        return self.every_quantity(x)[:, self._which]

    def gradients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantities, and their derivatives with respect to `x`."""
        values, gradients = np.empty(len(x)), np.empty(x.shape)
        for own, sources, answers in self._chunks(x, self._ask._replace(which=self._which)):
            count = own.stop - own.start
            values[own] = answers.values[:, self._which].ravel()[:count]
            with np.errstate(all="ignore"):
                gradients[own] = self.sources.to_inputs(sources, answers.slopes, count)
        return values, gradients

    def cell_slopes(self, x: np.ndarray) -> np.ndarray:
        """One sample's coefficients by field and cell, and the quantity's derivatives by them."""
        sources, answers = self.one_sample(x, self._which)
        return np.array([self.sources.by_field(own[0, :, 0]) for own in (sources, answers.slopes)])

    def solve(self, x: np.ndarray) -> Solution:
        sources, answers = self.one_sample(x)
        solution = self._setting.solution(sources[0, :, 0].copy(), answers.u[0, :, 0].copy())
        return replace(solution, quantity=float(answers.values[0, self._which, 0]))

    def one_sample(self, x: np.ndarray, which: int | None = None) -> tuple[np.ndarray, Answers]:
        """In all lanes of one block; with the slopes of a quantity, if one is named."""
        ask = self._ask._replace(whole=True, which=which)
        return next(self._chunks(x[None], ask, strict=True))[1:]

    def gauges(self, sources: np.ndarray) -> list[Gauge]:
        return self.solver.for_sample(sources).gauges

    @np.errstate(all="ignore")
    def rough_states(self, x: np.ndarray) -> np.ndarray:
        """With no guard, for a finer level to start from."""
        sources = self.sources.of(x)
        if not self.solver.has_lanes:
            return np.full((len(sources), self.basis.N, LANES), np.nan)
        return np.asarray(self.guard.attempt(sources, len(x), Ask(False, True), Effort()).u)

    @np.errstate(all="ignore")
    def with_adjoints(self, samples: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For rows of coefficients by cell and a 1: the solution and its adjoint, to guide a mesh.

        Each quantity counts by its relative change, and a function's not at all.
        """
        parts, pairs, count = self._quantities, [], self.basis.N
        # The adjoint of a flux has boundary values, which only a lone one's tests supply.
        is_lone_sum = len(parts) == 1 and not parts[0].needs_gauge
        has_flux = [any(isinstance(q, Flux) for q in part.simplest()) for part in parts]
        for sample in samples:
            sources = self.sources.completed(sample[None, :, None])
            solver = self.solver.for_sample(sources)
            run = solver.stepper.run(sources, Effort(careful=not solver.has_lanes))
            if solver.has_lanes and not run.contrast()[0, 0] < HOPELESS:  # a guide needs few digits
                run = solver.stepper.run(sources, Effort(careful=True))
            slopes = Slopes(zeros(*sources.shape[:2]), zeros(*run.u.shape[:2]))
            for part, gauge, is_flux in zip(parts, solver.gauges, has_flux, strict=True):
                if not part.needs_solution and (is_lone_sum or not is_flux):
                    size = 1.0 if is_lone_sum else abs(gauge.read(sources, run.u)[0, 0]) or 1.0
                    gauge.back(sources, run.u, np.full((1, LANES), 1 / size), slopes)
            adjoint = zeros(1, count) if self.problem.time else run.back(slopes)
            pairs.append((run.u[0, :count, 0].copy(), adjoint[0, :count, 0].copy()))
        return pairs

    def _chunks(
        self, x: np.ndarray, ask: Ask, strict: bool = False
    ) -> Iterator[tuple[slice, np.ndarray, Answers]]:
        chunk, padded = self._chunk(ask), self.solver.sums is None or ask.whole
        for start in range(0, len(x), chunk):
            own = slice(start, min(start + chunk, len(x)))
            sources = self.sources.of(x[own], padded)
            answers = self.guard.answers(sources, own.stop - start, ask)
            if not answers.contrast.all():
                row = int(np.flatnonzero(answers.contrast == 0)[0])
                if strict or not self.tolerant:
                    sample = sources[row // LANES, :, row % LANES]
                    raise self._refusal(x[start + row], sample, start + row)
                answers = self._blanked(sources, answers)
            if not ask.values and answers.u is not None:
                answers = answers._replace(values=self._read(sources, answers.u, start))
            yield own, sources, answers

    def _chunk(self, ask: Ask) -> int:
        rows, sums, size = self.sources.rows, self.solver.sums, self.solver.size
        if not self.solver.has_lanes:
            return 1
        if sums is not None and sums.gives(ask, Effort()) == ask:
            # The slopes and the gradients need room in the cache too.
            rows += 0 if ask.which is None else self.problem.dim // 2
            return LANES * max(1, _CHUNK_OF_SUMS // rows)
        iterates = isinstance(self.problem, NonlinearProblem | EigenProblem)
        return LANES * max(1, (_CHUNK_OF_ITERATIONS if iterates else _CHUNK) // (rows + size))

    def _read(self, sources: np.ndarray, u: np.ndarray, first: int) -> np.ndarray:
        """A user's function sees only solutions that passed the guard, and each only once."""
        with np.errstate(all="ignore"):
            sources = sources.copy()  # from scratch space, which the function may use
            values = self.solver.for_sample(sources).read(sources, u)
        solved = np.isfinite(u[:, self.basis.N])
        if (unread := np.isnan(values).any(axis=1) & solved).any():
            raise ModelError(f"quantity returned NaN for sample {first + unread.argmax()}")
        return values

    def _blanked(self, sources: np.ndarray, answers: Answers) -> Answers:
        failed, rows = answers.contrast[:, None] == 0, (len(self._quantities), sources.shape[1])
        values, slopes = (
            np.where(failed, np.nan, np.zeros((len(sources), size, LANES)) if own is None else own)
            for own, size in zip((answers.values, answers.slopes), rows, strict=True)
        )
        u = None if answers.u is None else np.where(failed, np.nan, answers.u)
        return Answers(values, u, slopes, answers.contrast)

    def _refusal(self, x: np.ndarray, sources: np.ndarray, row: int) -> FloatingPointError:
        return refusal(self.sources, x, sources, row, _CAUSES.get(type(self.problem), _SINGULAR))


_SINGULAR = (
    "its matrix is singular or its digits are lost in rounding ({}); coefficients must keep their "
    "sign and be of less contrast, and the Dirichlet data must hold every part"
)
_CAUSES: dict[type, str] = {
    NonlinearProblem: "Newton's method found no solution ({}); give a `guess` nearer to one, or "
    "if there may be none, say by on_error='failure' or 'safe' what that means",
    EigenProblem: "its lowest modes were not found ({}); coefficients must keep their sign, and "
    "in buckling the Dirichlet data must hold every part",
}


def refusal(
    sources: Sources, x: np.ndarray, own: np.ndarray, row: int, otherwise: str = ""
) -> FloatingPointError:
    """Says why a sample cannot be solved; `otherwise` has a place for its coefficients' ranges."""
    fields = dict(zip(sources.coefficients.fields, sources.by_field(own), strict=True))
    spans = (f"{name} from {v.min():.3g} to {v.max():.3g}" for name, v in fields.items())
    cause = otherwise.format(", ".join(spans))
    for name, values in reversed(fields.items()):
        if not np.isfinite(values).all():
            cause = f"its {name} is not finite; check z and the spread of the field"
        elif name in sources.coefficients.must_be_positive and values.min() <= 0:
            cause = f"its {name} falls to {values.min():.3g}; keep it positive, as a log-normal is"
    inputs = np.array2string(x, threshold=8, precision=4)
    return FloatingPointError(
        f"sample {row} (inputs {inputs}) cannot be solved on the mesh of {sources.cells} cells: "
        + cause
    )
