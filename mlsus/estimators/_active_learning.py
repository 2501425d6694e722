"""The estimator for slow models with few inputs."""

import os
from typing import Any

from ..checks import whole_number
from ..control.search._sum import in_plain_words
from ..execution._options import RunOptions
from ..execution._run import open_run
from ..models._model import Model
from ..results._result import Result
from ._estimate import by_exploring
from .active._choosing import BATCH, INSTALL, NAME, by_learning, is_installed

_LARGEST_BATCH = 128  # a third of the points that the surrogate takes


def active_learning(
    model: Model,
    *,
    rel_tol: float | None = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
    batch: int = BATCH,
) -> Result:
    """Estimate ``P(G <= 0)`` in a few hundred calls, for a slow model with up to 20 inputs.

    A Gaussian process learns G and guides the calls. True calls then correct its probability, and
    give the interval. With more inputs, or a G that it cannot learn, the run warns and goes on as
    `estimate` would. It needs the extra ``active``. See `multilevel_subset_simulation` for the
    arguments not listed here.

    Args:
        batch: How many samples are solved at once while it learns. Raise it to keep more than 8
            workers busy. Unlike `workers`, it changes the samples.

    Returns:
        A `Result`.

    Example:
        >>> model = mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2)
        >>> result = mlsus.active_learning(model, seed=1)
        >>> round(result.probability, 3), sum(result.calls) < 300
        (0.001, True)
    """
    options = RunOptions.among(locals())
    batch = whole_number("batch", batch, 1, _LARGEST_BATCH)
    if not is_installed():
        raise ImportError(f"active_learning needs {INSTALL}")
    with open_run(NAME, model, options) as run:
        return in_plain_words(by_learning(run, batch, by_exploring, warns=True))
