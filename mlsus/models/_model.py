"""What the estimators ask of a model."""

import inspect
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._types import Floats
from ..checks import ON_ERROR, whole_number

MAX_INPUTS = 100_000  # free choices, to refuse a mistaken size before it fills the memory
MAX_LEVELS = 64

# A failed evaluation travels as a value, so that its count survives wrappers, workers and
# checkpoints, which all pass on numbers alone.
FAILED = sys.float_info.max
FAILED_VALUES = {"failure": -FAILED, "safe": FAILED}
RAISED = math.nextafter(FAILED, 0)  # the same, for a sample that would spoil any batch it is in


@runtime_checkable
class Model(Protocol):
    """A limit state G of standard normal inputs, on levels from coarse (0) to fine.

    Failure is ``G <= 0``. These four members are all that a model needs. It may also have:

    - ``error(z, level)``: a bound on ``|G - G_level|``, for each sample or for all.
    - ``gradient(z, level)``: the ``(n,)`` values of G and their ``(n, dim)`` gradients with
      respect to `z`. It is None, or missing, where the model cannot give them.
    - ``exact_gradient``: true if `gradient` need not be checked against differences of G.
    - ``to_physical(z)``: the inputs in the user's units, for failure samples and messages.
    - ``inputs``: an `Inputs`, from which the estimators learn of correlation.
    - ``named_inputs``: without those, ``{name: (columns, law)}`` for reports and sensitivities.
      The columns are a slice. The law is an `Inputs` of one number, that of a field, or None;
      or one `Inputs` of several numbers, which is then the law of each of the first columns.
    - ``limit_at(y)``: the limit, in the user's terms, at which ``G <= y`` would mean failure.
    - ``free_limit()``: for a limit that is random, the model in which `limit_for` varies it.
      That one's ``limit_name`` says which number of the distribution it finds.
    - ``solved_by``: an object that several models share if one solve of a batch serves them all.
    - ``criteria``: if it is judged in several ways, a model for each by name. The estimators
      then take it as their `any_of`.
    - ``detail_inputs``: the columns of `z` that only add detail to a field. FORM spends few calls
      on them.
    - ``caveats``: sentences on errors that the levels do not show; each result warns of them.
    - ``discretised``: true if the levels are meshes, so that even a lone one is not exact.
    - ``unrelated_step``: if the levels are meshes that do not refine one another, the ratio of
      their cell sizes. Their errors scatter about a trend, so a fast fall is not believed.
    - ``advice``: a sentence on how to get better levels, for a run that finds them too coarse.
    - ``resolving_level``: the first level that sees every feature of the model. Coarser ones may
      agree only because they all miss one, so the run looks at least this deep.
    - ``predecessor()``: if a correction has changed the model that a call builds, the earlier
      model and a sentence on the change. A checkpoint of that one is then kept, not refused.
      None stands for a model that cannot be built again; any checkpoint of format 1 is then its.
    - ``on_error``: what a failed evaluation counts as, which a checkpoint must know.
    - ``releases_gil``: true if threads can evaluate it side by side.
    - ``samples_at_once``: how many samples it solves together, if no value depends on the batch
      around it. Workers then get pieces of whole multiples.
    - ``abandon()``: ends the solves under way, such as other programs. Ctrl-C calls it.
    - ``spares_inputs``: true if `evaluate` never writes into `z`, which saves a copy.
    - ``evaluate_once(z, level)``: for a model whose `evaluate` tries samples again after an
      exception. It tries none twice, so that the run can count the repeats; `Hierarchy` has one.
    - ``refuse_scalar_only(z, level)``: raises if one sample that raised does so only as a batch.

    Example:
        >>> class Margin:
        ...     dim, levels = 2, 1
        ...     def evaluate(self, z, level):
        ...         return 3.1 - z[:, 0]
        ...     def cost(self, level):
        ...         return 1.0
        >>> round(mlsus.subset_simulation(Margin(), seed=1).probability, 3)
        0.001
    """

    @property
    def dim(self) -> int:
        """The number of standard normal inputs."""

    @property
    def levels(self) -> int:
        """The number of levels."""

    def evaluate(self, z: Floats, level: int) -> Floats:
        """The values of G.

        Args:
            z: Standard normal inputs, ``(n, dim)``.
            level: From 0 to ``levels - 1``.

        Returns:
            An ``(n,)`` array.
        """

    def cost(self, level: int) -> float:
        """The relative cost of one evaluation; never a clock reading, so that runs repeat.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            A positive number.
        """


class FieldLaw(Protocol):
    """A random field whose deviation from its centre is linear in its inputs."""

    @property
    def logarithmic(self) -> bool: ...

    def shift(self, level: int) -> tuple[Floats, float, float] | None:
        """The inputs that raise its centre by 1, their relative error, and its typical spread."""


