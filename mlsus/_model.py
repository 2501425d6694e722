"""What the estimators ask of a model."""

import math
import sys
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ._checks import whole_number
from ._types import Floats

MAX_INPUTS = 100_000
MAX_LEVELS = 64

# A failed evaluation travels as a value, so that its count survives wrappers, workers and
# checkpoints, which all pass on numbers alone.
FAILED = sys.float_info.max
FAILED_VALUES = {"failure": -FAILED, "safe": FAILED}
ON_ERROR = ("raise", *FAILED_VALUES)


@runtime_checkable
class Model(Protocol):
    """A limit state G of standard normal inputs, on levels from coarse (0) to fine.

    Failure is ``G <= 0``. A model may add ``error(z, level)``, a bound on ``|G - G_level|``,
    and ``to_physical(z)``, which gives failure samples in the user's units.
    """

    @property
    def dim(self) -> int:
        """The number of standard normal inputs."""

    @property
    def levels(self) -> int:
        """The number of levels."""

    def evaluate(self, z: Floats, level: int) -> Floats:
        """Map an ``(n, dim)`` array of inputs to ``(n,)`` values of G."""

    def cost(self, level: int) -> float:
        """The relative cost of one evaluation; never a clock reading, so that runs repeat."""


class ModelError(ValueError):
    """An evaluation of the model raised, or gave something that is no value of G."""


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
    convert = getattr(model, "to_physical", None)
    return np.array(z if convert is None else convert(z), dtype=float)


def as_values(returned: Any, count: int, source: str, remedy: str) -> Floats:
    """Read what a user's function returned as one float a sample."""
    try:
        values = np.ma.filled(returned, np.nan) if np.ma.is_masked(returned) else returned
        array = np.asarray(values)
        kind = array.dtype.kind
        floats = array.astype(float) if kind in "fiuO" and returned is not None else None
    except (TypeError, ValueError):
        kind, floats = "O", None
    if floats is None:
        hint = "; failure is G <= 0, so return a margin, not True or False" if kind == "b" else ""
        raise ModelError(f"{source} must return real numbers, not {returned!r:.80}{hint}")
    if floats.shape not in {(count,), (count, 1)} and not (count == 1 and floats.shape == ()):
        raise ModelError(
            f"{source} returned shape {floats.shape} for {count} sample(s), "
            f"but must return one value a sample; {remedy}"
        )
    return floats.reshape(count)


def show_input(x: Floats) -> str:
    return np.array2string(x, threshold=20, edgeitems=5, separator=", ", max_line_width=10_000)
