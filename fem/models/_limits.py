"""The limits at which a model's quantities mean failure: known or random, one or several."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

from mlsus import Inputs

from .._checks import finite
from ..fields._coefficients import Coefficients, is_distribution
from ..quantities._quantity import Quantity, Several


class _Unjudged(float):
    """The limit 0, for a model whose quantities something else judges. It guides no refinement."""


UNJUDGED = _Unjudged(0.0)


def is_judged(limits: Mapping[str, "Limit"]) -> bool:
    return not any(isinstance(own.value, _Unjudged) for own in limits.values())


class Limit(NamedTuple):
    is_upper: bool
    value: Any  # a number; or a distribution, and later the name of its coefficient


def stated_limits(above: Any, below: Any) -> dict[str, Limit]:
    """By the criterion's name, which is empty where there is only one."""
    sides = {k: stated for k, stated in (("above", above), ("below", below)) if stated is not None}
    if sides and all(isinstance(stated, Mapping) and stated for stated in sides.values()):
        if twice := set(above or ()) & set(below or ()):
            raise ValueError(
                f"{twice.pop()!r} has a limit both above and below; for a quantity that can fail "
                "either way, list it under two names"
            )
        return {
            name: _limit(side, f"{side}[{name!r}]", value)
            for side, stated in sides.items()
            for name, value in stated.items()
        }
    if len(sides) != 1:
        raise ValueError("give one threshold of failure: either above= or below=")
    ((side, value),) = sides.items()
    return {"": _limit(side, side, value)}


def _limit(side: str, name: str, value: Any) -> Limit:
    return Limit(
        side == "above",
        value if is_distribution(value) or value is UNJUDGED else finite(name, value),
    )


def bound_limits(
    limits: dict[str, Limit], quantity: Quantity, coefficients: Coefficients, mesh: Mesh
) -> dict[str, Limit]:
    """In the order of the quantities. Each random one becomes a coefficient, after all others."""
    names = list(quantity.named) if isinstance(quantity, Several) else [""]
    if set(names) != set(limits):
        raise ValueError(
            "for several criteria, give quantity as a dict by name, and each name's limit in a "
            f"dict for above= or below=; the quantities are {names}, and the limits {list(limits)}"
        )
    bound = {name: limits[name] for name in names}
    for name, limit in bound.items():
        if is_distribution(limit.value):
            coefficients.add(own := f"limit of {name}" if name else "limit", limit.value, mesh)
            bound[name] = limit._replace(value=own)
    return bound


def is_scaled(distribution: Any) -> bool:
    """Whether it reaches from 0 to an infinity, so that a shift would take it out of its family."""
    return sorted(abs(float(end)) for end in distribution.support()) == [0, np.inf]


class FreeLimit:
    """A model whose G says by how much the centre of its random limit could change.

    The limit is column `index` of the `inputs`, which take the model's `columns`. It is shifted
    with its centre, or else `scaled`. Then s L - Q <= 0 where G / L <= 1 - s.
    """

    free_limit = None

    def __init__(
        self,
        model: Any,
        is_upper: bool,
        inputs: Inputs,
        columns: slice,
        index: int,
        scaled: bool,
        centre: tuple[str, float] | None = None,
    ) -> None:
        """The `centre` is a name and a value; by default the median."""
        self._model, self._is_upper, self._scaled = model, is_upper, scaled
        self._inputs, self._columns, self._index = inputs, columns, index
        self.dim, self.levels = model.dim, model.levels
        name, value = centre or ("median", self._limits(np.zeros((1, self.dim)))[0])
        self._centre: float = value
        self.limit_name = f"{name} of the limit"
        self.gradient = self._gradient if getattr(model, "gradient", None) else None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("predecessor", "error"):
            raise AttributeError(name)
        return getattr(self._model, name)

    def cost(self, level: int) -> float:
        return float(self._model.cost(level))

    def limit_at(self, margin: Any) -> Any:
        return self._centre + np.asarray(margin) * (-1 if self._is_upper else 1)

    def evaluate(self, z: np.ndarray, level: int) -> np.ndarray:
        factors = self._factors(z)
        return _times(self._model.evaluate(z, level), factors)

    def _gradient(self, z: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        factors, (margins, gradients) = self._factors(z), self._model.gradient(z, level)
        if self._scaled:
            by_limit = np.zeros((len(z), self._inputs.dim))
            by_limit[:, self._index] = -margins / self._limits(z)
            own = self._inputs.standard_gradient(z[:, self._columns], by_limit)
            gradients[:, self._columns] += own
        return _times(margins, factors), gradients * factors[:, None]

    def replaced(self, distribution: Any) -> "OtherLimit | None":
        """The model with another limit; None if that would change its correlations."""
        if not self._inputs.independent:
            return None
        other = OtherLimit(
            self._model, self._is_upper, self._inputs, self._columns, self._index, False
        )
        other.law = Inputs([distribution])
        return other

    def _limits(self, z: np.ndarray) -> np.ndarray:
        return self._inputs.to_physical(np.asarray(z)[:, self._columns])[:, self._index]

    def _factors(self, z: np.ndarray) -> np.ndarray:
        if not self._scaled:
            return np.ones(len(z))
        return np.asarray(abs(self._centre) / abs(self._limits(z)).clip(1e-100 * abs(self._centre)))


class OtherLimit(FreeLimit):
    """G with the limit drawn from another `law`, at the same normal score."""

    law: Inputs

    def evaluate(self, z: np.ndarray, level: int) -> np.ndarray:
        return np.asarray(self._model.evaluate(z, level) + self._change(z))

    def _gradient(self, z: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        margins, gradients = self._model.gradient(z, level)
        step = np.eye(1, self.dim, column := self._columns.start + self._index) * 1e-5
        gradients[:, column] += (self._change(z + step) - self._change(z - step)) / 2e-5
        return margins + self._change(z), gradients

    def _change(self, z: np.ndarray) -> np.ndarray:
        new = self.law.to_physical(z[:, self._columns][:, [self._index]])[:, 0]
        return np.asarray((new - self._limits(z)) * (1 if self._is_upper else -1))


def _times(margins: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A failed evaluation is the largest float, and stays so."""
    return margins * np.where(abs(margins) < 1e200, factors, 1.0)
