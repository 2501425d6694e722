"""The syntax: a file as cards, each a keyword line with the data lines below it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._parts import MAX_BYTES, MeshError
from .._stream import LOT_BYTES, parsed
from .._text import as_text

MAX_INCLUDES, _DEEPEST = 10_000, 20  # free choices; Abaqus itself goes five deep
_PARAMETERS = {  # of the keywords that are read, without their blanks
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE COMBINE CROP INTERNAL TRIM PROPERTY FILLETRADIUS REGIONTYPE DEFINITION "
    "MAXRATIO NOOFFSET NOTHICK SCALETHICK",
    "SYSTEM": "",
    "INCLUDE": "INPUT",
    "PART": "NAME",
    "INSTANCE": "NAME PART",
    "ASSEMBLY": "NAME",
    **dict.fromkeys(["ENDPART", "ENDINSTANCE", "ENDASSEMBLY"], ""),
}
_GEOMETRY = {  # these make, move or remove a part of the mesh
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("SYMMETRICMODELGENERATION", "MODELCHANGE", "NODALTHICKNESS", "PARTICLEGENERATOR"),
}
_KEYWORDS = [*_PARAMETERS, *sorted(_GEOMETRY)]
_STARRED = re.compile(r"\n[ \t]*+\*(.*+)")
_COMMENT = re.compile(r"\n[ \t]*+\*\*.*+")
_NEXT_LINE = re.compile(r"\s*\n[ \t]*+([A-Za-z].*+)")
_FIELD = re.compile(r'((?:[^,"]++|"[^"]*+"?)*+)(?:,|$)')
_REAL = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:[ED]([-+]?\d++)|([-+]\d++))?", re.I | re.A)


@dataclass(frozen=True)
class Card:
    keyword: str  # in full, in capitals and without blanks
    options: dict[str, str]
    line: str
    data: str = ""

    @property
    def is_shortened(self) -> bool:
        words = {squeezed(word.partition("=")[0]) for word in fields(self.line)}
        return not {self.keyword, *self.options} <= words

    def rows(self) -> list[list[str]]:
        return [fields(line) for line in self.data.split("\n") if line.strip()]

    def reals(self, row: list[str], count: int) -> np.ndarray:
        """A field that is blank or absent is zero."""
        return np.array([self.real(word) for word in (row + [""] * count)[:count]])

    def real(self, word: str) -> float:
        if (found := _REAL.fullmatch(word or "0")) is None:
            raise self.no_number(word)
        return float(f"{found[1]}e{found[2] or found[3] or 0}")  # Fortran may leave out the E

    def integer(self, word: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", word):
            raise self.no_number(word)
        return int(word)

    def integers(self) -> np.ndarray | None:
        """All the data, unless there is more in them than whole numbers."""
        if re.search(r"[^0-9,\s]", self.data, re.A):
            return None
        lots = (lines.replace(b",", b" ") for lines in in_lots(self.data))
        return np.concatenate([parsed(lines, "i8", self.line) for lines in lots])

    def name(self, parameter: str) -> str:
        if not self.options.get(parameter):
            raise self.fault(f"it lacks {parameter}=")
        return self.options[parameter]

    def choice(self, parameter: str, *values: str) -> str:
        """The first is the default."""
        word = self.options.get(parameter, values[0])
        if (value := spelled_out(squeezed(word), values)) is None:
            raise self.fault(f"{parameter}={word} is not supported")
        return value

    def no_number(self, word: str) -> MeshError:
        if word.startswith("<"):
            return self.fault(
                f"parameters such as {word:.40} are not supported; put in their values"
            )
        return self.fault(f"{word!r:.40} stands where a number belongs")

    def fault(self, cause: str) -> MeshError:
        return MeshError(f"at {'*' + self.line!r:.100}, {cause}")


def in_lots(data: str) -> Iterator[bytes]:
    """Whole lines, few enough for their copies to stay in the cache."""
    start = 0
    while (end := data.find("\n", start + LOT_BYTES)) >= 0:
        yield data[start:end].encode()
        start = end
    yield data[start:].encode()


def squeezed(word: str) -> str:
    """Abaqus ignores blanks and case."""
    return "".join(word.split()).upper()


def spelled_out(word: str, known: Iterable[str]) -> str | None:
    """Any start of a word will do that no other shares."""
    starts = [whole for whole in known if whole.startswith(word)]
    return word if word in starts else starts[0] if len(starts) == 1 and word else None


def fields(line: str) -> list[str]:
    words = _FIELD.findall(line) if '"' in line else line.split(",")
    words = [word.strip() for word in words]
    while words and not words[-1]:
        words.pop()
    return words


class Source:
    """A file and those that it includes."""

    def __init__(self, path: Path) -> None:
        self._folder, self._files, self._bytes = path.parent, 0, 0
        self.ends_within_line = self.ends_with_comment = False
        self.cards: list[Card] = []
        data: list[list[str]] = []
        for piece in self._pieces(path, 0):
            if isinstance(piece, Card):
                self.cards.append(piece)
                data.append([])
            elif data:
                data[-1].append(piece)
        self.cards = [
            replace(c, data="".join(own)) for c, own in zip(self.cards, data, strict=True)
        ]

    def _pieces(self, path: Path, depth: int) -> Iterator[Card | str]:
        text = "\n" + self._text(path, depth)
        last = text.rstrip().rpartition("\n")[2]
        self.ends_with_comment = last.lstrip().startswith("**")
        self.ends_within_line = text.endswith(last) and not self.ends_with_comment
        within, text, position = self.ends_within_line, _COMMENT.sub("", text), 0
        while found := _STARRED.search(text, position):
            yield text[position : found.start()]
            line, position = _whole_line(text, found)
            card = _card(line, at_the_end=within and position == len(text))
            if card.keyword != "INCLUDE":
                yield card
            if card.keyword == "INCLUDE" or "INPUT" in card.options:
                ending = self.ends_within_line, self.ends_with_comment
                yield from self._pieces(self._find(card, path), depth + 1)
                if text[position : position + 200].strip():
                    self.ends_within_line, self.ends_with_comment = ending
        yield text[position:]

    def _text(self, path: Path, depth: int) -> str:
        self._files, self._bytes = self._files + 1, self._bytes + path.stat().st_size
        if depth > _DEEPEST:
            raise MeshError(f"{path.name} includes itself")
        if self._files > MAX_INCLUDES or self._bytes > MAX_BYTES:
            raise MeshError(
                f"it includes over {MAX_INCLUDES:,} files or {MAX_BYTES / 1e9:g} GB, the limit; "
                "write the mesh to one file"
            )
        try:
            return as_text(path.read_bytes()).removesuffix("\x1a")
        except UnicodeError:
            raise MeshError(f"{path.name} is not whole text; save it as UTF-8") from None

    def _find(self, card: Card, within: Path) -> Path:
        name = card.name("INPUT").replace("\\", "/")
        for path in (folder / name for folder in (within.parent, self._folder)):
            try:
                if path.is_file():
                    return path
            except (OSError, ValueError):  # no possible name
                continue
        raise MeshError(f"a file that it refers to is missing: {name:.200}")


def _whole_line(text: str, found: re.Match[str]) -> tuple[str, int]:
    """After a last comma the keyword line goes on, though many files have a stray one."""
    lines, end = [found[1].strip()], found.end()
    keyword = spelled_out(squeezed(lines[0].partition(",")[0]), _KEYWORDS)
    while lines[-1].endswith(",") and (more := _NEXT_LINE.match(text, end)):
        first = squeezed(more[1].partition(",")[0])
        is_flag = spelled_out(first, ["GENERATE", "INTERNAL", "UNSORTED", "CROP"])
        if "=" not in more[1] and not (keyword in _PARAMETERS and is_flag):
            break
        lines.append(more[1].strip())
        end = more.end()
    return " ".join(lines), end


def _card(line: str, at_the_end: bool) -> Card:
    word, *settings = fields(line) or [""]
    word = squeezed(word)
    pairs = [
        (squeezed(key), value.strip(' \t"'))
        for key, _, value in (s.partition("=") for s in settings)
    ]
    card = Card(spelled_out(word, _KEYWORDS) or word, {}, line)
    if card.keyword not in _KEYWORDS and any(known.startswith(word) for known in _KEYWORDS):
        if at_the_end:
            raise MeshError(f"it is cut off at {'*' + line!r:.100}; export it again")
        if word:
            raise card.fault("the keyword is too short to tell which is meant; spell it out")
    if card.keyword in _GEOMETRY and not any(squeezed(v).startswith("CONTACT") for _, v in pairs):
        raise card.fault(
            "the keyword makes, moves or removes a part of the mesh, which is not supported; "
            "write the file without it, with every node and element listed"
        )
    if card.keyword not in _PARAMETERS:
        return Card(word, {key: value for key, value in pairs if key == "ELSET"}, line)
    for key, value in (pair for pair in pairs if pair[0]):
        if (parameter := spelled_out(key, _PARAMETERS[card.keyword].split())) is None:
            raise card.fault(f"the parameter {key:.40} is not supported; write the file without it")
        card.options[parameter] = value
    return card
