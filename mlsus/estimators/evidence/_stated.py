"""What was seen, and the model of the occasion on which it was."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._types import Floats
from ...models._inputs import Inputs, named_inputs, normal_score, score_factor
from ...models._model import FAILED, Model, check_model, traits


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
    """A model with some inputs fixed, whose values are G, or else its quantity."""

    def __init__(self, model: Model, given: Mapping[str, float] | None, is_read: bool) -> None:
        self.model, self._factor = model, score_factor(model)
        if not isinstance(given or {}, Mapping):
            raise TypeError(f"given must be a dictionary by input's name, not {given!r:.80}")
        scores = dict(_score(model, name, value) for name, value in (given or {}).items())
        self._columns, self._scores = list(scores), list(scores.values())
        limit_at = traits(model).limit_at if is_read else None
        self._offset = float(limit_at(0.0)) if limit_at else 0.0
        self._sign = np.sign(limit_at(abs(self._offset) + 1) - self._offset) if limit_at else 1.0

    @property
    def solves(self) -> int:
        """The same for occasions that one solve serves."""
        return id(self if self._columns else traits(self.model).solved_by or self.model)

    def level(self, level: int) -> int:
        return min(level, self.model.levels - 1)

    def values(self, z: Floats, level: int) -> Floats:
        found = np.asarray(self.model.evaluate(self._then(z), self.level(level)), float).ravel()
        return np.where(abs(found) < FAILED / 2, self._offset + self._sign * found, found)

    def gradients(self, z: Floats, level: int) -> Floats:
        gradient = traits(self.model).gradient
        assert gradient is not None
        slopes = self._sign * np.reshape(gradient(self._then(z), self.level(level))[1], z.shape)
        if self._factor is None:
            slopes[:, self._columns] = 0
        elif self._columns:
            size, kept = len(self._factor), self._factor.copy()
            kept[[column for column in self._columns if column < size]] = 0
            slopes[:, :size] = slopes[:, :size] @ np.linalg.solve(self._factor, kept)
            slopes[:, [column for column in self._columns if column >= size]] = 0
        return np.asarray(slopes)

    def bounds(self, z: Floats, level: int) -> Any:
        error = traits(self.model).error
        return error(self._then(z), self.level(level)) if error else 0.0

    def _then(self, z: Floats) -> Floats:
        """The inputs that are correlated with a given one keep their values too."""
        z, factor = np.array(z), self._factor if self._columns else None
        if factor is not None:
            z[:, : len(factor)] = np.einsum("nj,ij->ni", z[:, : len(factor)], factor)
        z[:, self._columns] = self._scores
        if factor is not None:
            z[:, : len(factor)] = np.einsum("nj,ij->ni", z[:, : len(factor)], np.linalg.inv(factor))
        return z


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
