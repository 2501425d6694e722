"""Text as editors and shells save it: with a byte-order mark, in UTF-16, with any line ends."""

import codecs
import re

from ._parts import MeshError

_MARKS = {  # the longer marks first, since those of UTF-16 begin them
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(data: bytes) -> bytes:
    """Wide text as UTF-8, without a mark. Anything else, binary data included, is unchanged."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if re.match(rb"[^\0]\0[^\0]\0|\0[^\0]\0[^\0]", data) and not encoding:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding:
        data = data.decode(encoding).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def as_text(data: bytes) -> str:
    """Bytes of a legacy code page are kept apart, and do no harm in a comment."""
    text = as_utf8(data).decode(errors="surrogateescape")
    return re.sub(r"\r+\n|\r", "\n", text)


def as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def is_legacy(text: str) -> bool:
    """Whether text from `as_text` holds bytes that were not UTF-8."""
    return re.search("[\udc80-\udcff]", text) is not None


def require_whole_last_line(text: str) -> None:
    """For formats with no end mark, in which a number cut short is still a number."""
    last = text.rpartition("\n")[2]
    if re.fullmatch(r"[-+.,\deE\s]*[^\s]", last) and re.search(r"\d", last):
        raise MeshError(
            "it ends among numbers with no line break, so it seems cut off; export it again, "
            "or if it is whole, add a line break at its end"
        )
