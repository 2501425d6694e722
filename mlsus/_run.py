"""What every estimator does first: check the shared keywords, wrap the model, open the ledger."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import flag, fraction, whole_number
from ._ledger import Ledger
from ._model import Model, check_model
from ._random import random_numbers
from .execution._progress import Progress, show_progress
from .execution._workers import count_workers
from .execution._wrap import wrapped

DEFAULT_MAX_CALLS = 100_000_000


@dataclass(frozen=True)
class Run:
    method: str
    ledger: Ledger
    rel_tol: float | None
    max_calls: int | None  # as the user gave it
    seed: int
    rng: np.random.Generator
    progress: Progress
    # Begins a job that calls the model, if the workers can, and gives the function that ends it.
    start: Callable[[Callable[[], Any]], Callable[[], Any]]


@contextmanager
def open_run(
    method: str,
    model: Model,
    rel_tol: float | None,
    max_calls: int | None,
    seed: int | None,
    workers: int,
    executor: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> Iterator[Run]:
    check_model(model)
    if rel_tol is None and max_calls is None:
        raise ValueError("rel_tol=None needs max_calls, or the run would have no end")
    rel_tol = None if rel_tol is None else fraction("rel_tol", rel_tol, 0.1)
    max_calls = None if max_calls is None else whole_number("max_calls", max_calls, 1)
    progress = None if progress is None else flag("progress", progress)
    seed = None if seed is None else whole_number("seed", seed, 0)
    workers = count_workers(workers)
    with (
        wrapped(model, seed, workers, executor, checkpoint) as (dispatched, seed),
        show_progress(method, progress) as display,
        random_numbers(seed, workers != 1) as rng,
    ):
        ledger = Ledger(dispatched, max_calls or DEFAULT_MAX_CALLS, display.count)
        yield Run(method, ledger, rel_tol, max_calls, seed, rng, display, dispatched.start)
