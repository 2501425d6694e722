"""Forms tried on arbitrary functions: whether they are real, and linear where they must be.

Assembly only ever puts shape functions into a form, so any other form gives some matrix too.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from skfem import Basis, BilinearForm
from skfem.assembly import Form
from skfem.element import DiscreteField

from ..mesh._bases import in_parts
from ._layers import layer_of
from ._problem import NonlinearProblem
from ._space import Space
from .pointwise._tracing import Arguments, called

# Powers of two scale a linear form exactly. These reach the sizes of a solution in any units.
_FACTORS = (-(2.0**-40), 2.0**40)
_AGREEMENT = 1e-9  # relative; far above the rounding of a sum of two functions
_REMEDIES = {
    "u": "each of its terms must hold u once. Put those without u in `load`, or on a boundary in "
    "`neumann`; for a nonlinear PDE use fem.NonlinearModel",
    "v": "each of its terms must hold v once",
}

Fields = tuple[DiscreteField, ...]


def fixed_arguments(form: Form, basis: Basis) -> dict[str, Fields]:
    """The members of `w` that all samples share."""
    given = basis.default_parameters() | layer_of(form, basis)
    return {f"w.{name}": (DiscreteField(np.asarray(own)),) for name, own in given.items()}


def trial_arguments(space: Space, form: Form, basis: Basis, seed: int = 0) -> dict[str, Fields]:
    """Coefficients near their typical values, but unlike from cell to cell."""
    random, problem = np.random.default_rng(seed), space.problem
    functions = "uv" if isinstance(form, BilinearForm) else "v"
    arguments = {name: _any_function(basis, random) for name in functions}
    arguments |= fixed_arguments(form, basis)
    typical = dict(zip(problem.coefficients.fields, space.typical_values, strict=True))
    if isinstance(problem, NonlinearProblem) and problem.time:
        typical = {"t": problem.time.end} | typical
    for name, value in typical.items():
        values = value * random.uniform(0.9, 1, (basis.nelems, 1))
        arguments[f"w.{name}"] = (DiscreteField(np.broadcast_to(values, basis.dx.shape)),)
    for name, (own, _) in space.solved_before(basis).items():
        arguments[f"w.{name}"] = _any_function(own, random)
    return arguments


def check_forms(space: Space) -> None:
    """Refuses forms that are complex, or that the problem cannot have."""
    for name, form, whole, functions in _stated_forms(space):
        for _, basis in in_parts(whole):
            trials = [trial_arguments(space, form, basis, seed) for seed in range(2)]
            _require_linear(name, form, basis, trials, functions)


def _stated_forms(space: Space) -> Iterator[tuple[str, Form, Basis, str]]:
    problem = space.problem
    first, linear = (
        ("residual", "v") if isinstance(problem, NonlinearProblem) else ("stiffness", "uv")
    )
    for index, (form, basis) in enumerate(space.forms):
        yield "boundary" if index else first, form, basis, linear
    if problem.mass:
        yield "mass", problem.mass, space.basis, "uv"
    for form, basis in space.loads:
        yield "load", form, basis, "v"


def _require_linear(
    name: str, form: Form, basis: Basis, trials: Sequence[Arguments], functions: str
) -> None:
    def value(changed: Mapping[str, Fields]) -> np.ndarray:
        found = np.asarray(called(form.form, {**trials[0], **changed}))
        if np.iscomplexobj(found) and (abs(found.imag) > 0).any():
            raise TypeError(
                f"the {name} form is complex, and only real forms are solved; state its real and "
                "imaginary parts as the two components of an ElementVector"
            )
        if found.ndim > 2:
            raise ValueError(
                f"the {name} form gives {found.shape[0]} numbers at each point, and not one; sum "
                "the components, as skfem.helpers.dot does"
            )
        return np.asarray((found.real * basis.dx).sum(axis=-1))

    plain = value({})
    for key in functions:
        both = [trial[key] for trial in trials]
        second = value({key: both[1]})
        with np.errstate(all="ignore"):
            errors = [value({key: combined(both, [1, 1])}) - plain - second]
            errors += [value({key: combined(both[:1], [k])}) / k - plain for k in _FACTORS]
            usable = np.isfinite(plain + second)
        size = (abs(plain) + abs(second))[usable].max(initial=0)
        if not (abs(np.array(errors)[:, usable]) <= _AGREEMENT * size).all():
            raise ValueError(f"the {name} form is not linear in {key}; {_REMEDIES[key]}")


def _any_function(basis: Basis, random: np.random.Generator) -> Fields:
    """Positive on half of the cells or so, where a root or a logarithm of it is then defined."""
    weights = random.uniform(0.5, 1, (basis.Nbfun, basis.nelems, 1))
    weights[:, 1::2] -= random.uniform(0, 1.5, weights[:, 1::2].shape)
    return combined(basis.basis, weights)


def combined(functions: Any, weights: Any) -> Fields:
    def total(parts: tuple[Any, ...]) -> Any:
        return None if parts[0] is None else sum(k * p for k, p in zip(weights, parts, strict=True))

    return tuple(
        DiscreteField(*map(total, zip(*(own.astuple for own in field), strict=True)))
        for field in zip(*functions, strict=True)
    )
