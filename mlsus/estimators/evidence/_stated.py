"""What was seen, and the model of the occasion on which it was."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._types import Floats
from ...models._inputs import Inputs, named_inputs, normal_score, score_factor
from ...models._model import FAILED, Model, check_model, traits
from ...models._systems import alternatives, input_difference

_MOST_EVIDENCE = 100  # a free choice; each may take a solve for every sample
_OF_A_FORMULA = 0.25  # of a solve on level 0, where one that is at hand serves; a free choice


@dataclass(frozen=True)
class Survived:
    """Evidence for `posterior`: on some occasion the system did not fail.

    Args:
        model: Of that occasion, on the same inputs; by default the model that is asked about.
        given: By name, the values that some inputs had then. All others are the same then as now.

    Example:
        >>> proof_load = mlsus.Survived(given={"load": 4.0})
    """

    model: Model | None = None
    _: KW_ONLY
    given: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.model is not None:
            check_model(self.model)
        elif not self.given:
            raise ValueError(
                "what was survived must differ from what is asked about; give the model of that "
                "occasion, or its loads as given={'load': 4.0}"
            )


@dataclass(frozen=True)
class Reading:
    """Evidence for `posterior`: a quantity was measured, with an error that is normal.

    Args:
        model: One on the same inputs, whose values are that quantity. For a model of `fem` it is
            the model's own quantity, whatever number its limit is.
        value: What was read.
        std: The standard deviation of the error, which is independent of all else.
        given: By name, the values that some inputs had then. All others are the same then as now.

    Example:
        >>> strength = mlsus.LimitState(lambda x: x[:, 0], [stats.norm(6, 1), stats.norm(2, 0.5)])
        >>> core_test = mlsus.Reading(strength, 6.8, std=0.4)
    """

    model: Model
    value: float
    std: float
    _: KW_ONLY
    given: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        check_model(self.model)
        for name, number in {"value": self.value, "std": self.std}.items():
            if not isinstance(number, Real) or not math.isfinite(number):
                raise ValueError(f"the {name} of a reading must be a number, not {number!r:.80}")
        if self.std <= 0:
            raise ValueError(
                f"the std of a reading must be above 0, not {self.std!r}; allow for the error of "
                "the instrument and that of the model"
            )
        known = traits(self.model)
        if known.criteria or (known.free_limit and known.free_limit() is not self.model):
            raise ValueError("a reading is of one quantity; give a model with one number as limit")


class Occasion:
    """A model with some inputs fixed, whose values are (its quantity or G - centre) / unit."""

    def __init__(
        self, model: Model, given: Mapping[str, float] | None, reading: Reading | None, unit: float
    ) -> None:
        self.model, self._factor, known = model, score_factor(model), traits(model)
        if not isinstance(given or {}, Mapping):
            raise TypeError(f"given must be a dictionary by input's name, not {given!r:.80}")
        scores = dict(_score(model, name, value) for name, value in (given or {}).items())
        self._columns, self._scores = list(scores), list(scores.values())
        self._centre, self._unit = reading.value if reading else 0.0, unit
        if reading and known.limit_at:  # the limit at which G is 0 is the quantity
            limit = float(known.limit_at(0.0))
            sign = float(np.sign(known.limit_at(abs(limit) + 1) - limit))
            self._centre, self._unit = sign * (self._centre - limit), sign * unit
        self.solved_by = None if self._columns else known.solved_by
        self.is_first = True  # of those that one solve serves
        self.dim, self.levels, self.to_physical = model.dim, model.levels, known.to_physical
        self.releases_gil, self.samples_at_once = known.releases_gil, known.samples_at_once
        self.on_error, self.abandon = known.on_error, known.abandon
        self.exact_gradient = known.exact_gradient
        self.gradient = self._gradient if known.gradient else None

    def cost(self, level: int) -> float:
        return self.model.cost(level) if self.is_first else _OF_A_FORMULA * self.model.cost(0)

    def evaluate(self, z: Floats, level: int) -> Floats:
        return self._scaled(self.model.evaluate(self._then(z), level))

    def _scaled(self, found: Any) -> Floats:
        """A failed evaluation keeps its mark."""
        found = np.asarray(found, float).ravel()
        is_value = abs(found) < FAILED / 2
        scaled = (np.where(is_value, found, 0) - self._centre) / self._unit
        return np.where(is_value, scaled, np.sign(self._unit) * found)

    def _gradient(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        gradient = traits(self.model).gradient
        assert gradient is not None
        values, slopes = gradient(self._then(z), level)
        slopes, factor = np.reshape(slopes, z.shape) / self._unit, self._factor
        if factor is not None:
            slopes[:, : len(factor)] = np.linalg.solve(factor.T, slopes[:, : len(factor)].T).T
        slopes[:, self._columns] = 0
        if factor is not None:
            slopes[:, : len(factor)] = slopes[:, : len(factor)] @ factor
        return self._scaled(values), slopes

    def _then(self, z: Floats) -> Floats:
        """The inputs that are correlated with a given one keep their values too."""
        z, factor = np.array(z), self._factor if self._columns else None
        if factor is not None:
            z[:, : len(factor)] = np.einsum("nj,ij->ni", z[:, : len(factor)], factor)
        z[:, self._columns] = self._scores
        if factor is not None:
            z[:, : len(factor)] = np.einsum("nj,ij->ni", z[:, : len(factor)], np.linalg.inv(factor))
        return z


def occasions(model: Model, ways: Sequence[Model], evidence: Any) -> list[list[Occasion]]:
    """Those of the ways of failing, of the survivals, and of the readings."""
    listed = [evidence] if isinstance(evidence, Reading | Survived) else evidence
    is_list = isinstance(listed, Sequence) and 0 < len(listed) <= _MOST_EVIDENCE
    if not is_list or not all(isinstance(own, Reading | Survived) for own in listed):
        raise TypeError(
            f"evidence must list 1 to {_MOST_EVIDENCE} of mlsus.Reading and mlsus.Survived, not "
            f"{evidence!r:.80}"
        )
    kinds = [[Occasion(own, None, None, 1.0) for own in ways], [], []]
    for place, own in enumerate(listed, start=1):
        if difference := input_difference(model, then := own.model or model):
            raise ValueError(
                f"the model and that of evidence {place} have {difference}; give each all of the "
                "inputs, in the same order, and fix those that were known then by given="
            )
        if isinstance(own, Reading):
            kinds[2].append(Occasion(then, own.given, own, own.std))
        else:  # to survive is to fail in none of the ways
            kinds[1] += [Occasion(way, own.given, None, -1.0) for way in ways_of(then).values()]
    _share_solves([own for kind in kinds for own in kind])
    return kinds


def _share_solves(every: Sequence[Occasion]) -> None:
    """The first of each group is booked with the solve."""
    for place, own in enumerate(every):
        own.is_first = not own.solved_by or all(
            own.solved_by is not e.solved_by for e in every[:place]
        )


def ways_of(model: Model, name: str = "") -> dict[str, Model]:
    """Each is searched on its own, so that none hides another."""
    check_model(model)
    inner = (ways_of(own, label) for label, own in alternatives(model).items())
    return {label: own for found in inner for label, own in found.items()} or {name: model}


def _score(model: Model, name: str, value: float) -> tuple[int, float]:
    """The column of an input, and the normal score of a value of it."""
    named = named_inputs(model)
    columns, law = named.get(name, (None, None))
    law = traits(model).inputs if law is None else law
    if columns is None or not isinstance(law, Inputs):
        known = f"it has {', '.join(named)}" if named else "name them by Inputs(..., names=...)"
        raise ValueError(f"given: {name!r} is no random number of the model; {known}")
    score = normal_score(law, columns.start if law.dim > 1 else 0, value)
    if not math.isfinite(score):
        raise ValueError(
            f"given: {name} never takes the value {value!r}; give a model of that occasion"
        )
    return columns.start, score
