"""The time of a sample by formula, since a clock would make runs differ.

The unit is what each unknown costs the fast solver in field, assembly and small fronts. The
constants are fitted to timings.
"""

MOST_FACTORISED = 50_000  # unknowns in 3-D; beyond them the fronts outgrow the memory
USUAL_ITERATIONS = 20  # of multigrid from nothing, on cells of good shape
GRADIENT_SOLVES = 8  # a lone sample with its adjoint, in samples of a batch that fills four lanes


def lane_time(unknowns: int, components: int, dimension: int) -> float:
    """The last term is the arithmetic of the large fronts."""
    if dimension == 2:
        return unknowns + 0.042 * (components * unknowns) ** 1.5
    return unknowns + 0.02 * components * unknowns**2


def multigrid_time(unknowns: int, components: int, degree: int, halved: bool) -> float:
    """Levels that are not `halved` from the one before have more grids, and worse cells."""
    each = 45.0 if components == 1 else 95.0 * degree
    return 10_000 + each * (1 if halved else 1.8) * unknowns


def plain_time(unknowns: int, dimension: int) -> float:
    """Of assembly by scikit-fem and a sparse LU, with their overhead in Python."""
    return 60_000 + 300 * unknowns + 15 * lane_time(unknowns, 1, dimension)


def field_time(inputs: int, multiply_adds: int) -> float:
    """Drawing the inputs counts too: on coarse levels it takes longer than the solve."""
    return 1.0 * inputs + 0.004 * multiply_adds
