"""Tables of a case file, whose getters check a value and name its key in any error."""

import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from mlsus.checks import whole_number

from ..mesh.io._text import as_text, is_legacy

T = TypeVar("T")
Reader = Callable[[str, Any], T]  # from a key's dotted name and its value
# Free choices, far above any case. The parser's time grows as the square of a key's depth.
MAX_CASE_BYTES, MAX_DEPTH = 1_000_000, 50
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}")


class Stated(str):
    """A string of a case, with the names that it may use if it stands for a number."""

    scope: Any

    def __new__(cls, value: str, scope: Any = None) -> "Stated":
        own = super().__new__(cls, value)
        own.scope = scope
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


@dataclass(frozen=True)
class Table:
    name: str
    entries: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def full_name(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def allow(self, *keys: str) -> "Table":
        for key in self.entries:
            if key not in keys:
                raise ValueError(f"unknown key {self.full_name(key)}; {suggest(key, keys)}")
        return self

    def get(self, key: str, read: Reader[T]) -> T:
        if key not in self:
            raise ValueError(f"{self.full_name(key)} is missing; add it")
        return read(self.full_name(key), self.entries[key])

    def given(self, **readers: Reader[Any]) -> dict[str, Any]:
        """Those of the keys that are there, as keywords, so that a default stands in one place."""
        return {key: self.get(key, read) for key, read in readers.items() if key in self}

    def section(self, key: str) -> "Table":
        return table(self.full_name(key), self.entries.get(key, {}))

    def one_of(self, *keys: str) -> str:
        found = [key for key in keys if key in self]
        if len(found) != 1:
            raise ValueError(f"[{self.name}] needs exactly one of {' and '.join(keys)}")
        return found[0]


def load_table(path: Path) -> Table:
    if not path.is_file():
        raise FileNotFoundError(f"there is no case file {path}; `mlsus init` writes one")
    if path.stat().st_size > MAX_CASE_BYTES:
        raise ValueError(
            f"{path} is over {MAX_CASE_BYTES // 10**6} MB, too large for a case file; a mesh and "
            "measurements stay in files of their own, which the case names"
        )
    try:
        source = as_text(path.read_bytes())
        entries = None if _DEEP_KEY.search(source) else tomllib.loads(source)
    except RecursionError:
        entries = None
    except UnicodeError as error:
        raise ValueError(f"{path} is not whole text; save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_hint(source, error)}") from error
    if entries is None or _is_too_deep(entries):
        raise ValueError(
            f"{path} has lists or tables nested over {MAX_DEPTH} deep, which no key takes; "
            "compare it with the case that `mlsus init` writes"
        )
    return table("", entries)


def _is_too_deep(entries: dict[str, Any]) -> bool:
    nested: list[Any] = [entries]
    for _ in range(MAX_DEPTH):
        inner = (v for outer in nested for v in (outer.values() if type(outer) is dict else outer))
        nested = [value for value in inner if isinstance(value, dict | list)]
    return bool(nested)


def _hint(source: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = source.split("\n")[int(place[1]) - 1 if place else -1].strip()
    hints = {
        r"\\": "write a path with forward slashes",
        r"=\s*-?\d+,\d": "write a decimal point, not a comma",
        r"[\u201c\u201d\u2018\u2019\u2212\xa0]": "use plain quotes, minus signs and spaces",
        r"=\s*[A-Za-z]": "put text in double quotes",
        r"(?<![\d.])\.\d|\d\.(?!\d)": "write a digit on both sides of a decimal point",
    }
    found = [hint for pattern, hint in hints.items() if re.search(pattern, line.split("#")[0])]
    return f" in {line[:80]!r}" + "".join(f"; {hint}" for hint in found[:1])


def suggest(word: str, valid: Collection[str]) -> str:
    if not valid:
        return "there are none"
    folded = {name.casefold(): name for name in valid}
    near = [repr(folded[name]) for name in get_close_matches(word.casefold(), folded)]
    listed = f"valid here: {', '.join(list(valid)[:30])}{', ...' * (len(valid) > 30)}"
    return f"did you mean {' or '.join(near)}? ({listed})" if near else listed


def table(name: str, value: Any) -> Table:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table, as under a line [{name}], not {value!r}")
    for key in value:
        text(f"a key of [{name}]", key)
    return Table(name, value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text in quotes, not {value!r}")
    if is_legacy(value):
        raise ValueError(f"{name} has letters that are not UTF-8; save the case file as UTF-8")
    return str(value)


def file_path(name: str, value: Any) -> Path:
    if not text(name, value).strip():
        raise ValueError(f"{name} is empty; give the name of a file")
    return Path(value.replace("\\", "/")).expanduser()


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, without quotes, not {value!r}")
    return value


def tables(case: Table, key: str, most: int) -> list[Table]:
    """Each under a line [[key]], or one under [key]."""
    stated = case.entries.get(key, [])
    if not isinstance(stated, list):
        return [table(key, stated)]
    if len(stated) > most:
        raise ValueError(f"a case may have up to {most} [[{key}]] tables")
    return [table(f"{key}[{place}]", own) for place, own in enumerate(stated, start=1)]


def number(name: str, value: Any) -> float:
    if isinstance(value, Stated):
        return float(value.scope.number(name, value))
    if type(value) not in (int, float) or not abs(value) < 1e308:
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if (found := number(name, value)) <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}")
    return found


def whole(name: str, value: Any, least: int = 1) -> int:
    found = number(name, value)
    return whole_number(name, found if isinstance(value, str) else value, least)


def choice(valid: Collection[str], what: str = "a valid choice") -> Reader[str]:
    def read(name: str, value: Any) -> str:
        word = str(value) if type(value) is int else text(name, value)  # groups may be numbered
        if word not in valid:
            raise ValueError(f"{name}: {word!r} is not {what}; {suggest(word, valid)}")
        return word

    return read


def list_of(read: Reader[T]) -> Reader[tuple[T, ...]]:
    def read_all(name: str, value: Any) -> tuple[T, ...]:
        if not isinstance(value, list):
            raise ValueError(f"{name} must be a list of numbers, not {value!r}")
        return tuple(read(name, entry) for entry in value)

    return read_all


def each_axis(read: Reader[T], dimension: int) -> Reader[tuple[T, ...]]:
    def read_all(name: str, value: Any) -> tuple[T, ...]:
        if not isinstance(value, list) or len(value) != dimension:
            raise ValueError(f"{name} must be a list of {dimension}, one an axis, not {value!r}")
        return tuple(read(name, entry) for entry in value)

    return read_all


def one_or_each_axis(read: Reader[T], dimension: int) -> Reader[T | tuple[T, ...]]:
    read_all = each_axis(read, dimension)
    return lambda name, value: (read_all if isinstance(value, list) else read)(name, value)
