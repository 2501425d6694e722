"""The one reader of measurement files, as spreadsheets and people save them."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...mesh.io._text import as_text

# They are solved for together, in a time that grows as the cube: about half a minute for these.
MAX_READINGS = 5000
_COLUMNS = ("x", "y", "z", "value")
_OF_ERRORS = {"std", "sd", "stdev", "std dev", "measurement_std", "error", "uncertainty"}
_SEPARATORS = ",;\t| "
MAX_BYTES = 10_000_000  # a free choice: 2 kB for each of the most readings that can be used
_MOST_ABOVE, _LONGEST_NAME = 1000, 200  # rows above the header, and letters; free choices
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_PLAIN = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|st\.?d\.?( ?dev)?"
    r"|count|summe|gesamt|mittel(wert)?|totaal|gemiddelde?|moyenne|somme|totale|media|suma)[.:]?"
)
_SUBTOTAL = re.compile(r"\b(total|average|mean)\b", re.IGNORECASE)
_MARK_NAMES = {",": "comma", ".": "point"}


class _Cell(NamedTuple):
    line: int
    column: str
    text: str


class _Unreadable(Exception):
    pass


def read_table(path: Path) -> tuple[np.ndarray, list[int], list[str]]:
    """A row of x, y, perhaps z, and the value for each reading; and the line that it is in.

    Last come the names of other columns that seem to hold the readings' errors.
    """
    if not path.is_file():
        raise FileNotFoundError(f"there is no file of measurements {path}")
    try:
        separator, names, rows = _rows(_text(path))
        cells = [cell for row in rows for cell in row]
        decimal = _decimal_mark(cells, separator)
        table = np.reshape([_number(cell, decimal) for cell in cells], (len(rows), -1))
        _refuse_sums(table, rows[-1][0].line)
    except _Unreadable as error:
        raise ValueError(f"the measurements in {path} cannot be read: {error}") from None
    of_errors = [name for name in names if name in _OF_ERRORS]
    return table, [row[0].line for row in rows], of_errors


def _text(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise _Unreadable(f"the file is over {MAX_BYTES // 10**6} MB; keep only the readings")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise _Unreadable("it is a workbook or an archive; save the sheet as CSV")
    try:
        return as_text(data).rstrip("\x1a\0")
    except UnicodeError:
        raise _Unreadable("it is not whole text; save it as CSV in UTF-8") from None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are neither empty nor a comment, each with the line that it begins in."""
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)
    line = 1
    try:
        for row in reader:
            if any(cells := [cell.strip().strip("\ufeff") for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise _Unreadable(f"line {line}: {error}") from None


def _names(row: list[str]) -> list[str]:
    return [_UNIT.sub("", cell[:_LONGEST_NAME]).strip("#'\" ").casefold() for cell in row]


def _rows(text: str) -> tuple[str, list[str], list[list[_Cell]]]:
    nearest = None
    for separator in _SEPARATORS:
        rows = _split(text, separator)
        for line, row in islice(rows, _MOST_ABOVE):
            if {"x", "y", "value"} <= set(names := _names(row)):
                return separator, names, _below(names, line, rows, separator)
            if nearest is None and {"x", "y", "value"} & set(names):
                nearest = f"; line {line} has {', '.join(map(repr, row)):.200}"
    raise _Unreadable(f"no line names the columns x, y (z in 3-D) and value{nearest or ''}")


def _below(
    names: list[str], top: int, rows: Iterator[tuple[int, list[str]]], separator: str
) -> list[list[_Cell]]:
    if twice := [name for name in _COLUMNS if names.count(name) > 1]:
        raise _Unreadable(f"line {top} has two columns called {twice[0]}; rename one")
    places = {name: names.index(name) for name in _COLUMNS if name in names}
    table: list[list[_Cell]] = []
    whole: list[tuple[int, list[str]]] = []
    for line, row in rows:
        if any(_holds_a_reading(cell, separator) for cell in row):
            raise _Unreadable(f"a quote opens in line {line} and takes in the next lines; close it")
        is_comment = row[0].startswith("#") and (names[0] in places or len(row) < len(names))
        if _names(row) == names or (is_comment and not re.match(r"#[A-Z/0]+[!?A]$", row[0])):
            continue
        if any(row[len(names) :]):
            raise _Unreadable(
                f"line {line} has {len(row)} cells, but the header has {len(names)}; with "
                "decimal commas, separate the cells by semicolons"
            )
        if labels := [cell for cell in row[: min(places.values())] if _is_summary(cell)]:
            raise _Unreadable(f"line {line} is a {labels[0]!r} and no reading; remove that line")
        whole.append((line, row.copy()))
        row += [""] * (len(names) - len(row))
        cells = [_Cell(line, name, _plain(row[at])) for name, at in places.items()]
        if line > top + 1 or not _are_units(cells):
            table.append(cells)
        else:
            whole.pop()
        if len(table) > MAX_READINGS:
            raise _Unreadable(
                f"there are over {MAX_READINGS:,} readings, and at most {MAX_READINGS:,} can be "
                "used; average those that lie within one cell"
            )
    if not table:
        raise _Unreadable(f"there is no reading below the header in line {top}")
    if separator == " ":
        _refuse_shifts(whole, len(names), max(places.values()))
    return table


def _is_summary(cell: str) -> bool:
    return _SUMMARY.fullmatch(cell.casefold()) is not None or _SUBTOTAL.search(cell) is not None


def _refuse_sums(table: np.ndarray, line: int) -> None:
    """Whatever it is called, a last row that adds up every column is no reading."""
    above = table[:-1]
    adds_up = np.allclose(table[-1], above.sum(axis=0), rtol=1e-4, atol=0)
    if adds_up and (above != 0).sum(axis=0).min() > 1:
        raise _Unreadable(f"line {line} is the sum of those above it; remove that line")


def _refuse_shifts(rows: list[tuple[int, list[str]]], width: int, last: int) -> None:
    """Between spaces an empty cell leaves no trace, so only words at the end may be missing."""
    shortest = min(len(row) for _, row in rows)
    after = [cell for _, row in rows for cell in row[shortest:]]
    kinds = {tuple(map(_is_numeric, row[:shortest])) for _, row in rows}
    if shortest == width or (
        shortest > last and len(kinds) == 1 and not any(map(_is_numeric, after))
    ):
        return
    line = next(line for line, row in rows if len(row) == shortest)
    raise _Unreadable(
        f"line {line} has {shortest} cells, but the header has {width}, and spaces do not show "
        "which is empty; fill it, or separate the cells by commas or semicolons"
    )


def _is_numeric(cell: str) -> bool:
    return re.match(r"[-+.]*\d", _plain(cell)) is not None


def _holds_a_reading(cell: str, separator: str) -> bool:
    """A note may run over several lines, but none of them is a row of three numbers."""
    rows = (line.split(separator) for line in cell.split("\n")[1:])
    return any(sum(bool(re.match(r'[-+" .]*\d', text)) for text in row) >= 3 for row in rows)


def _are_units(cells: list[_Cell]) -> bool:
    return all(re.match(r"$|-$|[\[(]|1/|[^\W\d]|%", cell.text) for cell in cells)


def _plain(text: str) -> str:
    text = text.strip("'\u200b").translate(_PLAIN)  # dashes, and the wide signs of Asian keyboards
    # A space or an apostrophe before three digits can only separate thousands.
    return re.sub("(?<=\\d)[ '\u2019\xa0\u202f\u2009](?=\\d{3}(?!\\d))", "", text)


def _may_group(text: str, mark: str) -> bool:
    """Whether `mark` may separate thousands here."""
    other = ",.".replace(mark, "")
    return re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?", text) is not None


def _decimal_mark(cells: list[_Cell], separator: str) -> str:
    """From the numbers that can be read one way only."""
    shown: dict[str, _Cell] = {}
    doubtful: dict[str, _Cell] = {}
    for cell in cells:
        for mark in ",." if re.fullmatch(r"[-+\d.,]+([eEdD][-+]?\d+)?", cell.text) else "":
            if cell.text.count(mark) == 1 and cell.text.rfind(mark) == _last_mark(cell.text):
                (doubtful if _may_group(cell.text, mark) else shown).setdefault(mark, cell)
    if len(shown) == 2:
        comma, point = shown[","], shown["."]
        raise _Unreadable(
            f"line {comma.line} has a decimal comma in {comma.text!r}, and line {point.line} a "
            f"decimal point in {point.text!r}; use one of them throughout"
        )
    decimal = next(iter(shown), None)
    for mark, cell in doubtful.items():
        # Only where cells are separated by semicolons is a point likely to separate thousands.
        usual = mark == "." and separator != ";" and decimal is None
        if mark != decimal and not usual:
            raise _Unreadable(
                f"in line {cell.line}, the {_MARK_NAMES[mark]} in {cell.text!r} may mark decimals "
                "or thousands; save the numbers without a separator of thousands, or with "
                "another count of decimals than three"
            )
    return decimal or "."


def _last_mark(text: str) -> int:
    return max(text.rfind(","), text.rfind("."))


def _number(cell: _Cell, decimal: str) -> float:
    thousands = ",.".replace(decimal, "")
    text = cell.text.replace(thousands, "") if _may_group(cell.text, thousands) else cell.text
    if thousands not in text:
        text = text.replace(decimal, ".").lower().replace("d", "e")  # as Fortran writes it
        if _NUMBER.fullmatch(text) and math.isfinite(number := float(text)):
            return number
    found = f"is {cell.text!r:.60}, which is no finite number" if cell.text else "is empty"
    raise _Unreadable(f"in line {cell.line}, {cell.column} {found}; mend or remove that line")
