"""[command], and the keys that say where a program prints a number."""

import os
import re
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mlsus import CommandModel
from mlsus.checks import ON_ERROR

from .._table import Reader, Table, choice, file_path, list_of, number, positive, table, text, whole
from ..inputs._scope import Scope
from ..text._printed import ERRORS, Printed

PRINTED_KEYS = ("file", "pattern", "errors")


def program(case: Table, scope: Scope, folder: Path, **overrides: Any) -> CommandModel:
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
        if folded := [k for k in level.get("values", ()) if scope.is_in_a_formula(k)]:
            raise ValueError(f"a level cannot set {folded[0]}, since a formula of [inputs] uses it")
    medians = scope.values(np.zeros((1, len(scope.laws))))
    values = {
        name: float(np.ravel(own.value)[0]) for name, own in medians.items() if name in inputs
    }
    values |= {name: own for name, own in inputs.entries.items() if type(own) is int}
    stated: dict[str, Any] = (
        scope.laws | {k: v for k, v in values.items() if k not in scope.laws} | scope.texts
    )
    try:
        model = CommandModel(command, stated, correlation=scope.correlation, **options | overrides)
    except TypeError as error:
        raise ValueError(str(error)) from error
    for name in model.names:
        if name not in model.places and not scope.uses[name]:
            raise ValueError(
                f"inputs.{name} has no place in a template or an argument; write {{{{{name}}}}} "
                "where its value belongs, or remove it"
            )
    return model


def printed(section: Table, usual_size: float | None) -> Printed:
    file = section.given(file=file_path).get("file", Path("stdout.txt"))
    if file.anchor or os.pardir in file.parts:
        raise ValueError(
            f"{section.full_name('file')} must lie inside the call's folder, not at {str(file)!r}"
        )
    errors = section.given(errors=_expression).get("errors", re.compile(ERRORS, re.MULTILINE))
    pattern = section.get("pattern", _pattern)
    return Printed(section.name, file, pattern, errors if errors.pattern else None, usual_size)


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
    return value if type(value) is int else number(name, value)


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
