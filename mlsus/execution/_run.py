"""What every estimator does first: wrap the model, seed the random numbers, open the ledger."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models._model import Model, check_model
from ..models._stacked import Stacked
from ..models._systems import System, as_system
from ._options import DEFAULT_MAX_CALLS, RunOptions
from ._progress import Progress, show_progress
from ._random import random_numbers
from ._screened import ScreenedLedger
from ._wrap import wrapped
from .workers._workers import count_workers


@dataclass(frozen=True)
class Run:
    method: str
    ledger: ScreenedLedger
    rel_tol: float | None
    max_calls: int | None  # as the user gave it
    seed: int
    rng: np.random.Generator
    progress: Progress
    # Begins a job that calls the model, if the workers can, and gives the function that ends it.
    start: Callable[[Callable[[], Any]], Callable[[], Any]]
    wide_search: bool | None = None  # None for a method that has none
    system: System | None = None  # if so, the ledger's levels are those of `Stacked`
    known_probability: float = 0.0  # of failures that other parts of the run have counted

    @property
    def call_limit(self) -> int:
        return self.max_calls or DEFAULT_MAX_CALLS


@contextmanager
def open_run(method: str, model: Model, options: RunOptions) -> Iterator[Run]:
    check_model(model)
    system = as_system(model)
    with (
        wrapped(Stacked(system) if system else model, options) as (dispatched, seed),
        show_progress(method, options.progress) as display,
        random_numbers(seed, count_workers(options.workers) != 1) as rng,
    ):
        ledger = ScreenedLedger(dispatched, options.max_calls or DEFAULT_MAX_CALLS, display.count)
        limits = options.rel_tol, options.max_calls
        yield Run(
            method,
            ledger,
            *limits,
            seed,
            rng,
            display,
            dispatched.start,
            options.wide_search,
            system,
        )
