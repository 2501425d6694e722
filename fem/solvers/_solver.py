"""A stepper with the gauges that read its solution: all that is asked of a block of samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..equations._setting import LevelSetting
from ..equations._slopes import tangent_system
from ..equations._space import Space
from ..equations._system import System, frozen_system
from ..quantities._gauge import Gauge
from ..quantities._quantity import Quantity
from ..quantities._terms import Slopes, zeros
from ..simd._lanes import LANES
from .steppers._linear import LinearEquations
from .steppers._stepper import Effort, Stepper


class Ask(NamedTuple):
    values: bool = True
    whole: bool = False  # the state
    which: int | None = None  # the quantity whose slopes are wanted


class Answers(NamedTuple):
    """In blocks of lanes."""

    values: Any  # a row for each quantity
    u: Any
    slopes: Any  # by source
    contrast: Any  # NaN where more care may help, and 0 where there is no solution


class Sums:
    """Quantities that are sums over the solution of steady linear equations.

    The elimination of a bordered matrix gives them without that solution. With care they keep
    digits that the solution cannot hold.
    """

    def __init__(self, equations: LinearEquations, systems: list[System], border: Any) -> None:
        """The `systems` differ in their quantity alone; the inverter with a `border` has those."""
        self._equations, self._systems, self.border = equations, systems, border

    def gives(self, ask: Ask, effort: Effort) -> Ask:
        if effort.careful:
            return Ask(ask.values, False, ask.which)
        has_slopes = self.border is not None and len(self._systems) == 1
        return Ask(ask.values and self.border is not None, False, ask.which if has_slopes else None)

    def answers(
        self, sources: np.ndarray, count: int, ask: Ask, effort: Effort, tangent: System | None
    ) -> Answers:
        if effort.careful:
            return self._with_care(sources, ask.which, tangent)
        scaled, slopes = sources if effort.scale == 1 else effort.scale * sources, None
        if ask.which is None:
            found = self.border.sums(scaled, count)
        else:
            found, slopes = self.border.slopes(scaled, count)
        values = found[:, :-1] if effort.scale == 1 else found[:, :-1] / effort.scale
        return Answers(values, None, slopes, found[:, -1] + 0 * found[:, 0])

    def _with_care(self, sources: np.ndarray, which: int | None, tangent: System | None) -> Answers:
        inverse, own = self._equations.careful_inverse(sources), sources[0, :, 0].copy()
        solvers = [self._equations.careful.measuring(system) for system in self._systems]
        found = [solver.forward(inverse, own) for solver in solvers]
        values, slopes = np.array([[[value] * LANES for value, _ in found]]), None
        if which is not None:
            by_source = solvers[which].slopes(inverse, own, found[which][1], tangent)
            (slopes := zeros(*sources.shape[:2]))[0, : len(by_source)] = by_source[:, None]
        return Answers(values, None, slopes, np.ones((1, LANES)))


class Solving(Protocol):
    has_lanes: bool
    sums: Sums | None

    @property
    def size(self) -> int: ...

    def answers(self, sources: np.ndarray, count: int, ask: Ask, effort: Effort) -> Answers: ...

    def for_sample(self, sources: np.ndarray) -> "Solver":
        """With the gauges and the stepper of the first sample."""


class Solver:
    def __init__(
        self,
        stepper: Stepper,
        setting: LevelSetting,
        quantities: tuple[Quantity, ...],
        has_lanes: bool,
        sums: Sums | None = None,
    ) -> None:
        self.stepper, self._setting, self._quantities = stepper, setting, quantities
        self.has_lanes, self.sums = has_lanes, sums
        self.tangent: System | None = None  # the slopes of the system, if they are not its pieces

    @property
    def size(self) -> int:
        return self.stepper.size

    @cached_property
    def gauges(self) -> list[Gauge]:
        return [own.gauge(self._setting) for own in self._quantities]

    def for_sample(self, sources: np.ndarray) -> "Solver":
        return self

    def answers(self, sources: np.ndarray, count: int, ask: Ask, effort: Effort) -> Answers:
        short = self.sums.gives(ask, effort) if self.sums else Ask(False)
        if self.sums is None or short == Ask(False):
            return self._stepped(sources, ask, effort)
        found = self.sums.answers(sources, count, short, effort, self.tangent)
        if short == ask:
            return found
        rest = Ask(False, ask.whole, ask.which if short.which is None else None)
        _, u, slopes, contrast = self._stepped(sources, rest, effort)
        slopes = found.slopes if slopes is None else slopes
        return Answers(found.values, u, slopes, np.maximum(contrast, found.contrast))

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.stack([gauge.read(sources, u) for gauge in self.gauges], axis=1)

    def _stepped(self, sources: np.ndarray, ask: Ask, effort: Effort) -> Answers:
        run, slopes = self.stepper.run(sources, effort), None
        values = self.read(sources, run.u) if ask.values else None
        if ask.which is not None:
            slopes = Slopes(zeros(*sources.shape[:2]), zeros(*run.u.shape[:2]))
            self.gauges[ask.which].back(sources, run.u, np.ones(run.u[:, 0].shape), slopes)
            run.back(slopes)
        contrast = run.contrast() + 0 * sources[:, self._setting.one]
        return Answers(values, run.u if ask.whole else None, slopes and slopes.by_source, contrast)


class Reassembling:
    """For forms that no sum of pieces stands for: each sample gets a solver of its own."""

    has_lanes, size = False, 0
    sums: Sums | None = None

    def __init__(self, space: Space, build: Callable[[System], Solver]) -> None:
        self._space, self._build = space, build

    def for_sample(self, sources: np.ndarray) -> Solver:
        return self._build(frozen_system(self._space, self._values(sources)))

    def answers(self, sources: np.ndarray, count: int, ask: Ask, effort: Effort) -> Answers:
        solver = self.for_sample(sources)
        if ask.which is not None:
            if solver.sums is None:
                raise NotImplementedError("these forms have no adjoint on this level")
            solver.tangent = tangent_system(self._space, self._values(sources))
        return solver.answers(sources, count, ask, effort)

    def _values(self, sources: np.ndarray) -> np.ndarray:
        return sources[0, : self._space.one, 0].reshape(-1, self._space.basis.nelems)


def with_quantity(system: System, setting: LevelSetting, quantity: Quantity | None) -> System:
    functional, offsets = setting.pieces_of(quantity) if quantity else ([], [])
    return replace(system, functional=functional, offsets=offsets)
