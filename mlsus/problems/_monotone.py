"""A problem whose G is monotone in every input, with an exact probability."""

from .._types import Floats
from ..checks import fraction, whole_number
from ..models._functions import Hierarchy
from ._problem import Problem


class MonotoneProblem(Problem):
    """A problem that also knows its `directions`, as `monotone_bounds` takes them."""

    def __init__(self, dim: int, probability: float) -> None:
        from scipy import stats

        shapes = range(2, dim + 2)
        # The first of several gamma variables, as a share of their sum, has a beta distribution.
        limit = stats.beta.ppf(probability, shapes[0], sum(shapes[1:]))

        def g(x: Floats, level: int) -> Floats:
            return x[:, 0] / x.sum(axis=1) - limit

        Hierarchy.__init__(self, g, [stats.gamma(shape) for shape in shapes], levels=1)
        self.reference = probability
        self.directions = (1,) + (-1,) * (dim - 1)


def monotone(dim: int = 3, probability: float = 1e-4) -> MonotoneProblem:
    """``G = X_1 / sum(X) - q`` with ``X_i ~ Gamma(i + 1)``, and q set to give `probability`.

    Args:
        dim: The number of inputs, at least 2.
        probability: The exact probability of failure.

    Returns:
        A `Problem` that also has the `directions` for `mlsus.monotone_bounds`.

    Example:
        >>> mlsus.problems.monotone(dim=3).directions
        (1, -1, -1)
    """
    return MonotoneProblem(
        whole_number("dim", dim, 2, 1000), fraction("probability", probability, 1e-4)
    )
