"""What one level runs: its command and files, checked once and filled for each call."""

import math
import os
import shutil
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import Any

from ..._errors import SetupError
from ._call import of_the_disk
from ._template import Template, Value
from ._warden import STDERR, STDOUT

Location = str | os.PathLike[str]
Files = Sequence[Location] | Mapping[str, Location]
LEVEL_KEYS = ("command", "templates", "files", "values", "cost")


class Recipe:
    def __init__(self, shared: Mapping[str, Any], own: Mapping[str, Any], random: Collection[str]):
        """A level's `own` command replaces the `shared` one; its files and values are added."""
        if not isinstance(own, Mapping) or set(own) - set(LEVEL_KEYS):
            raise TypeError(
                f"a level must be a dictionary with any of {', '.join(LEVEL_KEYS)}, not {own!r:.80}"
            )
        self.values = {**shared["values"], **constants(own.get("values", {}))}
        if both := [name for name in self.values if name in random]:
            raise ValueError(f"{both[0]!r} is a random input, so a level cannot give it a value")
        names, templates = [*random, *self.values], dict[str, Path]()
        self._files: dict[str, Path] = {}
        for source in (shared, own):
            filled, copied = (_named(key, source.get(key, ())) for key in ("templates", "files"))
            if twice := filled.keys() & copied.keys():
                raise ValueError(f"{min(twice)!r} is among both templates and files; drop one")
            templates = {n: path for n, path in templates.items() if n not in copied} | filled
            self._files = {n: path for n, path in self._files.items() if n not in filled} | copied
        self._templates = {n: _template(path, names) for n, path in templates.items()}
        self._modes = {name: path.stat().st_mode & 0o777 for name, path in templates.items()}
        self.command = self._located(_arguments(own.get("command", shared["command"])))
        self._arguments = [
            Template(os.fsencode(a), f"the argument {a!r}", names) for a in self.command
        ]

    @property
    def places(self) -> set[str]:
        return set().union(*(template.names for template in self.templates))

    @property
    def templates(self) -> list[Template]:
        """Those of files and of arguments."""
        return [*self._templates.values(), *self._arguments]

    def writes(self, name: Location) -> bool:
        return PurePath(name).as_posix() in {*self._templates, *self._files}

    def prepare(self, folder: Path, values: Mapping[str, Value]) -> list[str]:
        """Write the call's files, and return its command."""
        for name in [*self._templates, *self._files]:
            if name in self._files and not self._files[name].exists():
                raise SetupError(f"{self._files[name]} is not there, on the machine that solves")
            with of_the_disk(folder.parent):
                (target := folder / name).parent.mkdir(parents=True, exist_ok=True)
                if name in self._templates:
                    target.write_bytes(self._templates[name].filled(values))
                    target.chmod(self._modes[name] | 0o600)
                elif self._files[name].is_dir():
                    shutil.copytree(self._files[name], target, dirs_exist_ok=True)
                else:
                    shutil.copy(self._files[name], target)
        return [os.fsdecode(argument.filled(values)) for argument in self._arguments]

    def _located(self, command: list[str]) -> list[str]:
        """The call runs elsewhere, so a program's relative path must be made whole."""
        program = os.path.expanduser(command[0])
        if self.writes(program):
            program = os.path.join(os.curdir, PurePath(program))
        elif os.path.basename(program) != program:
            program = os.path.abspath(program)
        return [program, *command[1:]]


def constants(values: Mapping[str, Any]) -> dict[str, Value]:
    if not isinstance(values, Mapping):
        raise TypeError(f"values must be a dictionary by name, not {values!r:.80}")
    plain: dict[str, Value] = {}
    for name, value in values.items():
        if isinstance(value, str) and "\0" not in value:
            plain[name] = value
        elif isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            plain[name] = int(value) if isinstance(value, Integral) else float(value)
        else:
            raise TypeError(f"the value {name!r} must be a number or text, not {value!r:.80}")
    return plain


def _arguments(command: Any) -> list[str]:
    is_list = isinstance(command, Sequence) and not isinstance(command, str | bytes)
    if not (is_list and command and all(isinstance(a, str | os.PathLike) for a in command)):
        raise TypeError(
            "command must be a list of the program and each argument as text, such as "
            f"['ccx', '-i', 'beam'], since no shell splits it; not {command!r:.80}"
        )
    arguments = [os.fspath(argument) for argument in command]
    if not arguments[0].strip() or any("\0" in argument for argument in arguments):
        raise ValueError(
            f"command must name a program, and hold no null character: {command!r:.80}"
        )
    return arguments


def _named(key: str, files: Any) -> dict[str, Path]:
    """By the name that each gets in the call's folder."""
    files = [files] if isinstance(files, str | os.PathLike) else files
    try:
        pairs = files.items() if isinstance(files, Mapping) else [(Path(f).name, f) for f in files]
        listed = [(PurePath(name), Path(path).expanduser().absolute()) for name, path in pairs]
    except TypeError:
        raise TypeError(
            f"{key} must list paths, or map names in the call's folder to paths, not {files!r:.80}"
        ) from None
    named: dict[str, Path] = {}
    for name, path in listed:
        if name.anchor or not name.parts or os.pardir in name.parts:
            raise ValueError(f"{key}: the name {str(name)!r} must lie inside the call's folder")
        if str(name) in (STDOUT, STDERR) or name.as_posix() in named:
            raise ValueError(f"{key}: the name {str(name)!r} is taken; give the file another")
        if not (path.is_file() or (key == "files" and path.is_dir())):
            raise FileNotFoundError(f"{key}: there is no file {path}")
        named[name.as_posix()] = path
    return named


def _template(path: Path, names: Collection[str]) -> Template:
    return Template(path.read_bytes(), f"the template {path}", names)
