"""Picking a query's photons out of its row groups, and putting them in order."""

import numpy as np

from .._geometry import regions
from .._geometry.angles import ARCSEC_PER_DEGREE, ARCSEC_PER_RADIAN
from .._geometry.shapes import Shape
from .._support.arrays import Array, Columns, concatenate_columns

_WIDEST_UNCERTAINTY = 0.2


def select(shape: Shape, events: Columns) -> Array:
    """`regions.select`, which for a small circle is asked only about photons near the edge."""
    ra, dec, t = events["ra"], events["dec"], events["time"]
    # A flat map of the sky is wrong about squared distances by under half of this fraction.
    uncertainty = (
        4 * (1 + abs(np.tan(np.radians(shape.dec)))) * shape.reach / ARCSEC_PER_RADIAN + 1e-6
    )
    if not shape.circle_radius or shape.motion or uncertainty > _WIDEST_UNCERTAINTY:
        return regions.select(shape, ra, dec, t)
    along = np.abs(ra - shape.ra % 360)
    along = np.minimum(along, 360 - along) * np.cos(np.radians(shape.dec))
    squared, edge = along**2 + (dec - shape.dec) ** 2, (shape.reach / ARCSEC_PER_DEGREE) ** 2
    inside = squared < edge * (1 + uncertainty)
    near = np.flatnonzero(inside & (squared > edge * (1 - uncertainty)))
    inside[near] = regions.contains(shape, ra[near], dec[near])
    return np.flatnonzero(inside)


def time_order(events: Columns) -> Array:
    """The rows by time, then RA, then Dec: `numpy.lexsort`'s order, in a tenth of its time."""
    t, ra = events["time"], events["ra"]
    if len(t) < 2:
        return np.arange(len(t))
    # One whole number holds the microsecond and as much of the RA as fits; few are then equal.
    ticks = np.rint((t - t.min()) * 1e6).astype(np.int64)
    spare = min(62 - int(ticks.max()).bit_length(), 40)
    key = ticks << spare | ((ra - ra.min()) * ((2**spare - 1) / (np.ptp(ra) or 1))).astype(np.int64)
    order = np.argsort(key)
    same = np.flatnonzero(np.diff(key[order]) == 0)
    tied = np.union1d(same, same + 1)
    rows = order[tied]
    order[tied] = rows[np.lexsort([rows, events["dec"][rows], ra[rows], t[rows]])]
    return order


def joined(parts: list[Columns]) -> Columns:
    """``ya`` is NaN where an eclipse does not have it, and is left out if none does."""
    filled = [part for part in parts if len(part["time"])] or parts[:1]
    for part in filled:
        if "ya" not in part:
            part["ya"] = np.full(len(part["time"]), np.nan, np.float32)
    events = filled[0] if len(filled) == 1 else concatenate_columns(filled)
    if events["ya"].dtype.kind == "f" and np.isnan(events["ya"]).all():
        del events["ya"]
    return events
