"""What every estimator does first: wrap the model, seed the random numbers, open the ledger."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Floats, Ints
from ..models._model import Model, check_model
from ..models._stacked import Stacked
from ..models._systems import System, as_system
from ._options import DEFAULT_MAX_CALLS, RunOptions
from ._progress import Progress, show_progress
from ._random import random_numbers
from ._screened import ScreenedLedger
from ._wrap import wrapped
from .workers._workers import count_workers


@dataclass
class Leads:
    """Failures that the wide search met, for a method that looks into their regions itself."""

    hits: Floats | None = None  # the wide samples that fail; None if there was no search
    apart: Floats | None = None  # settled in regions that G leads to, but that the descent lacked


@dataclass(frozen=True)
class Descent:
    """What a first pass down to failure saw, on one level."""

    probability: float
    failures: Floats
    families: Ints  # for each of them, the independent first sample that it descends from
    values: Floats  # with `weights`, a sample of the law of G
    weights: Floats
    level: int
    leads: Leads = field(default_factory=Leads)  # the wide search fills them in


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
    # Told of each pilot. The wide search listens, and may end the run to begin it again.
    after_descent: Callable[[Descent], None] | None = None
    # Failures that the search's chains settled at, which the pilot may lack.
    wide_failures: list[Floats] = field(default_factory=list)
    early_warnings: list[str] = field(default_factory=list)  # given already; the result keeps them
    lines: list[Any] = field(default_factory=list)  # as line sampling tuned them, for a curve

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
