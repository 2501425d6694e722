"""Text as editors and shells save it: with a byte-order mark, in UTF-16, with any line ends."""

import codecs
import re

import numpy as np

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
    return with_line_feeds(as_utf8(data)).decode(errors="surrogateescape")


def with_line_feeds(data: bytes) -> bytes:
    """Two carriage returns before a line feed are what a second conversion leaves."""
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def is_legacy(text: str) -> bool:
    """Whether text from `as_text` holds bytes that were not UTF-8."""
    return re.search("[\udc80-\udcff]", text) is not None


def doubt_of_last_number(data: bytes, values: np.ndarray) -> list[str]:
    """For formats with no end mark, in which a number cut short may be another of the `values`."""
    if last := re.search(rb"(?<![\d.])(\d{1,15})\Z", data[-40:]):
        for shift in (10, 100, 1000):
            if int(last[1]) and (values // shift == int(last[1])).any():
                return [
                    f"it ends with no line break, so its last number, {int(last[1])}, may have "
                    "lost digits; if it is whole, add a line break at its end"
                ]
    return []
