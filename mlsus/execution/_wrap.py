"""From a run's keywords to the model that its ledger calls."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from .._model import Model
from ._dispatch import Dispatched
from ._threads import Threads
from ._workers import hire


@contextmanager
def wrapped(
    model: Model,
    seed: int | None,
    workers: int,
    executor: Any,
    path: str | os.PathLike[str] | None,
) -> Iterator[tuple[Dispatched, int]]:
    """The wrapped model, and the seed: the one given, else the stored one, else a new one."""
    chosen = int(np.random.default_rng().integers(2**53)) if seed is None else seed
    try:
        with ExitStack() as stack:
            plain = workers == 1 and executor is None and path is None
            hired = None if plain else stack.enter_context(hire(model, workers, executor))
            checkpoint = None
            if hired is not None and path is not None:
                from ._checkpoint import open_checkpoint

                opened = open_checkpoint(path, model, chosen, seed_was_given=seed is not None)
                checkpoint = stack.enter_context(opened)
                checkpoint.verify(model, hired)
                chosen = checkpoint.seed
            if isinstance(hired, Threads):
                # Jobs end before the checkpoint closes, but Ctrl-C waits for no solve.
                stack.push(lambda kind, *_: hired.stop(wait=kind is not KeyboardInterrupt))
            yield Dispatched(model, hired, checkpoint), chosen
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            "Nothing was kept; with checkpoint=PATH a run can be stopped and carried on."
            if path is None
            else f"Finished evaluations are in {path}; run the same call again to carry on."
        )
        raise
