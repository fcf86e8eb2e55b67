"""Decoding users' text files, however they were saved."""

import codecs
from pathlib import Path

from .errors import DamagedFileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes mark or imply; UTF-8 if they do neither."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if odd and odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    if odd and even.count(0) > 0.8 * len(even) and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes, source: object, partial: bool = False) -> str:
    """Text with plain newlines. Bytes that are not UTF-8 are read as Windows-1252.

    ``partial`` data is the start of a file, and may end in the middle of a character.
    """
    encoding = detect_encoding(data[:200])
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=not partial)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise DamagedFileError(
                f"{source} is damaged: it is not valid {encoding} text"
            ) from error
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{source} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(path.read_bytes(), path)


def is_legacy_text(data: bytes) -> bool:
    """Whether `decode` has to guess at a code page."""
    is_utf8 = data.decode(errors="replace").encode() == data
    return not is_utf8 and detect_encoding(data[:200]).startswith("utf-8")
