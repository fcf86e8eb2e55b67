"""Parquet files whose units astropy's own reader understands."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._support.arrays import Array

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq
    from astropy.table import Table

WRITE_OPTIONS: dict[str, Any] = {
    "compression": "snappy",
    "use_dictionary": False,
    "write_page_checksum": True,
}
_HEADER_KEY = b"table_meta_yaml"


def astropy_metadata(columns: list[dict[str, Any]], meta: dict[str, Any]) -> dict[bytes, bytes]:
    """Schema metadata for columns given as name, datatype and perhaps unit and description."""
    # JSON is YAML, which spares a streaming writer the import of astropy's tables.
    return {_HEADER_KEY: json.dumps({"datatype": columns, "meta": meta}).encode()}


def arrow_array(values: Array, valid: Array | None = None) -> "pa.Array":
    """What ``pyarrow.array`` gives, without the half second that it takes to import pandas."""
    import pyarrow as pa

    if values.dtype.kind == "U":
        # A survey repeats each name for thousands of rows, so a run of them is encoded once.
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
        repeats = np.diff(starts, append=len(values))
        encoded = [text.encode() for text in values[starts].tolist()]
        lengths = np.repeat(np.array(list(map(len, encoded)), dtype=np.int64), repeats)
        ends = np.append(0, np.cumsum(lengths)).astype(np.int32)
        kind, data = pa.string(), [ends, b"".join(map(bytes.__mul__, encoded, repeats.tolist()))]
    elif values.dtype.kind == "b":
        kind, data = pa.bool_(), [np.packbits(values, bitorder="little")]
    else:
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        kind, data = pa.from_numpy_dtype(values.dtype), [values]
    bits = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(kind, len(values), [bits, *map(pa.py_buffer, data)])


def to_arrow(table: "Table") -> "pa.Table":
    import pyarrow as pa

    arrays, described, lengths = {}, [], {}
    for name, column in table.columns.items():
        values = np.asarray(column)
        if values.dtype.kind in "US":
            values = values.astype(str)
            lengths[f"table::len::{name}".encode()] = str(max(values.itemsize // 4, 1)).encode()
        arrays[name] = arrow_array(
            values, ~np.asarray(column.mask) if hasattr(column, "mask") else None
        )
        notes = {"unit": column.info.unit, "description": column.info.description}
        described.append(
            {"name": name, "datatype": str(arrays[name].type)}
            | {key: str(note) for key, note in notes.items() if note is not None}
        )
    metadata = astropy_metadata(described, dict(table.meta)) | lengths
    return pa.Table.from_arrays(list(arrays.values()), list(arrays), metadata=metadata)


def from_arrow(file: "pq.ParquetFile", groups: list[int] | None = None) -> "Table":
    """Read the row groups, or all, a column at a time, so that only one is ever held twice."""
    from astropy.table import Column, MaskedColumn, Table

    header = json.loads((file.schema_arrow.metadata or {}).get(_HEADER_KEY, b'{"datatype": []}'))
    notes = {column["name"]: column for column in header["datatype"]}
    table = Table()
    for name in file.schema_arrow.names:
        arrow = read_groups(file, groups, [name]).column(0)
        note = {key: notes.get(name, {}).get(key) for key in ("unit", "description")}
        is_text = arrow.type == "string"
        blank = "" if is_text else False if arrow.type == "bool" else 0
        filled = arrow.fill_null(blank) if arrow.null_count else arrow
        if is_text:
            coded = filled.combine_chunks().dictionary_encode()
            values = np.array(coded.dictionary.to_pylist(), dtype=str)[coded.indices.to_numpy()]
        else:
            values = np.require(filled.to_numpy(), requirements="W")
        if arrow.null_count:
            table.add_column(
                MaskedColumn(values, name, mask=arrow.is_null().to_numpy(), **note), copy=False
            )
        else:
            table.add_column(Column(values, name, copy=False, **note), copy=False)
    return table


def read_groups(file: "pq.ParquetFile", groups: list[int] | None, names: list[str]) -> "pa.Table":
    """Some row groups, or all for None. There may be none, which pyarrow 18 refuses to read."""
    if not (file.num_row_groups if groups is None else len(groups)):
        return file.schema_arrow.empty_table().select(names)
    if groups is None:
        return file.read(names)
    return file.read_row_groups(groups, names, use_threads=False)
