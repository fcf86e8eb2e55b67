"""Reading the service's JSON replies into columns."""

import json
import re
from itertools import chain
from typing import Any

import numpy as np

from .._support.arrays import Array, Columns
from .._support.errors import MastError

_LONG_INTEGERS = ("time", "tick", "good")
# The server reports every exception alike, so only the words tell which may pass.
_TIMED_OUT = re.compile(r"time ?out|timed out", re.IGNORECASE)
_LASTING = re.compile(
    r"syntax|invalid (object|column) name|ambiguous column|could not (find|be bound)|cannot find"
    r"|not a recognized|(number of|too many) arguments|permission was denied|not permitted"
    r"|no such (table|column|function|procedure)|column .* not found",
    re.IGNORECASE,
)


class StillExecuting(Exception):
    """The server wants the identical request again."""


class Garbled(Exception):
    """The reply is not the service's; an error page served as a success, say."""


class Incomplete(Exception):
    """The reply has fewer rows than the query found."""


class TimedOut(Exception):
    """The server gave up on the query, so a smaller one may do."""


class Mishap(Exception):
    """The server failed in a way that may pass: no memory, a transport error, a deadlock."""


class Unanswered(MastError):
    """No reply from the service got through."""


class Rejected(MastError):
    """The service is there, but would not answer this query."""


class Refused(Rejected):
    """The server rejected the SQL, so asking again is useless."""


def parse(body: bytes) -> Columns:
    """The first table's columns, by lower-case name; no columns if there are no rows."""
    try:
        reply = json.loads(body)
        status = reply["status"]
        if status == "EXECUTING":
            raise StillExecuting
        if status == "ERROR":
            raise _error(str(reply.get("msg")))
        if status != "COMPLETE":
            raise Garbled(f"a reply of status {status!r}")
        tables = (reply.get("data") or {}).get("Tables")
        return _columns(tables[0]) if tables else {}
    except (
        ValueError,
        OverflowError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise Garbled("a reply that is not the service's JSON") from error


def _error(message: str) -> Exception:
    if _LASTING.search(message):
        return Refused(f"MAST refused the query: {message}")
    return (TimedOut if _TIMED_OUT.search(message) else Mishap)(f"the message {message!r}")


def lacks_object_of(error: MastError, sql: str) -> bool:
    """Whether the error is that a table or function is missing, and this SQL names it too."""
    named = re.search(r"Invalid object name '(?:\w+\.)*(\w+)'", str(error))
    return bool(named and re.search(rf"\b{named[1]}\b", sql, re.IGNORECASE))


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
    width, cells, columns = len(table["Fields"]), list(chain.from_iterable(rows)), {}
    if set(map(len, rows)) != {width}:
        raise Garbled("a reply whose rows do not fit its columns")
    for k, field in enumerate(table["Fields"]):
        name, blank, values = field["name"].lower(), blanks.get(field["name"]), cells[k::width]
        if name in _LONG_INTEGERS:  # as text they take six times the space
            nulls = {None, "", "NaN", blank}
            columns[name] = np.array([-1 if v in nulls else int(v) for v in values], np.int64)
        else:
            columns[name] = _column(values, field["type"], blank)
    return columns


def _column(values: list[Any], kind: str, blank: Any) -> Array:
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
        return np.fromiter((int(text or -1) for text in values.tolist()), np.int64, len(values))
    return values if values.dtype.kind == "i" else np.nan_to_num(values, nan=-1).astype(np.int64)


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
