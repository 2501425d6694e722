"""Opens a run's checkpoint, even one from before a correction changed the model."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..models._model import Model, traits
from ._checkpoint import Checkpoint, open_checkpoint
from ._journal import has_first_format
from ._task import Workers
from .workers._workers import start_workers


@contextmanager
def resumed(
    path: str | os.PathLike[str], model: Model, workers: Workers, seed: int | None
) -> Iterator[tuple[Checkpoint, list[str]]]:
    """The verified checkpoint, and what the result must say of it.

    The solves of a model's predecessor are of no use to it. They stay in their file, where the
    restored model finds them, and the run keeps its own in a file beside that.
    """
    notes = []
    with ExitStack() as stack:
        try:
            checkpoint = stack.enter_context(_verified(path, model, workers, seed))
        except ValueError:
            if (change := _change_since(path, model)) is None:
                raise
            old = Path(path)
            new = old.with_name(f"{old.stem}.corrected{old.suffix}")
            checkpoint = stack.enter_context(_verified(new, model, workers, seed))
            notes.append(
                f"The model has changed since checkpoint {old} was written. {change} This result "
                f"is of the new model, whose solves are in {new}. The old file is as it was."
            )
        yield checkpoint, notes


@contextmanager
def _verified(
    path: str | os.PathLike[str], model: Model, workers: Workers, seed: int | None
) -> Iterator[Checkpoint]:
    with open_checkpoint(path, model, seed) as checkpoint:
        checkpoint.verify(model, workers)
        yield checkpoint


def _change_since(path: str | os.PathLike[str], model: Model) -> str | None:
    """What has changed, if the checkpoint is that of the model's predecessor."""
    predecessor = traits(model).predecessor
    if predecessor is None or (found := predecessor()) is None:
        return None
    earlier, change = found
    if earlier is None:
        return change if has_first_format(path) else None
    try:
        with start_workers(earlier, 1, None) as workers, _verified(path, earlier, workers, None):
            return change
    except ValueError:
        return None
