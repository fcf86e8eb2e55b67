"""Parquet's DELTA_BINARY_PACKED pages, written and read in compiled code.

pyarrow takes longer to write them than the pipeline takes to make the photons, and does it in one
thread. Queries read them with pyarrow; surveys, which read whole eclipses, do it here.

Compiled code does not check indices. Only pages that have passed their checksum are read, and
every buffer has `SLACK` bytes to spare, since bits move a word at a time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from .._support.arrays import Array
from .schema import DELTA_BINARY_PACKED, MOST_ROWS, RLE

SLACK = 16
NULL = -(1 << 62)  # stands for a value that is not known
_BLOCK, _MINIBLOCKS = 256, 4
_MINI = _BLOCK // _MINIBLOCKS
_INTEGER, _STRUCT = 0x15, 0x2C  # Thrift: the next field is a number; the one after next a struct

step = register_jitable(_nrt=False, error_model="numpy")
helper = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
instruction: Any = intrinsic
_signed: Any = np.int64
_u: Any = np.uint64  # indices of this type are not tested for being negative


def _word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), ir.IntType(64).as_pointer())


@instruction
def _load(_: Any, data: Any, at: Any) -> Any:
    """The eight bytes from any place."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_word_at(context, builder, signature, arguments), align=1)

    return types.int64(data, types.int64), build


@instruction
def _store(_: Any, data: Any, at: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _word_at(context, builder, signature, arguments), align=1)

    return types.void(data, types.int64, types.int64), build


@instruction
def _bit_length(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], ir.Constant(ir.IntType(1), 0))
        return builder.sub(ir.Constant(ir.IntType(64), 64), zeros)

    return types.int64(types.int64), build


@helper
def _put(out: Array, at: int, number: int) -> int:
    while number > 127:
        out[at] = number & 127 | 128
        at, number = at + 1, number >> 7
    out[at] = number
    return at + 1


@helper
def _put_signed(out: Array, at: int, number: int) -> int:
    return _put(out, at, (number << 1) ^ (number >> 63))


@helper
def _get(data: Array, at: int) -> tuple[int, int]:
    number, shift = 0, 0
    while data[at] > 127:
        number |= _signed(data[at] & 127) << shift
        at, shift = at + 1, shift + 7
    return number | _signed(data[at]) << shift, at + 1


@helper
def _get_signed(data: Array, at: int) -> tuple[int, int]:
    number, at = _get(data, at)
    return (number >> 1) ^ -(number & 1), at


@helper
def _put_bits(values: Array, first: int, width: int, together: int, out: Array, at: int) -> None:
    """One miniblock. Joining values ``together`` first shortens the chain of steps that wait."""
    word, used = 0, 0
    for k in range(first, first + _MINI, together):
        joined = values[_u(k)]
        for j in range(1, together):
            joined |= values[_u(k + j)] << (j * width)
        word, used = word | joined << used, used + together * width
        _store(out, at, word)
        at, word, used = at + (used >> 3), word >> (used & 56), used & 7


