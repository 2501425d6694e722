"""From a run's keywords to the model that its ledger calls."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from ..models._model import Model, traits
from ._dispatch import Dispatched
from ._options import RunOptions
from .workers._threads import Threads
from .workers._workers import count_workers, start_workers


@contextmanager
def wrapped(model: Model, options: RunOptions) -> Iterator[tuple[Dispatched, int]]:
    """The wrapped model, and the seed: the one given, else the stored one, else a new one."""
    seed, executor, path = options.seed, options.executor, options.checkpoint
    count = count_workers(options.workers)
    chosen = int(np.random.default_rng().integers(2**53)) if seed is None else seed
    try:
        with ExitStack() as stack:
            plain = count == 1 and executor is None and path is None
            workers = None if plain else stack.enter_context(start_workers(model, count, executor))
            checkpoint, notes = None, list[str]()
            if workers is not None and path is not None:
                from ._resume import resumed

                opened = resumed(path, model, workers, None if options.seed_is_fixed else seed)
                checkpoint, notes = stack.enter_context(opened)
                path = checkpoint.path if notes else path
                chosen = chosen if options.seed_is_fixed else checkpoint.seed_or(chosen)
            if isinstance(workers, Threads):
                # Jobs end before the checkpoint closes, but Ctrl-C waits for no solve.
                stack.push(lambda kind, *_: workers.stop(wait=kind is not KeyboardInterrupt))
            dispatched = Dispatched(model, workers, checkpoint)
            if notes:
                vars(dispatched)["caveats"] = (*traits(model).caveats, *notes)
            yield dispatched, chosen
    except KeyboardInterrupt as interrupt:
        if abandon := traits(model).abandon:
            abandon()
        interrupt.add_note(
            "No solve was kept; with checkpoint=PATH, or --checkpoint FILE, a run can carry on."
            if path is None
            else f"Finished solves are in {path}; run the same call or command again to carry on."
        )
        raise
