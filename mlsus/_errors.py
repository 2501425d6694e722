"""The package's own error and warning."""

import inspect
import warnings
from pathlib import Path


class ModelError(ValueError):
    """An evaluation of the model raised, or gave something that is no value of G.

    Example:
        >>> try:
        ...     mlsus.monte_carlo(mlsus.LimitState(lambda z: z[:, 0] * np.nan, 1))
        ... except mlsus.ModelError as error:
        ...     print(error)
        g returned NaN at x = ...
    """


class SetupError(ValueError):
    """An outside solver could not be run or reached, which says nothing about the sample."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked; the message gives the remedy.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=mlsus.AccuracyWarning):
        ...     mlsus.monte_carlo(mlsus.problems.linear(2, beta=5.0), max_calls=100, seed=1)
        Traceback (most recent call last):
        mlsus._errors.AccuracyWarning: ...
    """


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package the cause was found."""
    package, frame, depth = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, AccuracyWarning, stacklevel=depth)
