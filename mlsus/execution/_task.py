"""One piece of a batch, and what the wrapper asks of those who evaluate it."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._errors import ModelError
from .._types import Floats
from ..checks import as_values
from ..models._gradients import as_gradients
from ..models._model import Model, single_pass
from ._ledger import _SHAPE_REMEDY


class Request(NamedTuple):
    level: int
    with_gradients: bool = False
    forgiving: bool = False  # a sample at which the model raises is NaN


@dataclass(frozen=True)
class Solved:
    values: Floats
    seconds: float
    gradients: Floats | None = None


Outcome = Solved | BaseException


class Workers(Protocol):
    task_seconds: float  # roughly what it costs to hand out a piece and take it back

    @property
    def width(self) -> int:
        """How many pieces may be out at once."""

    def submit(self, tag: int, z: Floats, request: Request) -> None: ...

    def collect(self, expected_seconds: float) -> tuple[int, Outcome]:
        """Wait for any piece that is out."""


def solve(model: Model, z: Floats, request: Request) -> Solved:
    start = time.perf_counter()
    if request.with_gradients:
        returned = model.gradient(z, request.level)  # type: ignore[attr-defined]
        values, gradients = as_gradients(returned, *z.shape)
        return Solved(values, time.perf_counter() - start, gradients)
    evaluate = single_pass(model) or model.evaluate
    if request.forgiving:
        values = np.full(len(z), np.nan)
        for row in range(len(z)):
            with suppress(ModelError):
                values[row] = evaluate(z[row : row + 1], request.level)[0]
    else:
        values = as_values(evaluate(z, request.level), len(z), "model.evaluate", _SHAPE_REMEDY)
    return Solved(values, time.perf_counter() - start)
