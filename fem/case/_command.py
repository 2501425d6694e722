"""A case around an outside program: its [command], [inputs] and [failure] sections."""

import os
import re
import shlex
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mlsus import AccuracyWarning, CommandModel
from mlsus.checks import ON_ERROR

from ..models._limits import FreeLimit, is_scaled
from ._printed import ERRORS, Printed
from ._table import Reader, Table, choice, file_path, list_of, number, positive, table, text, whole
from ._values import scalar

SECTIONS = ("command", "inputs", "failure", "run")


@dataclass(frozen=True)
class _Margin:
    side: str
    limit: float | str  # a number, or an input's name

    def __call__(self, output: float, values: dict[str, Any]) -> float:
        limit = values[self.limit] if isinstance(self.limit, str) else self.limit
        return limit - output if self.side == "above" else output - limit


def command_model(case: Table, folder: Path, **overrides: Any) -> CommandModel:
    """Paths start from `folder`. Nothing runs yet."""
    section, inputs = case.section("command"), case.section("inputs")
    files = _files(folder)
    of_a_level: dict[str, Reader[Any]] = {
        "arguments": _arguments,
        "templates": files,
        "files": files,
    }
    shared: dict[str, Reader[Any]] = {
        "stdin": text,
        "timeout": positive,
        "on_error": choice(ON_ERROR),
        "own_statuses": list_of(whole),
        "no_value": list_of(number),
        "folder": lambda name, value: folder / file_path(name, value),
        "levels": _levels(of_a_level | {"values": _values, "cost": positive}),
    }
    options = section.allow(*of_a_level, *shared).given(**of_a_level, **shared)
    if any("arguments" not in level for level in options.get("levels", [{}])):
        section.get("arguments", of_a_level["arguments"])  # says that it is missing
    command = _program_of(options, options, folder)
    for level in options.get("levels", ()):
        if own := _program_of(level, options, folder):
            level["command"] = own
    values = {name: inputs.get(name, _input) for name in inputs.entries}
    output, margin = _failure(case.section("failure"), values)
    limit = values[margin.limit] if isinstance(margin.limit, str) else margin.limit
    median = limit.median() if hasattr(limit, "median") else limit
    output = output if "no_value" in options else replace(output, usual_size=abs(median))
    try:
        model = CommandModel(command, values, read=output, g=margin, **options | overrides)
    except TypeError as error:
        raise ValueError(str(error)) from error
    vars(model)["limit_at"] = partial(np.subtract if margin.side == "above" else np.add, median)
    if isinstance(margin.limit, str) and margin.limit in model.names:
        place = slice(0, model.dim), model.names.index(margin.limit)
        freed = model, margin.side == "above", model.inputs, *place, is_scaled(limit)
        vars(model)["free_limit"] = partial(FreeLimit, *freed)
    if "target" in case and margin.limit in model.places:
        raise ValueError(
            f"[target] finds the limit alone, but {margin.limit} is also given to the program; "
            "give the limit an input of its own"
        )
    for name in model.names:
        if name not in model.places and name != margin.limit:
            raise ValueError(
                f"inputs.{name} has no place in a template or an argument; write {{{{{name}}}}} "
                "where its value belongs, or remove it"
            )
    return model


def describe_commands(model: CommandModel) -> Iterator[str]:
    """Letters that a terminal would act on are spelt out, so that what shows is what runs."""
    for level, command in enumerate(model.commands):
        if command not in model.commands[:level]:
            words = [shlex.quote(word) if word.isprintable() else ascii(word) for word in command]
            where = f" on level {level}" * (len(set(model.commands)) > 1)
            yield f"this case runs{where}: {' '.join(words)}"