@step
def _put_values(values: Array, count: int, deltas: Array, out: Array, at: int) -> int:
    at = _put(out, _put(out, _put(out, at, _BLOCK), _MINIBLOCKS), count)
    at = _put_signed(out, at, values[0] if count else 0)
    for start in range(1, count, _BLOCK):
        size, least = min(_BLOCK, count - start), -NULL
        for k in range(size):
            deltas[k] = values[_u(start + k)] - values[_u(start + k - 1)]
            least = min(least, deltas[k])
        for k in range(_BLOCK):
            deltas[k] = deltas[k] - least if k < size else 0
        widths = _put_signed(out, at, least)
        at = widths + _MINIBLOCKS
        for mini in range(_MINIBLOCKS):
            first, bits = mini * _MINI, 0
            for k in range(_MINI):
                bits |= deltas[_u(first + k)]
            out[widths + mini] = width = _bit_length(bits)
            if width > 28:
                _put_bits(deltas, first, width, 1, out, at)
            elif width > 14:
                _put_bits(deltas, first, width, 2, out, at)
            elif width:
                _put_bits(deltas, first, width, 4, out, at)
            at += width * (_MINI // 8)
    return at


@step
def _put_levels(values: Array, out: Array) -> tuple[int, int]:
    """Note which values are known, and move those to the front; their number, and the bytes."""
    count, known = len(values), 0
    for k in range(count):
        known += values[k] != NULL
    if known in (0, count):
        at = _put(out, _put(out, 4, count << 1), int(known > 0))
    else:
        start, known = _put(out, 4, (count + 7) // 8 << 1 | 1), 0
        at = start + (count + 7) // 8
        for k in range(start, at):
            out[k] = 0
        for k in range(count):
            if values[k] != NULL:
                out[start + k // 8] |= 1 << k % 8
                values[known] = values[k]
                known += 1
    for k in range(4):
        out[k] = (at - 4) >> 8 * k & 255
    return known, at


@register_jitable
def page_room(count: int) -> int:
    """Bytes that suffice for a page of values that differ by under 2 ** 55."""
    return 8 * (count + _BLOCK) + SLACK


@register_jitable
def write_page(values: Array, optional: bool, body: Array, out: Array, at: int) -> int:
    """Add a page of 64-bit values, which are flagged, and return where it ends."""
    known, size = _put_levels(values, body) if optional else (len(values), 0)
    size = _put_values(values, known, np.empty(_BLOCK, np.int64), body, size)
    # The header: a page of data, its size twice, its rows, and how values and levels are encoded.
    for k, number in enumerate((0, size, size, len(values), DELTA_BINARY_PACKED, RLE, RLE)):
        if k == 3:
            at = _put(out, at, _STRUCT)
        at = _put_signed(out, _put(out, at, _INTEGER), number)
    at = _put(out, _put(out, at, 0), 0)
    for k in range(size):
        out[_u(at + k)] = body[k]
    return at + size


@step
def _get_values(data: Array, at: int, values: Array) -> int:
    """Fill ``values``, which has room for a block more than there are, and return their number."""
    count, at = _get(data, _get(data, _get(data, at)[1])[1])
    value, at = _get_signed(data, at)
    values[0] = value
    for start in range(1, count, _BLOCK):
        least, widths = _get_signed(data, at)
        at = widths + _MINIBLOCKS
        for mini in range(_MINIBLOCKS):
            width, first = _signed(data[widths + mini]), start + mini * _MINI
            mask = (1 << width) - 1
            if width <= 14:
                for k in range(0, _MINI, 4):
                    word = _load(data, at + (k * width >> 3)) >> (k * width & 7)
                    for j in range(4):
                        value += least + (word & mask)
                        values[_u(first + k + j)], word = value, word >> width
            else:
                for k in range(_MINI):
                    value += least + (_load(data, at + (k * width >> 3)) >> (k * width & 7) & mask)
                    values[_u(first + k)] = value
            at += width * (_MINI // 8)
    return count


def read_pages(
    data: Array, starts: Array, rows: Array, optional: bool, scale: float, out: Array
) -> None:
    """Fill ``out`` with one column's pages, over ``scale``; NaN stands for null."""
    values, filled = np.empty(MOST_ROWS + _BLOCK, np.int64), 0
    for page in range(len(starts)):
        at, count = starts[page], rows[page]
        for k in range(7):
            at = _get(data, at + 1 + (k == 3))[1]
        at += 2
        levels = _get(data, at + 4)[1]
        if optional:
            at += 4 + (_load(data, at) & 0xFFFFFFFF)
        known, part = _get_values(data, at, values), out[filled : filled + count]
        if known == count:
            for k in range(count):
                part[k] = values[k] / scale
        else:
            taken = 0
            for k in range(count):
                is_known = known > 0 and data[levels + k // 8] >> k % 8 & 1 == 1
                part[k] = values[taken] / scale if is_known else np.nan
                taken += is_known
        filled += count
