"""Reading a raw6 file a block at a time, whether or not it is gzipped."""

import re
from collections.abc import Generator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from isal import igzip

from .._instrument.electronics import RAW6_BANDS
from .._support.arrays import Array
from .._support.files import PathLike, check_readable
from .._support.fits_structure import open_stream, read_header
from .supported import refuse_unless_imaging

_WIDEST_ROW = 256  # bytes; the mission's rows have 15
_BYTE_COLUMNS = ("phb1", "phb2", "phb3", "phb4", "phb5")
_NUMBER_FORMS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_BITS = {"X": 1, "L": 8, "A": 8, "B": 8, "I": 16, "J": 32, "E": 32, "M": 128, "Q": 128}
_BITS |= dict.fromkeys("KDCP", 64)


class _Column(NamedTuple):
    offset: int
    dtype: np.dtype[Any]
    scale: float
    zero: float

    def values(self, rows: Array) -> Array:
        stored = rows[:, self.offset : self.offset + self.dtype.itemsize].view(self.dtype)[:, 0]
        if (self.scale, self.zero) == (1, 0):
            return stored
        return np.asarray(stored.astype(float) * self.scale + self.zero)


class Packets(NamedTuple):
    """A block of events as the spacecraft sent them."""

    t: Array  # as stored; perhaps big-endian, perhaps not finite
    octets: Array  # [which of the five bytes, event]


NO_PACKETS = Packets(np.empty(0), np.empty((5, 0), np.uint8))


class Raw6:
    """A raw6 file's headers, and its events on request."""

    def __init__(self, path: PathLike) -> None:
        self.path = check_readable(path)
        with open_stream(self.path) as stream:
            primary = read_header(stream, self.path, "a raw6")
            number, band = primary.get("ECLIPSE"), primary.get("BAND")
            if band not in RAW6_BANDS or primary.get("NAXIS"):
                raise self._wrong_kind(f"its BAND keyword is {band!r}, not 1 (NUV) or 2 (FUV)")
            if not isinstance(number, int) or not 0 < number < 100_000:
                raise self._wrong_kind(f"its ECLIPSE keyword is {number!r}, not a number")
            refuse_unless_imaging(self.path, primary.get("OW"))
            table = read_header(stream, self.path, "a raw6")
            self._start, self.zipped = stream.tell(), isinstance(stream, igzip.IGzipFile)
        self.number, self.band_name = number, RAW6_BANDS[band]
        self.simulated = bool(primary.get("SIMULATE"))
        try:
            self.length, self._width = int(table["NAXIS2"]), int(table["NAXIS1"])
            self._columns, width = _layout(table)
        except (KeyError, ValueError, TypeError) as error:
            raise self._wrong_kind("its first extension is not a binary table") from error
        if missing := [name for name in ("t", *_BYTE_COLUMNS) if name not in self._columns]:
            raise self._wrong_kind(f"its table has no numeric column {missing[0]!r}")
        if self.length < 0 or width != self._width or width > _WIDEST_ROW:
            raise self._wrong_kind(f"it states {self.length} rows of {self._width} bytes")

    def _wrong_kind(self, reason: str) -> ValueError:
        return ValueError(
            f"{self.path} is not a raw6 file: {reason}; give one named like e23456-nd-raw6.fits.gz"
        )

    def blocks(self, size: int) -> Generator[Packets, None, None]:
        """The events in file order. The checksum of a gzipped file is tested at the end."""
        with open_stream(self.path) as stream:
            stream.read(self._start)
            for start in range(0, self.length, size):
                rows = np.empty((min(size, self.length - start), self._width), np.uint8)
                filled = stream.readinto(rows.reshape(-1).data)  # type: ignore[attr-defined]
                if filled < rows.size:
                    found = start + filled // self._width
                    raise EOFError(f"it has {found:,} of its {self.length:,} events")
                yield self._packets(rows)
            while stream.read(1 << 20):
                pass

    def _packets(self, rows: Array) -> Packets:
        octets = np.empty((len(_BYTE_COLUMNS), len(rows)), np.uint8)
        for k, name in enumerate(_BYTE_COLUMNS):
            values = self._columns[name].values(rows)
            with np.errstate(invalid="ignore"):
                octets[k] = values if values.dtype == np.uint8 else values.astype(np.int64)
        return Packets(self._columns["t"].values(rows), octets)


def check_raw6(path: Path, eclipse: int, band_name: str) -> None:
    """Raise ValueError unless the file is whole, and is that eclipse's in that band."""
    file = Raw6(path)
    if (file.number, file.band_name) != (eclipse, band_name):
        raise ValueError(f"the {file.band_name} file of eclipse {file.number}")
    for _ in file.blocks(1 << 18):
        pass


def _layout(header: dict[str, Any]) -> tuple[dict[str, _Column], int]:
    """The columns that hold one number a row, by lower-case name, and the width of a row."""
    columns, offset = {}, 0
    for k in range(1, int(header["TFIELDS"]) + 1):
        form = re.match(r"\s*(\d*)([A-Z])", header[f"TFORM{k}"])
        if form is None:
            raise ValueError(header[f"TFORM{k}"])
        repeat, letter = int(form[1] or 1), form[2]
        if repeat == 1 and letter in _NUMBER_FORMS:
            columns[str(header.get(f"TTYPE{k}")).strip().lower()] = _Column(
                offset,
                np.dtype(_NUMBER_FORMS[letter]),
                float(header.get(f"TSCAL{k}", 1)),
                float(header.get(f"TZERO{k}", 0)),
            )
        offset += (repeat * _BITS[letter] + 7) // 8
    return columns, offset