def describe_call(case: Table, folder: Path) -> Iterator[str]:
    """The inputs, and one call on each level, in which any fault is an error."""
    model = command_model(case, folder, on_error="raise")
    for caveat in model.caveats:
        warnings.warn(caveat, AccuracyWarning, stacklevel=1)
    yield f"random inputs: {', '.join(f'x[{k}] {name}' for k, name in enumerate(model.names))}"
    for level in range(model.levels):
        margin = model.evaluate(np.zeros((1, model.dim)), level)[0]
        yield f"margin to the limit with every input at its median, on level {level}: {margin:.6g}"


def _failure(section: Table, inputs: dict[str, Any]) -> tuple[Printed, _Margin]:
    section.allow("file", "pattern", "errors", "above", "below")
    file = section.given(file=file_path).get("file", Path("stdout.txt"))
    if file.anchor or os.pardir in file.parts:
        raise ValueError(f"failure.file must lie inside the call's folder, not at {str(file)!r}")
    side = section.one_of("above", "below")
    numeric = [name for name, value in inputs.items() if not isinstance(value, str)]
    read: Reader[Any] = choice(numeric, "a number or the name of an input")
    limit = section.get(side, read if isinstance(section.entries[side], str) else number)
    errors = section.given(errors=_expression).get("errors", re.compile(ERRORS, re.MULTILINE))
    pattern = section.get("pattern", _pattern)
    return Printed(section.name, file, pattern, errors if errors.pattern else None), _Margin(
        side, limit
    )


def _expression(name: str, value: Any) -> re.Pattern[str]:
    try:
        return re.compile(text(name, value), re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is not a valid regular expression: {error}") from None


def _pattern(name: str, value: Any) -> re.Pattern[str]:
    pattern = _expression(name, value)
    if pattern.groups != 1:
        raise ValueError(
            f"{name} must have one group in round brackets, around the number, as in "
            f"'stress = (\\S+)'; it has {pattern.groups}"
        )
    return pattern


def _input(name: str, value: Any) -> Any:
    """A whole number stays whole, since a solver may not take 8.0 for 8."""
    if isinstance(value, str):
        return text(name, value)
    return value if type(value) is int else scalar(name, value)


def _values(name: str, value: Any) -> dict[str, Any]:
    entries = table(name, value)
    return {key: entries.get(key, _input) for key in value}


def _arguments(name: str, value: Any) -> list[str]:
    if not isinstance(value, list) or not value:
        raise ValueError(
            f'{name} must list the program and each argument, such as ["ccx", "-i", "beam"], '
            f"since no shell splits it; not {value!r}"
        )
    return [text(name, word) for word in value]


def _program_of(own: dict[str, Any], shared: dict[str, Any], folder: Path) -> list[str]:
    """Takes the arguments out of `own`. A program's path starts from the case, as a file's does."""
    arguments = own.pop("arguments", [])
    if arguments and os.path.basename(program := arguments[0].replace("\\", "/")) != program:
        tables = [shared, own, *shared.get("levels", ())]
        copied = [name for t in tables for key in ("templates", "files") for name in t.get(key, ())]
        if PurePath(program) not in map(PurePath, copied):
            arguments[0] = str(folder.absolute() / Path(program).expanduser())
    return arguments


def _files(folder: Path) -> Reader[dict[str, Path]]:
    def read(name: str, value: Any) -> dict[str, Path]:
        if isinstance(value, dict):
            return {key: folder / table(name, value).get(key, file_path) for key in value}
        paths = [file_path(name, path) for path in (value if isinstance(value, list) else [value])]
        if len({path.name for path in paths}) < len(paths):
            raise ValueError(f'{name} has two files of one name; write {{ "NAME" = "PATH" }}')
        return {path.name: folder / path for path in paths}

    return read


def _levels(readers: dict[str, Any]) -> Reader[list[dict[str, Any]]]:
    def read(name: str, value: Any) -> list[dict[str, Any]]:
        if not isinstance(value, list) or not value:
            raise ValueError(f"{name} must be tables, each under a line [[{name}]]")
        return [table(name, level).allow(*readers).given(**readers) for level in value]

    return read
