"""The model around a command."""

import math
import shutil
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy, deepcopy
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import ModelError, SetupError
from ..._types import Floats
from ...checks import looks_void, whole_number
from .._functions import Hierarchy
from .._inputs import Inputs
from .._marginals import Marginal
from .._model import check_model
from ._call import CallFailed, Calls, check_disk, ending, of_the_disk
from ._recipe import Files, Location, Recipe, constants
from ._template import Place, Value, as_field

_MOST_SHOWN = 3  # failed calls that are warned of, in each process; a free choice
# A step in an input, over its standard deviation. At an index of 4 half of it moves P by 2%.
_COARSE_STEP = 0.01
_COARSE_CONSTANT = 1e-4  # relative; a free choice, below what is known of any constant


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
        derive: ``derive(values)``, from the inputs by name to a dictionary that replaces some of
            them for the call, as an area that follows from two random sides.
        levels: One dictionary a level, from coarse to fine. Its ``"command"`` replaces the shared
            one, its ``"templates"``, ``"files"`` and ``"values"`` (constants by name) are added,
            and its ``"cost"`` is relative, by default ``4**level``.
        correlation: Of the distributions among `inputs`, in their order, as for `Inputs`.
        stdin: The name of a template or file to give the program as its standard input.
        timeout: The seconds after which a call is ended, and has failed; by default no limit.
        on_error: What a failed call means: "raise", "failure" or "safe". It has failed if the
            status is not 0, or `read` raises or gives NaN. A fault of the set-up always raises.
        own_statuses: Exit statuses that are the program's own for a failed solve, among those
            that would else be taken for a fault of the set-up, such as 127 or a script's 137.
        no_value: The numbers in an output that stand for no value, so that the call has failed.
            By default the usual marks, such as -9999 and 1e30; give ``()`` if there are none.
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
    _derive: Callable[[dict[str, Value]], Mapping[str, Value]] | None = None
    _own_statuses: tuple[int, ...] = ()
    _no_value: tuple[float, ...] | None = None
    _whole: tuple[str, ...] = ()  # the inputs that take whole numbers only

    def __init__(
        self,
        command: Sequence[Location],
        inputs: Mapping[str, Any],
        *,
        read: Callable[[Path], Any],
        templates: Files = (),
        files: Files = (),
        g: Callable[[Any, dict[str, Value]], float] | None = None,
        derive: Callable[[dict[str, Value]], Mapping[str, Value]] | None = None,
        levels: Sequence[Mapping[str, Any]] | None = None,
        correlation: Any = None,
        stdin: str | None = None,
        timeout: float | None = None,
        on_error: str = "raise",
        folder: Location | None = None,
        own_statuses: Collection[int] = (),
        no_value: Collection[float] | None = None,
    ) -> None:
        for name, function in {"read": read, "g": g, "derive": derive}.items():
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
        self._read, self._margin, self._derive, self._stdin = read, g, derive, stdin
        self._check_places()
        self._timeout, self._calls, self._shown = _seconds(timeout), Calls(), 0
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        statuses = _listed("own_statuses", own_statuses)
        self._own_statuses = tuple(whole_number("own_statuses", own, 1, 255) for own in statuses)
        self._no_value = None if no_value is None else _listed("no_value", no_value)
        self._whole = tuple(name for name, law in random.items() if _is_whole(law, name))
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

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """Places so narrow that the program sees another number than was drawn."""
        x, found = self.to_physical(np.random.default_rng(0).standard_normal((32, self.dim))), []
        for recipe in self._recipes:
            places = sorted(
                {own for template in recipe.templates for own in template.narrow_places}
            )
            drawn = [self._by_name(recipe, row) for row in x] if places else []
            found += [_too_narrow(own, [values[own.name] for values in drawn]) for own in places]
        return tuple(dict.fromkeys(filter(None, found)))

    def predecessor(self) -> tuple["CommandModel", str] | None:
        """What the same call built before it was corrected, by which to know a checkpoint.

        Returns:
            That model and a sentence on the change, or None if nothing changed.

        Example:
            >>> inputs = {"load": stats.norm(10, 4)}
            >>> mlsus.CommandModel(["solver", "{{load}}"], inputs, read=float).predecessor() is None
            True
        """
        places = (p for r in self._recipes for t in r.templates for p in t.narrow_places)
        if not (tight := sorted(place for place in places if not place.is_usual)):
            return None
        earlier = copy(self)
        earlier._recipes, earlier._g = deepcopy(self._recipes), earlier._solve
        for template in (own for recipe in earlier._recipes for own in recipe.templates):
            template.in_usual_form()
        return earlier, (
            "A narrow place now holds more digits; an E after each width, as in "
            f"{{{{{tight[0].name}:{tight[0].width}E}}}}, restores the earlier model."
        )

    def _check_places(self) -> None:
        idle = [name for name in self.names if name not in self.places and not self._derive]
        if len(idle) == len(self.names) or (idle and self._margin is None):
            raise SetupError(
                f"the input {idle[0]!r} has no place in a template or an argument; write "
                f"{{{{{idle[0]}}}}} where its value belongs"
            )
        if self._stdin is not None and not all(r.writes(self._stdin) for r in self._recipes):
            raise SetupError(f"stdin must name one of the templates or files, not {self._stdin!r}")

    def _by_name(self, recipe: Recipe, x: Floats) -> dict[str, Value]:
        values = recipe.values | dict(zip(self.names, x.tolist(), strict=True))
        values |= {name: int(values[name]) for name in self._whole}
        return values | constants(self._derive(values)) if self._derive else values

    def _solve(self, x: Floats, level: int) -> Any:
        recipe, era = self._recipes[level], self._calls.era
        values = self._by_name(recipe, x)
        with of_the_disk(self._folder or "the temporary folder"):
            if self._folder is not None:
                self._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="mlsus-call-", dir=self._folder))
        is_kept = False
        try:
            command = recipe.prepare(folder, values)
            with self._calls.run(
                command, folder, self._stdin, self._timeout, self._own_statuses, era
            ):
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
            fault = _nan_in(output) or self._mark_in(output)
            if not fault and self._margin is not None:
                fault = _nan_in(output := self._margin(output, values))
        except (MemoryError, SetupError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise CallFailed(f"the program's output could not be read ({cause})") from error
        if fault:
            raise CallFailed(f"the program's output is {fault}")
        return output

    def _mark_in(self, output: Any) -> str | None:
        for numbers in _numbers_in(output):
            if self._no_value is not None:
                marks = np.isclose(numbers[:, None], self._no_value, 1e-6, 0).any(axis=1)
            else:  # a result may well be 9999
                marks = looks_void(numbers) & ((numbers <= -999) | (numbers > 1e19))
            if marks.any():
                doubt = " (if it is a value, give no_value=[])" * (self._no_value is None)
                return f"{numbers[marks][0]:g}, a mark for no value{doubt}"
        return None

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


def _listed(name: str, stated: Any) -> tuple[Any, ...]:
    listed = tuple(stated) if isinstance(stated, Collection) else (stated,)
    if not all(isinstance(own, Real) and not isinstance(own, bool) for own in listed):
        raise TypeError(f"{name} must be a list of numbers, not {stated!r:.80}")
    return listed


def _is_whole(distribution: Any, name: str) -> bool:
    marginal = Marginal(distribution, name)
    if marginal.is_continuous:
        return False
    listed = getattr(getattr(distribution, "dist", distribution), "xk", ())
    return not (np.r_[listed, marginal.from_normal(np.zeros(1))] % 1).any()


def _too_narrow(place: Place, drawn: list[Any]) -> str | None:
    if not isinstance(drawn[0], float):
        return None
    values = np.array(drawn if len(set(drawn)) > 1 else drawn[:1])
    written = [float(as_field(value, place.width, place.is_usual)) for value in values.tolist()]
    step, where = 2 * abs(written - values), f"{{{{{place.name}:{place.width}}}}}"
    if len(values) == 1:
        is_cut = step[0] > _COARSE_CONSTANT * abs(drawn[0])
        return f"The place {where} cuts {drawn[0]!r} to {written[0]!r}. Widen it." * int(is_cut)
    step, spread = 2 * np.median(step), np.median(abs(values - np.median(values))) / 0.6745
    if step <= _COARSE_STEP * spread or not spread:
        return None
    return (
        f"The place {where} rounds {place.name} to steps of about {step / spread:.1g} standard "
        "deviations, so G is a staircase, and the error bar leaves out what that does to P. Widen "
        "the place, or use units in which the number is shorter."
    )


def _numbers_in(output: Any) -> Iterator[Floats]:
    """A lone masked number is NaN. In an array, the reader has dealt with what it masks."""
    if isinstance(output, Mapping | list | tuple):
        for part in output.values() if isinstance(output, Mapping) else output:
            yield from _numbers_in(part)
    elif isinstance(output, Real | np.ndarray) and np.asarray(output).dtype.kind in "fi":
        numbers = np.ma.compressed(array := np.asanyarray(output)).astype(float)
        yield numbers if len(numbers) or not array.size else np.full(1, np.nan)


def _nan_in(output: Any) -> str | None:
    return "NaN" if any(np.isnan(numbers).any() for numbers in _numbers_in(output)) else None
