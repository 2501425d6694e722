"""Whether a form is real, and linear in the functions that assembly takes it to be linear in.

Assembly only ever puts shape functions into a form, so any other form gives some matrix too.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from skfem import Basis
from skfem.assembly.form.form import FormExtraParams
from skfem.element import DiscreteField

# Powers of two scale a linear form exactly. These reach the sizes of a solution in any units.
_FACTORS = (-(2.0**-40), 2.0**40)
_AGREEMENT = 1e-9  # relative; far above the rounding of a sum of two functions

Fields = tuple[DiscreteField, ...]


def require_linear(
    name: str,
    integrand: Callable[..., Any],
    basis: Basis,
    given: Mapping[str, Any],
    remedies: Mapping[str, str | None],
) -> None:
    """`remedies` has the integrand's functions by name; one without a remedy need not be linear."""
    random, w = np.random.default_rng(0), parameters(basis, given)
    first = {key: any_function(basis, random) for key in remedies}

    def value(**changed: Fields) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = np.asarray(integrand(*sum((first | changed).values(), ()), w))
        if np.iscomplexobj(found) and (abs(found.imag) > 0).any():
            raise TypeError(
                f"the {name} form is complex, and only real forms are solved; state its real and "
                "imaginary parts as the two components of an ElementVector"
            )
        return np.asarray((found.real * basis.dx).sum(axis=-1))

    plain = value()
    for key, remedy in remedies.items():
        if remedy is None:
            continue
        one, other = first[key], any_function(basis, random)
        second = value(**{key: other})
        errors = [value(**{key: combined([one, other], [1, 1])}) - plain - second]
        errors += [value(**{key: combined([one], [k])}) / k - plain for k in _FACTORS]
        usable = np.isfinite(plain + second)
        size = (abs(plain) + abs(second))[usable].max(initial=0)
        if not (abs(np.array(errors)[:, usable]) <= _AGREEMENT * size).all():
            raise ValueError(f"the {name} form is not linear in {key}; {remedy}")


def parameters(basis: Basis, given: Mapping[str, Any]) -> FormExtraParams:
    """The `w` of a form."""
    own = {k: DiscreteField(v) if type(v) is np.ndarray else v for k, v in given.items()}
    return FormExtraParams(basis.default_parameters() | own)


def any_function(basis: Basis, random: np.random.Generator) -> Fields:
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
