"""Reading the service's JSON replies into columns."""

import json
from typing import Any

import numpy as np

from .._support.arrays import Array, Columns
from .._support.errors import MastError


class StillExecuting(Exception):
    """The server wants the identical request again."""


class Garbled(Exception):
    """The reply is not the service's; an error page served as a success, say."""


class Incomplete(Exception):
    """The reply has fewer rows than the query found."""


class TimedOut(Exception):
    """The server gave up on the query, so a smaller one may do."""


class Refused(MastError):
    """The server rejected the SQL, so asking again is useless."""


def parse(body: bytes) -> Columns:
    """The first table's columns, by lower-case name; no columns if there are no rows."""
    try:
        reply = json.loads(body)
        status = reply["status"]
        if status == "EXECUTING":
            raise StillExecuting
        if status == "ERROR" and "timeout" in str(reply.get("msg")).lower():
            raise TimedOut(f"the message {reply['msg']!r}")
        if status == "ERROR":
            raise Refused(f"MAST refused the query: {reply.get('msg')}")
        if status != "COMPLETE":
            raise Garbled(f"a reply of status {status!r}")
        tables = (reply.get("data") or {}).get("Tables")
        return _columns(tables[0]) if tables else {}
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise Garbled("a reply that is not the service's JSON") from error


def _columns(table: dict[str, Any]) -> Columns:
    rows = table["Rows"]
    total = table.get("ExtendedProperties", {}).get("Paging", {}).get("rowsTotal", len(rows))
    if total != len(rows):
        raise Incomplete(f"a reply of {len(rows)} rows out of {total}")
    if not rows:
        return {}
    blanks = {
        column.get("dataIndex"): column.get("ignoreValue") for column in table.get("Columns", [])
    }
    return {
        field["name"].lower(): _column(values, field["type"], blanks.get(field["name"]))
        for field, values in zip(table["Fields"], zip(*rows, strict=True), strict=True)
    }


def _column(values: tuple[Any, ...], kind: str, blank: Any) -> Array:
    """Text stays text, with "" for NULL; numbers become floats, with NaN."""
    if kind == "string":
        return np.array(
            ["" if value is None or value == blank else value for value in values], dtype=str
        )
    plain = blank in (None, "NaN")  # numpy reads both of those as NaN
    return np.array(values if plain else [None if v == blank else v for v in values], dtype=float)


def integers(reply: Columns, name: str) -> Array:
    """A column of whole numbers, which arrive as text if they have 64 bits; -1 for NULL."""
    values = _get(reply, name)
    if values.dtype.kind == "U":
        return np.array([int(text or -1) for text in values.tolist()], dtype=np.int64)
    return np.nan_to_num(values, nan=-1).astype(np.int64)


def floats(reply: Columns, name: str) -> Array:
    values = _get(reply, name)
    return (
        np.where(values == "", "nan", values).astype(float) if values.dtype.kind == "U" else values
    )


def texts(reply: Columns, name: str) -> Array:
    return np.char.strip(_get(reply, name).astype(str))


def _get(reply: Columns, name: str) -> Array:
    if reply and name not in reply:
        raise MastError(f"MAST's reply has no column {name!r}, only {', '.join(reply)}")
    return reply.get(name, np.empty(0))
