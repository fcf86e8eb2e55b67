"""Photon lists and light curves as plain tables of numbers, which every format can hold."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, QTable, Table
from astropy.time import Time, TimeDelta

from ..._instrument import clock
from ..._products.series import Series, Steps
from ..kinds import kind_of
from . import state

CLOCK_NOTE = "GALEX seconds: Unix time less 315964800, in days of 86400 s"


def _split_time(time: Time) -> tuple[Any, str]:
    """Seconds since the GALEX epoch in the time's own scale, and what they are."""
    if time.scale == "utc":
        return clock.to_seconds(time), CLOCK_NOTE
    return clock.to_scale_seconds(time), f"{time.scale.upper()} seconds since MJD 44244"


def _has_wide_text(column: Any) -> bool:
    if not isinstance(column, np.ndarray) or column.dtype.kind != "U":
        return False
    return bool(np.any(np.ascontiguousarray(column).view(np.uint32) > 126))


def flatten(product: Series, only_ascii: bool = False) -> tuple[Table, str]:
    """Plain columns, and the text from which `restore` makes the product again."""
    table, special = Table(), {}
    for name, column in product.columns.items():
        if isinstance(column, Time):
            seconds, note = _split_time(column)
            special[name], column = (
                column.scale,
                Column(seconds, unit=u.s, description=note, copy=False),
            )
        elif isinstance(column, TimeDelta):
            special[name], column = "delta", Column(column.sec, unit=u.s, copy=False)
        elif isinstance(column, u.Quantity) and column.unit == u.ABmag:
            special[name], column = (
                "ABmag",
                Column(column.value, unit=u.mag, description="AB", copy=False),
            )
        elif only_ascii and _has_wide_text(column):
            escaped = np.char.encode(np.asarray(column), "unicode_escape").astype(str)
            special[name], column = "escaped", escaped
        table.add_column(column, name=name, copy=False)
    meta = dict(product.meta)
    if "calibration" in meta:
        meta["calibration"] = meta["calibration"].trimmed(meta["observation"])
    return table, state.dumps(
        kind_of(type(product)), meta, names=product.colnames, special=special, rows=len(product)
    )


def restore(cls: Any, table: Table, text: str | bytes, source: object) -> Any:
    saved = state.loads(text, kind_of(cls), source)
    # FITS may have changed the case of names.
    spelling = {name.lower(): name for name in saved["names"]}
    columns = {}
    for stored, column in QTable(table, copy=False).columns.items():
        name = stored if stored in saved["names"] else spelling.get(stored.lower(), stored)
        if isinstance(column, np.ndarray) and not column.dtype.isnative:
            column = column.astype(column.dtype.newbyteorder("="))
        form = saved["special"].get(name)
        if form == "escaped":
            column = np.char.decode(np.asarray(column).astype(bytes), "unicode_escape")
        elif form is not None:
            values = np.asarray(column, dtype=float)
            if form == "ABmag":
                column = values << u.ABmag
            elif form == "delta":
                column = TimeDelta(values, format="sec")
            else:
                column = (
                    clock.to_time(values)
                    if form == "utc"
                    else clock.from_scale_seconds(values, form)
                )
        columns[name] = column
    if missing := [name for name in saved["names"] if name not in columns]:
        raise ValueError(f"{source} is damaged: it has lost the column {missing[0]!r}")
    if saved.get("rows", len(table)) != len(table):
        raise ValueError(
            f"{source} is cut short or edited: it has {len(table):,} of its {saved['rows']:,} rows"
        )
    return cls._from_columns(
        columns, saved["meta"] | {"steps": Steps(saved["meta"].get("steps", ()))}
    )
