"""The number that a program printed last, found by the user's pattern and read whole."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePath

from mlsus.checks import looks_void

# Fortran writes an exponent with E, D or Q, and one of three digits with no letter at all. Its
# older compilers leave a blank for the plus.
_NUMBER = re.compile(
    r"(?P<mantissa>[-+\u2212]?(?=\.?\d)\d*+(?P<point>\.)?+\d*+)"
    r"(?P<exponent>[EeDdQq][-+]?\d+|(?(point)(?:[EDQ] \d\d|[-+]\d{3})(?![\d.])|(?!)))?",
    re.ASCII,
)
# What stands in a number's place: asterisks where it overflows its field, and Microsoft's 1.#INF.
_MARK = r"\*{2,}|#{3,}|[-+]?\d\.#\w+|(?<![a-z])[-+]?(?:[qs]?nan[qs]?|inf(?:inity)?)\b(?:\(\w*\))?"
_TOKEN = rf"[ \t]*+(?P<token>(?P<mark>{_MARK})|(?P<number>{_NUMBER.pattern})|\S*)"
_EATS_THE_SIGN = re.compile(r"(?<!\[)(-|\[[-+\\]+\])\??(\\s[*?]| [*?])?\((?!\?)")
# An error of the solve is told from an error estimate by the lack of a number after the word.
ERRORS = r"""(?ix)
    ^[^\w\n]*+ (?!no\ |0\ ) (?:[\w.]++:?\ ){0,2} (?<!no\ )(?<!\b0\ ) (?:\w*error|fatal)
        (?: \ *[:!*]+\ *(?![-+.]?\d|none\b)[^\s:]
        | \ (?:in|at|while|termination)\b(?!.*[=:]\ *[-+.]?\d\S*\ *$) )
    | ^[^\w\n]*+ (?:error|[-+]?nan) [^\w\n]*$
    | ^Traceback\ \( | ^forrtl:\ severe | segmentation\ fault
    | \b(?:diverged|did\ not\ converge|failed\ to\ converge|aborted|aborting)\b
        (?!\W*(?:0|no|false)\b)
"""
_OF_THE_CALL = ("stdout.txt", "stderr.txt")
_AROUND = 200  # characters beside a report, in which a pattern may look
_TIMES_THE_LIMIT = 20.0  # from which 9999 is no result; a free choice


@dataclass(frozen=True)
class Printed:
    """Solvers print a report for each step. The last one counts, even if it holds no number."""

    key: str  # of the case, for messages
    file: PurePath
    pattern: re.Pattern[str]
    errors: re.Pattern[str] | None
    usual_size: float | None = None  # by which to know a row of nines for a mark

    def __call__(self, folder: Path) -> float:
        text = _read(folder / self.file)
        found = [match for match in self.pattern.finditer(text) if match[1] is not None]
        if not found:
            raise ValueError(f"nothing in {self.file} matches {self.key}.pattern")
        value = self._whole_number(last := found[-1])
        if (later := self._later_report(last)) is not None:
            raise ValueError(f"the last report in {self.file}, {later!r:.100}, does not match")
        others = [_read(folder / name) for name in _OF_THE_CALL if PurePath(name) != self.file]
        for said in [text[last.end() :].partition("\n")[2], *others] if self.errors else ():
            if self.errors and (error := self.errors.search(said)):
                raise ValueError(
                    f"the program reported {_line_at(said, error.end() - 1)!r:.100}; if that does "
                    f"not spoil its result, set {self.key}.errors"
                )
        size = self.usual_size
        if size is not None and _TIMES_THE_LIMIT * size < value < 1e19 and looks_void(value):
            raise ValueError(f"{value:g} is a mark for no value; if not, set command.no_value = []")
        return value

    def _whole_number(self, match: re.Match[str]) -> float:
        text, taken = match.string, match[1].strip()
        start = match.start(1) + match[1].index(taken)
        end, line = start + len(taken), text.rfind("\n", 0, start) + 1
        around = _NUMBER.finditer(text, max(line, start - _AROUND), end + _AROUND)
        whole = next((own for own in around if own.start() <= start and end <= own.end()), None)
        # Fixed columns may run together, and then only the pattern knows where a number ends.
        if whole and not re.match(r"\.\d", text[whole.end() : whole.end() + 2]):
            is_signed = whole[0][0] in "-+\u2212" and whole.start() < start
            follows_a_word = text[whole.start() - 1 : whole.start()].isalpha()
            drops_sign = follows_a_word or _EATS_THE_SIGN.search(self.pattern.pattern)
            start, end = whole.start() + bool(is_signed and drops_sign), whole.end()
        number = _NUMBER.fullmatch(text, start, end)
        if number is None or text.startswith("#", end):
            raise ValueError(f"the last report, {_line_at(text, start)!r:.100}, holds no number")
        has_comma = match.end() <= end and re.match(r",\d", text[end : end + 2])
        has_comma = has_comma or (
            match.start() >= start and re.match(r"\d,", text[start - 2 : start])
        )
        if has_comma and not re.search(r"\..*,.*\.|,.*,.*,", _line_at(text, start)):
            raise ValueError(
                f"a comma may cut the number in {_line_at(text, start)!r:.100} short; have it "
                "printed with a decimal point, or put a comma that separates into the pattern"
            )
        exponent = (number["exponent"] or "0").lstrip("EeDdQq ")
        value = float(f"{number['mantissa']}e{exponent}".replace("\u2212", "-"))
        if abs(value) == float("inf"):
            raise ValueError(f"{number[0]} is too large for a number")
        return value

    def _later_report(self, last: re.Match[str]) -> str | None:
        """A later line that the pattern would match, had it the last number in some place."""
        text, start = last.string, last.start(1)
        before = text[max(text.rfind("\n", 0, start) + 1, start - _AROUND) : start]
        label, gap = (before.split() or [""])[-1], before[len(before.rstrip()) :]
        is_label = re.search(r"[^\W\d]|[=:]", label) and not _NUMBER.fullmatch(label)
        lead = re.sub(r"\d+", r"\\d+", re.escape(label)) if is_label else rf"(?={_MARK})"
        reach = len(last[0]) + _AROUND
        for own in re.compile(lead + _TOKEN, re.IGNORECASE).finditer(text, last.end()):
            is_a_rule = not is_label and not _line_at(text, own.start("token")).strip("*# ")
            is_prose = not (own["mark"] or own["number"] or label.endswith(("=", ":")))
            if (is_a_rule and len(own["token"]) > len(last[1]) + 8) or is_prose:
                continue
            head = text[max(own.start() - reach, last.end()) : own.start("token")]
            for spaced in dict.fromkeys([head, head.rstrip(" \t") + gap]):
                mended = spaced + last[1] + text[own.end() : own.end() + reach]
                if any(m.start(1) == len(spaced) for m in self.pattern.finditer(mended)):
                    return _line_at(text, own.start("token"))
        return None


def _read(path: Path) -> str:
    return path.read_text("utf-8", errors="replace")


def _line_at(text: str, place: int) -> str:
    end = text.find("\n", place)
    return text[text.rfind("\n", 0, place) + 1 : None if end < 0 else end].strip()