class Traits(NamedTuple):
    """The optional members of `Model`, with what stands in for one that is missing."""

    error: Callable[[Floats, int], Any] | None = None
    gradient: Callable[[Floats, int], Any] | None = None
    exact_gradient: bool = False
    to_physical: Callable[[Floats], Any] | None = None
    inputs: Any = None
    named_inputs: Any = None
    limit_at: Callable[[Any], Any] | None = None
    free_limit: Callable[[], Model] | None = None
    limit_name: str = "limit"
    solved_by: Any = None
    criteria: Any = None
    detail_inputs: Iterable[int] = ()
    caveats: Sequence[str] = ()
    predecessor: Callable[[], tuple[Model | None, str] | None] | None = None
    discretised: bool = False
    unrelated_step: float | None = None
    resolving_level: int = 0
    advice: str = ""
    on_error: str | None = None
    releases_gil: bool = False
    samples_at_once: int | None = None
    abandon: Callable[[], None] | None = None
    spares_inputs: bool = False
    evaluate_once: Callable[[Floats, int], Floats] | None = None
    refuse_scalar_only: Callable[[Floats, int], None] | None = None


def traits(model: Model) -> Traits:
    """The one place where a model is asked for a member that it need not have."""
    found = Traits._make(getattr(model, *member) for member in Traits._field_defaults.items())
    # A user's class may have taken one of these names for a purpose of its own.
    return found._replace(
        error=found.error if callable(found.error) else None,
        gradient=found.gradient if _is_gradient_of(model, found.gradient) else None,
        limit_at=found.limit_at if callable(found.limit_at) else None,
        free_limit=found.free_limit if callable(found.free_limit) else None,
        limit_name=found.limit_name if isinstance(found.limit_name, str) else "limit",
        caveats=found.caveats if isinstance(found.caveats, tuple | list) else (),
        predecessor=found.predecessor if callable(found.predecessor) else None,
        abandon=found.abandon if callable(found.abandon) else None,
        discretised=found.discretised is True,
        unrelated_step=found.unrelated_step if isinstance(found.unrelated_step, Real) else None,
        resolving_level=found.resolving_level if isinstance(found.resolving_level, int) else 0,
        advice=found.advice if isinstance(found.advice, str) else "",
        on_error=found.on_error if found.on_error in ON_ERROR else None,
        evaluate_once=single_pass(model),
    )


def single_pass(model: Model) -> Callable[[Floats, int], Floats] | None:
    """`evaluate_once`, unless that would bypass the `evaluate` of a subclass or a wrapper."""
    once = getattr(model, "evaluate_once", None)
    return once if once and _depth(model, "evaluate_once") <= _depth(model, "evaluate") else None


def _is_gradient_of(model: Model, member: Any) -> bool:
    """A subclass or wrapper with an `evaluate` of its own inherits the gradient of another G."""
    own_method = getattr(member, "__self__", None) is model
    name = getattr(member, "__name__", "gradient") if own_method else "gradient"
    if not callable(member) or _depth(model, "evaluate") < _depth(model, name):
        return False
    try:
        inspect.signature(member).bind("z", "level")
    except TypeError:
        return False
    except ValueError:  # compiled code need not tell its signature
        pass
    return True


def _depth(model: Model, name: str) -> int:
    """How far up from the object itself a member is defined; `__getattr__` is the farthest."""
    owners = [getattr(owner, "__dict__", ()) for owner in (model, *type(model).__mro__)]
    return next((depth for depth, names in enumerate(owners) if name in names), len(owners))


def check_model(model: Model) -> None:
    missing = [name for name in ("dim", "levels", "evaluate", "cost") if not hasattr(model, name)]
    if missing:
        raise TypeError(
            f"model lacks {', '.join(missing)}; wrap a plain function as "
            "mlsus.LimitState(g, inputs) or mlsus.Hierarchy(g, inputs, levels=...)"
        )
    whole_number("model.dim", model.dim, 1, MAX_INPUTS)
    for level in range(whole_number("model.levels", model.levels, 1, MAX_LEVELS)):
        cost = model.cost(level)
        if not isinstance(cost, int | float | np.number) or not 0 < float(cost) < math.inf:
            raise ValueError(f"cost({level}) must be a positive finite number, not {cost!r}")


def to_physical(model: Model, z: Floats) -> Floats:
    convert = traits(model).to_physical
    return np.array(z if convert is None else convert(z), dtype=float)


def show_input(x: Floats) -> str:
    return np.array2string(x, threshold=20, edgeitems=5, separator=", ", max_line_width=10_000)


def chosen_level(model: Model, level: int | None) -> int:
    """For a method that works on one level: the one asked for, or else the finest."""
    check_model(model)
    finest = model.levels - 1
    return finest if level is None else whole_number("level", level, 0, finest)
