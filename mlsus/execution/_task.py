"""One piece of a batch, and what the wrapper asks of those who evaluate it."""

import time
from dataclasses import dataclass
from typing import Protocol

from .._types import Floats
from ..checks import as_values
from ..models._model import Model
from ._ledger import _SHAPE_REMEDY


@dataclass(frozen=True)
class Solved:
    values: Floats
    seconds: float


Outcome = Solved | BaseException


class Workers(Protocol):
    task_seconds: float  # roughly what it costs to hand out a piece and take it back

    @property
    def width(self) -> int:
        """How many pieces may be out at once."""

    def submit(self, tag: int, z: Floats, level: int) -> None: ...

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        """Wait for any piece that is out."""


def solve(model: Model, z: Floats, level: int) -> Solved:
    start = time.perf_counter()
    values = as_values(model.evaluate(z, level), len(z), "model.evaluate", _SHAPE_REMEDY)
    return Solved(values, time.perf_counter() - start)
