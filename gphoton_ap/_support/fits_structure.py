"""The headers and extent of a FITS file, read without astropy's warnings.

astropy tells of a damaged file by warning, which can be caught only by changing the filters of
the whole process. No thread may do that.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from .errors import DamagedFileError

FITS_RECORD = 2880  # bytes
_CARD = 80
_MOST_HEADER_RECORDS = 1000
_END_CARD = re.compile(rb"(?:.{80})*?END[ \0]{5}", re.DOTALL)
_DAMAGE: Any = (EOFError, igzip.BadGzipFile, isal_zlib.error)


@contextmanager
def open_stream(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, inflated if need be, with damage reported as ValueError."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            if zipped:
                with igzip.IGzipFile(fileobj=file) as inflated:
                    yield cast(IO[bytes], inflated)
            else:
                yield file
        except _DAMAGE as error:
            raise DamagedFileError(
                f"{path} is damaged or cut short ({error}); fetch it again"
            ) from error


def read_header(stream: IO[bytes], path: Path, kind: str) -> dict[str, Any]:
    """The keywords of the header that the stream has reached."""
    text = stream.read(FITS_RECORD)
    if not text.startswith((b"SIMPLE  =", b"XTENSION=")):
        fault = "is not FITS" if stream.tell() == len(text) else "has no table"
        raise DamagedFileError(f"{path} is not {kind} file, or is cut short: it {fault}")
    return _finish_header(stream, text)


def _finish_header(stream: IO[bytes], text: bytes) -> dict[str, Any]:
    from astropy.io import fits

    while not _END_CARD.match(text[-FITS_RECORD:]) or len(text) % FITS_RECORD:
        more = stream.read(FITS_RECORD)
        if not more or len(text) > _MOST_HEADER_RECORDS * FITS_RECORD:
            raise EOFError("a header has no end")
        text += more
    keywords, cards = {}, text.decode("ascii", "replace")
    for image in (cards[start : start + _CARD] for start in range(0, len(cards), _CARD)):
        if image.find("= ") in range(1, 9):  # astropy warns of any other kind of card
            try:
                card = fits.Card.fromstring(image)
                keywords[card.keyword] = card.value
            except fits.VerifyError:
                continue
    return keywords


def check_whole(path: Path) -> None:
    """Raise ValueError unless a file, plain or gzipped, has all that its headers promise."""
    with open_stream(path) as stream:
        text = stream.read(FITS_RECORD)
        if not text.startswith(b"SIMPLE"):
            raise DamagedFileError(f"{path} is damaged or cut short: it is not FITS")
        while text.strip(b"\0"):
            if not text.startswith((b"SIMPLE", b"XTENSION")):
                raise EOFError("what follows its data is not a header")
            if size := _data_size(_finish_header(stream, text)):
                stream.seek(stream.tell() + size + -size % FITS_RECORD - 1)
                if not stream.read(1):
                    raise EOFError("its data are truncated")
            text = stream.read(FITS_RECORD)


def _data_size(header: dict[str, Any]) -> int:
    try:
        axes = [int(header[f"NAXIS{k + 1}"]) for k in range(header["NAXIS"])]
        values = math.prod(axes[bool(header.get("GROUPS")) :]) if axes else 0
        size = int(header.get("GCOUNT", 1)) * (int(header.get("PCOUNT", 0)) + values)
        size *= abs(int(header["BITPIX"])) // 8
    except (KeyError, TypeError, ValueError):
        size = -1
    if not 0 <= size < 1 << 43:  # file systems refuse to seek much further
        raise EOFError("a header does not state the size of its data")
    return size
