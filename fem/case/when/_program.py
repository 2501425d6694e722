"""The model of a case whose quantities are what a program prints."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs._scope import Scope
from ..text._formula import Dual, Values
from ..text._printed import Printed
from ._conditions import Measure


@dataclass(frozen=True)
class Outputs:
    named: Mapping[str, Printed]

    def __call__(self, folder: Path) -> dict[str, float]:
        return {name: read(folder) for name, read in self.named.items()}


@dataclass(frozen=True)
class OneCall:
    """The formulas of a case on the numbers of one call."""

    scope: Scope
    measure: Measure
    given: Mapping[str, float]

    def derive(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        drawn = {name: Dual(np.float64(stated[name])) for name in self.scope.laws}
        values = self.scope.completed(drawn, self.given)
        found = {name: float(values[name].value) for name in self.scope.varying}
        if lacking := [name for name in found if not np.isfinite(found[name])]:
            at = ", ".join(f"{name} = {stated[name]:.6g}" for name in drawn)
            raise ValueError(f"inputs.{min(lacking)} has no finite value at {at}")
        # A program that is given a whole number may not take 8.0 for 8.
        return found | {k: x for k, x in self.given.items() if type(x) is type(stated[k]) is int}

    def values(self, outputs: Mapping[str, float], stated: Mapping[str, Any]) -> Values:
        numbers = {k: x for k, x in {**stated, **outputs}.items() if not isinstance(x, str)}
        return self.scope.constants | {name: Dual(np.float64(x)) for name, x in numbers.items()}

    def margin(self, outputs: Mapping[str, float], stated: Mapping[str, Any]) -> float:
        return float(self.measure(self.values(outputs, stated)).value)
