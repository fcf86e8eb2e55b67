"""The photons' columns in format 2, and the Parquet footer that describes them.

The footer of an eclipse is over a megabyte, which is more than a cone's photons. So a reader makes
one for just the row groups that it has fetched, from the sizes in the manifest. Field numbers are
those of the Parquet specification's parquet.thrift, in Thrift's compact protocol.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from .. import __version__
from .._support.arrays import Array


class Field(NamedTuple):
    """A column, stored as whole numbers of its last decimal place."""

    dtype: str  # as a query gives it
    places: int = 0
    optional: bool = False  # null where a list lacked it

    @property
    def scale(self) -> float:
        return float(10**self.places)


# xi and eta are in tenths of an arcsecond, and x and y in microns.
FIELDS = {
    "time": Field("f8", 6),
    "ra": Field("f8", 6),
    "dec": Field("f8", 6),
    "xi": Field("f4", 1, optional=True),
    "eta": Field("f4", 1, optional=True),
    "x": Field("f4", 1, optional=True),
    "y": Field("f4", 1, optional=True),
    "flag": Field("u1"),
    "q": Field("u1"),
    "ya": Field("u1", optional=True),
}

MOST_ROWS = 8192  # in a row group
MAGIC = b"PAR1"
_I32, _I64, _TEXT, _LIST, _STRUCT = 5, 6, 8, 9, 12  # Thrift's types
_INT32, _INT64, _DECIMAL, _UINT_8 = 1, 2, 5, 11  # Parquet's
RLE, DELTA_BINARY_PACKED = 3, 5
_BOUNDED = ("ra", "dec")  # with statistics, by which other programs pass over row groups


def _varint(number: int) -> bytes:
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
    return bytes(out)


@lru_cache(1 << 15)  # the same few thousand page sizes recur
def _number(number: int) -> bytes:
    """One that is not negative."""
    return _varint(number << 1)


def _text(data: bytes) -> bytes:
    return _varint(len(data)) + data


def _list(kind: int, items: Sequence[bytes]) -> bytes:
    count = len(items)
    head = bytes([count << 4 | kind]) if count < 15 else bytes([0xF0 | kind]) + _varint(count)
    return head + b"".join(items)


def _struct(*fields: tuple[int, int, bytes]) -> bytes:
    """Of fields given in order as their number, type and bytes."""
    out, last = [], 0
    for number, kind, data in fields:
        out += [bytes([(number - last) << 4 | kind]), data]
        last = number
    return b"".join(out) + b"\0"


def _physical(name: str) -> bytes:
    return _number(_INT64 if name == "time" else _INT32)


def _element(name: str, decimals: bool) -> bytes:
    field = FIELDS[name]
    meaning = [] if field.places else [(6, _I32, _number(_UINT_8))]
    if field.places and decimals:
        numbers = _DECIMAL, field.places, 18 if name == "time" else 9
        meaning = [(6 + k, _I32, _number(number)) for k, number in enumerate(numbers)]
    return _struct(
        (1, _I32, _physical(name)),
        (3, _I32, _number(field.optional)),
        (4, _TEXT, _text(name.encode())),
        *meaning,
    )


def _chunk_template(name: str, bounded: bool) -> bytes:
    """A column chunk, with gaps for its rows, its size twice, its start and any bounds."""
    gap = b"%b"
    bounds = _struct((5, _TEXT, b"\x04" + gap), (6, _TEXT, b"\x04" + gap))
    about = _struct(
        (1, _I32, _physical(name)),
        (2, _LIST, _list(_I32, [_number(RLE), _number(DELTA_BINARY_PACKED)])),
        (3, _LIST, _list(_TEXT, [_text(name.encode())])),
        (4, _I32, _number(0)),  # not compressed
        *((number, _I64, gap) for number in (5, 6, 7, 9)),
        *[(12, _STRUCT, bounds)] * bounded,
    )
    # The list of two encodings starts with the byte that is also a per cent sign.
    return _struct((2, _I64, _number(0)), (3, _STRUCT, about)).replace(b"%\x06", b"%%\x06")


def footer(rows: Array, sizes: Array, bounds: Array | None = None) -> bytes:
    """The end of a file of row groups, given the size of each one's columns.

    With their west, east, south and north ``bounds``, it is the stored file's. Without, decimals
    are described as the whole numbers that they are kept as, which pyarrow reads faster.
    """
    stored = bounds is not None
    templates = [_chunk_template(name, stored and name in _BOUNDED) for name in FIELDS]
    groups, start = [], len(MAGIC)
    for k, (count, columns) in enumerate(zip(rows.tolist(), sizes.tolist(), strict=True)):
        chunks, length = [], _number(count)
        limits = {}
        if bounds is not None:
            west, east, south, north = (struct.pack("<i", edge) for edge in bounds[k].tolist())
            limits = {"ra": (east, west), "dec": (north, south)}
        for name, template, size in zip(FIELDS, templates, columns, strict=True):
            extent = _number(size)
            chunks.append(
                template % (length, extent, extent, _number(start), *limits.get(name, ()))
            )
            start += size
        groups.append(
            _struct(
                (1, _LIST, _list(_STRUCT, chunks)),
                (2, _I64, _number(sum(columns))),
                (3, _I64, length),
            )
        )
    root = _struct((4, _TEXT, _text(b"schema")), (5, _I32, _number(len(FIELDS))))
    usual_order = _struct((1, _STRUCT, _struct()))
    body = _struct(
        (1, _I32, _number(2)),
        (2, _LIST, _list(_STRUCT, [root, *(_element(name, stored) for name in FIELDS)])),
        (3, _I64, _number(int(rows.sum()))),
        (4, _LIST, _list(_STRUCT, groups)),
        (6, _TEXT, _text(f"gphoton_ap version {__version__}".encode())),
        (7, _LIST, _list(_STRUCT, [usual_order] * len(FIELDS))),
    )
    return body + struct.pack("<I", len(body)) + MAGIC
