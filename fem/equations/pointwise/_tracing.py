"""Calls a form with arrays of symbols, and so learns what it computes at one point."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from skfem.assembly.form.form import FormExtraParams
from skfem.element import DiscreteField

from ._expressions import Program, UntraceableError, applied, variable, where

_PARTS = ("value", *DiscreteField._extra_attrs)
_AGREEMENT = 1e-9  # relative; the same operations in another order


class Slot(NamedTuple):
    """One number that a form is given at a point, such as the derivative of u along y."""

    owner: str  # "u", "v", or a name in `w`
    field: int = 0
    part: int = 0  # 0 for the value, 1 for the gradient, and so on
    index: tuple[int, ...] = ()  # type: ignore[assignment]

    def of(self, fields: Sequence[Any]) -> np.ndarray:
        own = fields[self.field]
        return np.asarray(getattr(own, _PARTS[self.part]) if self.part else own)[self.index]


def slots_of(owner: str, fields: Sequence[Any]) -> list[Slot]:
    return [
        Slot(owner, field, part, index)
        for field, own in enumerate(fields)
        for part, values in enumerate(_parts_of(own))
        if values is not None
        for index in np.ndindex(np.shape(values)[:-2])
    ]


def _parts_of(field: Any) -> list[Any]:
    return [field, *(getattr(field, name, None) for name in _PARTS[1:])]


def filled(
    owner: str, like: Sequence[Any], value: Callable[[Slot], Any], kind: Callable[..., Any]
) -> tuple[Any, ...]:
    """Fields shaped `like` these but for their cells and points, which are each `value`'s."""

    def array(field: int, part: int, values: Any) -> np.ndarray | None:
        if values is None:
            return None
        shape = np.shape(values)[:-2]
        found = np.array([value(Slot(owner, field, part, index)) for index in np.ndindex(shape)])
        return found.reshape(shape + found.shape[1:])

    return tuple(
        kind(*(array(field, part, values) for part, values in enumerate(_parts_of(own))))
        for field, own in enumerate(like)
    )


class Symbols(np.ndarray):
    """Stands for scikit-fem's `DiscreteField` on one cell with one point."""

    grad = div = curl = hess = grad3 = grad4 = grad5 = grad6 = None

    @classmethod
    def field(cls, value: np.ndarray, *others: np.ndarray | None) -> "Symbols":
        made = value.view(cls)
        vars(made).update(zip(_PARTS[1:], map(_wrapped, others), strict=True))
        return made

    @property
    def value(self) -> "Symbols":
        return self.view(Symbols)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        inputs, out = _bare(inputs), _bare(options.pop("out", ()))
        if ufunc.signature is None:
            ufunc = np.frompyfunc(partial(applied, ufunc), ufunc.nin, 1, identity=ufunc.identity)
        found = getattr(ufunc, method)(*inputs, **options)
        if out:
            out[0][...] = found
        return _wrapped(out[0] if out else found)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return _wrapped(np.frompyfunc(partial(applied, where), 3, 1)(*_bare(args)))
        if function is np.clip and len(args) == 3:
            low = args[0] if args[1] is None else np.maximum(*args[:2])
            return low if args[2] is None else np.minimum(low, args[2])
        return _wrapped(function(*_bare(args), **options))


def _bare(given: Any) -> Any:
    if type(given) in (tuple, list):
        return type(given)(map(_bare, given))
    return given.view(np.ndarray) if isinstance(given, np.ndarray) else given


def _wrapped(found: Any) -> Any:
    return found.view(Symbols) if isinstance(found, np.ndarray) and found.dtype == object else found


Arguments = Mapping[str, tuple[Any, ...]]
"""The fields of a form's functions, in order, and then those of `w`, by their slots' owners."""


def called(integrand: Callable[..., Any], arguments: Arguments) -> Any:
    functions = (field for key, own in arguments.items() if key[:2] != "w." for field in own)
    w = FormExtraParams({key[2:]: own[0] for key, own in arguments.items() if key[:2] == "w."})
    with np.errstate(all="ignore"):
        return integrand(*functions, w)


def traced(integrand: Callable[..., Any], trial: Arguments) -> Any:
    """Its expression in `Slot`s. The `trial` gives their shapes, and must come out the same."""

    def symbol(slot: Hashable) -> np.ndarray:
        return np.full((1, 1), variable(slot), object)

    try:
        symbols = {key: filled(key, own, symbol, Symbols.field) for key, own in trial.items()}
        (found,) = np.asarray(called(integrand, symbols)).ravel()
        expression = applied(np.positive, found)
    except UntraceableError:
        raise
    except Exception as error:  # it ran on numbers, so the symbols are the cause
        raise UntraceableError("it calls a function other than NumPy's elementary ones") from error
    with np.errstate(all="ignore"):
        again = Program({0: expression})(lambda slot: slot.of(trial[slot.owner])).get(0, 0.0)
    expected = np.real(np.asarray(called(integrand, trial)))
    usable = np.isfinite(expected)
    misfit = abs(np.where(usable, again - expected, 0))
    if not (misfit <= _AGREEMENT * abs(expected[usable]).max(initial=0)).all():
        raise UntraceableError("its value at one point depends on other points")
    return expression
