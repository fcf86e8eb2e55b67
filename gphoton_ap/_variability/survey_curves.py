"""Telling apart the curves of a survey. One light curve is a survey of one."""

from typing import Any

import numpy as np

from .._instrument.constants import BANDS
from .._photometry.curve_data import IDENTITY, CurveData
from .._support.arrays import Array, Columns
from . import ranking
from .searches import search_bins

POSITION = ("source_ra", "source_dec")
KEYS = (
    "radius",
    "band",
    *POSITION,
    "source",
)  # what tells curves apart, in `numpy.lexsort`'s order


def starts_curve(keys: list[Array]) -> Array:
    """Whether each row, of rows sorted by the keys, differs in any of them from the last."""
    return np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)][: len(keys[0])]


def identities(data: CurveData) -> Columns:
    """The `IDENTITY` of each row."""
    if data.band not in BANDS:
        return {name: data[name] for name in IDENTITY}
    shape, radius = data.position, getattr(data.reduction.aperture, "circle_radius", None)
    ra, dec = (np.nan, np.nan) if shape is None else (shape.ra, shape.dec)
    values = 0, str(data.meta.get("name", "0")), ra, dec, data.band, radius or np.nan
    return {name: np.full(max(len(data), 1), v) for name, v in zip(IDENTITY, values, strict=True)}


def sorted_curves(data: CurveData, action: str) -> tuple[Columns, ranking.Curves, Array]:
    """Who each curve is, all their bins in order, and the table's row for each of those."""
    data.axis.refuse_folded(action)
    rows, bins = identities(data), search_bins(data)
    who, curve = distinct_curves(rows)
    order = np.lexsort([bins.start, curve[: len(data)]])
    bins, curve = bins.take(order), curve[order]
    gap = np.r_[np.inf, bins.start[1:] - bins.stop[:-1]][: len(order)]
    used = np.flatnonzero(bins.measured)
    if np.any((bins.start[used[1:]] < bins.stop[used[:-1]] - 1e-4) & (np.diff(curve[used]) == 0)):
        raise ValueError(f"cannot {action} curves whose bins overlap: they would count twice")
    new_visit = starts_curve([curve, data["visit"][order]]) | (gap > data.reduction.max_gap)
    count, flagged = len(who["source"]), data.flagged()[order]
    return who, ranking.Curves(bins, curve, np.cumsum(new_visit) - 1, count, flagged), order


def distinct_curves(identities: Columns) -> tuple[Columns, Array]:
    """The distinct curves among some rows, in order, and the number among them of each row."""
    keys = [identities[name] for name in KEYS]
    keys = [np.nan_to_num(key) if key.dtype.kind == "f" else key for key in keys]
    order = np.lexsort(keys)
    new = starts_curve([key[order] for key in keys])
    rows = np.empty(len(order), dtype=np.intp)
    rows[order] = np.cumsum(new) - 1
    return {name: values[order[new]] for name, values in identities.items()}, rows


def identity_columns(columns: Columns) -> dict[str, Any]:
    return {
        name: columns[name] if unit is None else columns[name] * unit
        for name, unit in IDENTITY.items()
    }
