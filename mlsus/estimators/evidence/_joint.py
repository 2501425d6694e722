"""The event that all evidence is as it was seen, and perhaps that the system fails too.

A survival is an event as it stands. Readings with the misfits r, in their standard deviations, have
the likelihood exp(-|r|^2 / 2). That is the probability of |r| <= sqrt(-2 ln Phi(u)) for one more
standard normal input u (Straub and Papaioannou, 2015).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._types import Floats
from ...models._inputs import Inputs, named_inputs
from ...models._model import FAILED, Model, to_physical, traits
from ._stated import Occasion

NOISE = "error of the readings"
_TINY = 1e-300


class Part(NamedTuple):
    """Its margin is (value - centre) / unit, so that parts in any units can be compared."""

    occasion: Occasion
    centre: float
    unit: float

    def margins(self, z: Floats, level: int, if_failed: float | None = None) -> Floats:
        values = self.occasion.values(z, level)
        failed = ~(abs(values) < FAILED / 2)
        margins = (np.where(failed, 0, values) - self.centre) / self.unit
        marks = np.sign(self.unit) * values if if_failed is None else if_failed
        return np.where(failed, marks, margins)


@dataclass(frozen=True)
class Seen:
    survivals: Sequence[Part]  # with a negative unit, since G was above 0
    readings: Sequence[Part]
    misfit_unit: float  # about the spread of |r|


class Joint:
    """A model whose G is the largest of the parts' margins. With readings, u is its last input."""

    spares_inputs = True

    def __init__(self, model: Model, seen: Seen, failure: Part | None) -> None:
        self._model, self._seen, self._failure = model, seen, failure
        self._events = [*([failure] if failure else []), *seen.survivals]
        self._occasions = [part.occasion for part in [*self._events, *seen.readings]]
        members = [traits(own.model) for own in self._occasions]
        self.dim = model.dim + bool(seen.readings)
        self.levels = max(own.model.levels for own in self._occasions)
        self.caveats = tuple(dict.fromkeys(text for own in members for text in own.caveats))
        self.discretised = any(own.discretised for own in members)
        self.resolving_level = max(own.resolving_level for own in members)
        self.unrelated_step = next((m.unrelated_step for m in members if m.unrelated_step), None)
        self.advice, self.on_error = members[0].advice, members[0].on_error
        self.detail_inputs = traits(model).detail_inputs
        self.releases_gil = all(own.releases_gil for own in members)
        self.samples_at_once = members[0].samples_at_once
        self.exact_gradient = all(own.exact_gradient for own in members)
        self.gradient = self._gradient if all(own.gradient for own in members) else None
        pairs = zip(members, self._occasions, strict=True)
        bounded = [bool(m.error) for m, own in pairs if m.error or own.model.levels > 1]
        self.error = self._bound if bounded and all(bounded) else None
        self.named_inputs = _with_noise(model, self.dim)
        self.criteria: dict[str, Joint] | None = None

    def cost(self, level: int) -> float:
        distinct = {own.solves: own for own in self._occasions}.values()
        return float(sum(own.model.cost(own.level(level)) for own in distinct))

    def to_physical(self, z: Floats) -> Floats:
        return np.c_[to_physical(self._model, z[:, : self._model.dim]), z[:, self._model.dim :]]

    def abandon(self) -> None:
        for own in self._occasions:
            if abandon := traits(own.model).abandon:
                abandon()

    def evaluate(self, z: Floats, level: int) -> Floats:
        return np.asarray(self._margins(z, level)[0].max(axis=0))

    def _margins(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        """A row for each event and one for all readings; and a row for each reading's misfit."""
        own, seen = z[:, : self._model.dim], self._seen
        rows = [part.margins(own, level) for part in self._events]
        for row in rows[bool(self._failure) :]:
            row[row == 0] = _TINY  # a G of 0 is a failure
        misfits = np.array([part.margins(own, level, FAILED) for part in seen.readings])
        if seen.readings:
            size = np.linalg.norm(misfits.clip(-1e100, 1e100), axis=0)
            margin = (size - _allowed(z[:, -1])) / seen.misfit_unit
            rows.append(np.where((misfits == FAILED).any(axis=0), FAILED, margin))
        return np.array(rows), misfits

    def _gradient(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        margins, misfits = self._margins(z, level)
        own, gradients, largest = z[:, : self._model.dim], np.zeros(z.shape), margins.argmax(axis=0)
        largest[~(abs(margins.max(axis=0)) < FAILED / 2)] = -1
        for index, part in enumerate(self._events):
            if (rows := largest == index).any():
                gradients[rows, : own.shape[1]] = (
                    part.occasion.gradients(own[rows], level) / part.unit
                )
        if (rows := largest == len(self._events)).any():
            shares = misfits[:, rows] / np.linalg.norm(misfits[:, rows], axis=0).clip(_TINY)
            for part, share in zip(self._seen.readings, shares, strict=True):
                slopes = part.occasion.gradients(own[rows], level)
                gradients[rows, :-1] += share[:, None] * slopes / part.unit
            u = z[rows, -1]
            hazard = np.exp(-(u**2) / 2 - log_ndtr(u)) / np.sqrt(2 * np.pi)
            gradients[rows, -1] = hazard / _allowed(u).clip(_TINY)
            gradients[rows] /= self._seen.misfit_unit
        return margins.max(axis=0), gradients

    def _bound(self, z: Floats, level: int) -> Floats:
        def of(part: Part) -> Floats:
            bounds = part.occasion.bounds(z[:, : self._model.dim], level)
            return np.broadcast_to(np.ravel(bounds) / abs(part.unit), len(z))

        misfit = np.sqrt(sum((of(part) ** 2 for part in self._seen.readings), np.zeros(len(z))))
        return np.asarray(np.max([*map(of, self._events), misfit / self._seen.misfit_unit], axis=0))


def _allowed(u: Floats) -> Floats:
    return np.asarray(np.sqrt(-2 * log_ndtr(u)))


def _with_noise(model: Model, dim: int) -> Mapping[str, tuple[slice, Any]]:
    named, inputs = dict(named_inputs(model)), traits(model).inputs
    if isinstance(inputs, Inputs):
        names = named or [f"x[{column}]" for column in range(model.dim)]
        named = {name: (slice(k, k + 1), inputs) for k, name in enumerate(names)}
    return named | {NOISE: (slice(model.dim, dim), None)} if named and dim > model.dim else named
