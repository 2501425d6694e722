"""The model around a command."""

import math
import shutil
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import ModelError, SetupError
from ..._types import Floats
from .._functions import Hierarchy
from .._inputs import Inputs
from .._model import check_model
from ._call import CallFailed, Calls, check_disk, ending, of_the_disk
from ._recipe import Files, Location, Recipe, constants
from ._template import Value

_MOST_SHOWN = 3  # failed calls that are warned of, in each process; a free choice


class CommandModel(Hierarchy):
    """A program as a model. Each call fills the templates in a new folder, and runs it there.

    ``{{name}}`` in a template or an argument stands for an input, and ``{{name:16}}`` for one in a
    field of 16 characters. No shell is involved. An estimator's ``workers=N`` runs N calls at once.

    Args:
        command: The program and its arguments, as a list.
        inputs: By name, a scipy distribution, or a number or text that stays the same.
        read: From a finished call's folder, a `pathlib.Path`, to its output. What the program
            printed is in ``stdout.txt`` there.
        templates: Files with places: a list of paths, or a dictionary from names in the call's
            folder to paths.
        files: Likewise, files or folders that are copied as they are.
        g: ``g(output, values)``, from what `read` returns and the inputs by name to G; failure is
            ``G <= 0``. Without it the output is G.
        levels: One dictionary a level, from coarse to fine. Its ``"command"`` replaces the shared
            one, its ``"templates"``, ``"files"`` and ``"values"`` (constants by name) are added,
            and its ``"cost"`` is relative, by default ``4**level``.
        correlation: Of the distributions among `inputs`, in their order, as for `Inputs`.
        stdin: The name of a template or file to give the program as its standard input.
        timeout: The seconds after which a call is ended, and has failed; by default no limit.
        on_error: What a failed call means: "raise", "failure" or "safe". It has failed if the
            status is not 0, or `read` raises or gives NaN. A fault of the set-up always raises.
        folder: Where the calls' folders are made; by default the system's temporary one. That of a
            failed call is kept.

    Attributes:
        names: Those of the random inputs, in the order of a result's columns.
        places: The names that have a place in a template or an argument.
        commands: The command of each level, with its places unfilled.

    Example:
        >>> import sys
        >>> model = mlsus.CommandModel(
        ...     [sys.executable, "-c", "print(30 - {{load}})"],
        ...     {"load": stats.norm(10, 4)},
        ...     read=lambda folder: float((folder / "stdout.txt").read_text()),
        ... )
        >>> model.evaluate([[1.0]])
        array([16.])
    """

    releases_gil = True

    def __init__(
        self,
        command: Sequence[Location],
        inputs: Mapping[str, Any],
        *,
        read: Callable[[Path], Any],
        templates: Files = (),
        files: Files = (),
        g: Callable[[Any, dict[str, Value]], float] | None = None,
        levels: Sequence[Mapping[str, Any]] | None = None,
        correlation: Any = None,
        stdin: str | None = None,
        timeout: float | None = None,
        on_error: str = "raise",
        folder: Location | None = None,
    ) -> None:
        for name, function in {"read": read, "g": g}.items():
            if not callable(function) and (name == "read" or function is not None):
                raise TypeError(f"{name} must be a function, not {function!r:.80}")
        random, fixed = _split(inputs)
        levels = [{}] if levels is None else levels
        if isinstance(levels, str) or not isinstance(levels, Sequence) or not levels:
            raise TypeError(f"levels must be a list of one dictionary a level, not {levels!r:.80}")
        shared = {"command": command, "templates": templates, "files": files, "values": fixed}
        self._recipes = [Recipe(shared, own, random) for own in levels]
        self.names = tuple(random)
        self.commands = tuple(tuple(recipe.command) for recipe in self._recipes)
        self.places = frozenset().union(*(recipe.places for recipe in self._recipes))
        self._read, self._margin, self._stdin = read, g, stdin
        self._check_places()
        self._timeout, self._calls, self._shown = _seconds(timeout), Calls(), 0
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        super().__init__(
            self._solve,
            Inputs(list(random.values()), correlation, names=self.names),
            levels=len(levels),
            cost=[own.get("cost", 4.0**level) for level, own in enumerate(levels)].__getitem__,
            vectorized=False,
            on_error=on_error,
        )
        check_model(self)

    def abandon(self) -> None:
        """End the calls that are under way, with their children. A run does so on Ctrl-C.

        Example:
            >>> inputs = {"load": stats.norm(10, 4)}
            >>> mlsus.CommandModel(["solver", "{{load}}"], inputs, read=float).abandon()
        """
        self._calls.abandon()

    def _check_places(self) -> None:
        idle = [name for name in self.names if name not in self.places]
        if len(idle) == len(self.names) or (idle and self._margin is None):
            raise SetupError(
                f"the input {idle[0]!r} has no place in a template or an argument; write "
                f"{{{{{idle[0]}}}}} where its value belongs"
            )
        if self._stdin is not None and not all(r.writes(self._stdin) for r in self._recipes):
            raise SetupError(f"stdin must name one of the templates or files, not {self._stdin!r}")

    def _solve(self, x: Floats, level: int) -> Any:
        recipe, era = self._recipes[level], self._calls.era
        values = recipe.values | dict(zip(self.names, x.tolist(), strict=True))
        with of_the_disk(self._folder or "the temporary folder"):
            if self._folder is not None:
                self._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="mlsus-call-", dir=self._folder))
        is_kept = False
        try:
            command = recipe.prepare(folder, values)
            with self._calls.run(command, folder, self._stdin, self._timeout, era):
                result = self._result(folder, values)
                shutil.rmtree(folder, ignore_errors=True)  # while the warden would, after a kill
            return result
        except CallFailed as error:
            is_kept = True
            check_disk(folder, ending(folder))
            at = ", ".join(f"{name} = {values[name]:.6g}" for name in self.names[:20])
            at += f" on level {level}" * (self.levels > 1)
            raise CallFailed(f"{error}, at {at}{ending(folder)}") from error.__cause__
        except SetupError as error:
            is_kept = f"kept in {folder}" in str(error)
            raise
        except OSError as error:  # the program's own errors are in its status
            raise SetupError(f"no process could be started ({error}); use fewer workers") from error
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _result(self, folder: Path, values: dict[str, Value]) -> Any:
        try:
            output = self._read(folder)
            # Before g too, which might hide a NaN, as max() and comparisons do.
            if not _has_nan(output) and self._margin is not None:
                output = self._margin(output, values)
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise CallFailed(f"the program's output could not be read ({cause})") from error
        if _has_nan(output):
            raise CallFailed("the program's output is NaN")
        return output

    def _after_exception(self, z: Floats, level: int, error: Exception) -> Floats:
        if not isinstance(error, CallFailed):
            raise error
        if self.on_error == "raise":
            remedy = 'Mend that, or count such calls with on_error "failure" or "safe".'
            raise ModelError(f"{error}\n{remedy}") from error.__cause__
        if self._shown < _MOST_SHOWN:
            self._shown += 1
            warnings.warn(f"A call counts as {self.on_error!r}: {error}", stacklevel=1)
        return super()._after_exception(z, level, error)


def _split(inputs: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Value]]:
    """The distributions, and the constants."""
    if not isinstance(inputs, Mapping) or not all(isinstance(name, str) for name in inputs):
        raise TypeError(
            "inputs must be a dictionary by name, such as {'load': scipy.stats.norm(10, 4)}, "
            f"not {inputs!r:.80}"
        )
    fixed = constants({n: value for n, value in inputs.items() if isinstance(value, Real | str)})
    if len(fixed) == len(inputs):
        raise ValueError("inputs has no distribution; give at least one")
    return {name: value for name, value in inputs.items() if name not in fixed}, fixed


def _seconds(timeout: object) -> float:
    """0 stands for no limit."""
    if timeout is None or timeout == math.inf:
        return 0.0
    if isinstance(timeout, bool) or not isinstance(timeout, Real) or not 0 < float(timeout) < 1e9:
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
    return float(timeout)


def _has_nan(output: Any) -> bool:
    if isinstance(output, Mapping):
        output = list(output.values())
    if isinstance(output, list | tuple):
        return any(map(_has_nan, output))
    numbers = isinstance(output, float | np.floating | np.ndarray)
    return numbers and np.asarray(output).dtype.kind == "f" and bool(np.isnan(output).any())
