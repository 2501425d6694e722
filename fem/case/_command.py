"""A case around an outside program: its model, and what is shown before anything runs."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from mlsus import CommandModel

from ._table import Table
from .inputs._scope import with_scope
from .when._case import WhenCase


def command_model(case: Table, folder: Path) -> CommandModel:
    """Paths start from `folder`. Nothing runs yet, so its comparisons keep their own units."""
    model: CommandModel = WhenCase(*with_scope(case), folder, None).unscaled()
    return model


def describe_commands(model: CommandModel) -> Iterator[str]:
    """Letters that a terminal would act on are spelt out, so that what shows is what runs."""
    for level, command in enumerate(model.commands):
        if command not in model.commands[:level]:
            words = [shlex.quote(word) if word.isprintable() else ascii(word) for word in command]
            where = f" on level {level}" * (len(set(model.commands)) > 1)
            yield f"this case runs{where}: {' '.join(words)}"
