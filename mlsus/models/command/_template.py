"""Text with named places: ``{{name}}``, or ``{{name:12}}`` for a field of 12 characters."""

import math
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from ..._errors import SetupError

Value = float | int | str
# Of three braces, the inner two count, so that a place may stand in a file's own braces.
_PLACE = re.compile(rb"\{\{(?!\{)([^{}\r\n]*)\}\}")
_WIDTHS = range(1, 81)
_NARROWEST_REAL = 8  # as in Nastran's short fields; "-1.2E-10" keeps two digits
_PLENTY = 14  # characters, from which the usual form has 8 digits, and a tighter one adds nothing


class Place(NamedTuple):
    name: str
    width: int  # 0 for as many characters as it takes
    is_usual: bool  # whether an exponent has a sign and two digits, after one digit and the point


class Template:
    """It works on bytes, so that all else in a file stays as it is, whatever its encoding."""

    def __init__(self, content: bytes, source: str, names: Collection[str]) -> None:
        if content.startswith((b"\xff\xfe", b"\xfe\xff")):
            raise SetupError(f"{source} is UTF-16 text; save it as UTF-8")
        self._source, self._texts, self._places = source, list[bytes](), list[Place]()
        end = 0
        for found in _PLACE.finditer(content):
            self._texts.append(content[end : found.start()])
            try:
                self._places.append(_place(found[1].decode(errors="replace"), names))
            except ValueError as error:
                line = content.count(b"\n", 0, found.start()) + 1
                where = f"{source}, line {line}," if b"\n" in content else source
                raise SetupError(f"{where} has {error}") from None
            end = found.end()
        self._texts.append(content[end:])

    @property
    def names(self) -> set[str]:
        return {place.name for place in self._places}

    @property
    def narrow_places(self) -> set[Place]:
        return {place for place in self._places if 0 < place.width < _PLENTY}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of d57ddf7 has only names and widths.
        vars(self).update(state, _places=[Place._make((*p, True)[:3]) for p in state["_places"]])

    def in_usual_form(self) -> None:
        self._places = [place._replace(is_usual=True) for place in self._places]

    def filled(self, values: Mapping[str, Value]) -> bytes:
        parts = [self._texts[0]]
        for (name, width, is_usual), text in zip(self._places, self._texts[1:], strict=True):
            field = as_field(values[name], width, is_usual)
            if width and (len(field) > width or _is_too_narrow(values[name], width)):
                raise SetupError(
                    f"{name} = {values[name]!r} does not fit into {width} characters in "
                    f"{self._source}; give it a wider place, of at least {_NARROWEST_REAL} if it "
                    "is a real number"
                )
            parts += [field.encode(), text]
        return b"".join(parts)


def _place(text: str, names: Collection[str]) -> Place:
    name, colon, width = (part.strip() for part in text.partition(":"))
    if name not in names:
        near = get_close_matches(name.casefold(), folded := {n.casefold(): n for n in names}, 1)
        hint = f"did you mean {folded[near[0]]!r}? " if near else ""
        raise ValueError(
            f"the place {{{{{text:.60}}}}}, but no input or value has that name; "
            f"{hint}there are {', '.join(list(names)[:30])}"
        )
    is_usual, width = width.endswith("E"), width.removesuffix("E")
    if colon and not (width.isascii() and width.isdigit() and int(width[:9]) in _WIDTHS):
        raise ValueError(
            f"the place {{{{{text:.60}}}}}, whose width must be a whole number up to "
            f"{_WIDTHS[-1]}, as in {{{{{name}:16}}}}"
        )
    return Place(name, int(width or 0), is_usual)


def _is_too_narrow(value: Value, width: int) -> bool:
    return isinstance(value, float) and width < _NARROWEST_REAL


def as_field(value: Value, width: int, is_usual: bool = False) -> str:
    """With as many digits as fit, and a decimal point, without which Fortran places its own."""
    if not isinstance(value, float) or not math.isfinite(value):
        return str(value).rjust(width)
    exact = repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
    if not width or len(exact) <= width:
        return exact.rjust(width)
    forms = [f"{value:#.{digits}{kind}}" for digits in range(width) for kind in "fE"]
    if width < _PLENTY and not is_usual:
        forms += [own for digits in range(width) for own in _tight_forms(value, digits)]
    fitting = [form for form in forms if len(form) <= width] or [exact]
    return min(fitting, key=lambda form: abs(float(form) - value)).rjust(width)


def _tight_forms(value: float, decimals: int) -> list[str]:
    """With a bare exponent, and the point at each place: 213.57E9 is shorter than 2.1357E11."""
    mantissa, _, exponent = f"{abs(value):.{decimals}e}".partition("e")
    sign, digits = "-" * (value < 0), mantissa.replace(".", "")
    return [
        f"{sign}{digits[:whole]}.{digits[whole:]}E{int(exponent) + 1 - whole}"
        for whole in range(1, len(digits) + 1)
    ]
