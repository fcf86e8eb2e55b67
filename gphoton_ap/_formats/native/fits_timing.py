"""The timing keywords and columns that other programs look for in a FITS table.

GALEX seconds skip leap seconds. OGIP tools take ``MJDREF + TIME / 86400``, which gives the right
UTC date. Readers of the FITS time standard count elapsed seconds, so they get a column in TT.

References: OGIP memo 93-003 (Angelini et al.); Rots et al. (2015, A&A 574, A36).
"""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time

from ..._instrument import clock
from ..._instrument.constants import SECONDS_PER_DAY
from ..._support.arrays import Array
from .fits_layout import Card

_STAMP = 0.005  # seconds between most of the mission's time stamps
_SAME_LENGTH = 1e-5  # seconds


def terrestrial_seconds(seconds: Array) -> Array:
    """GALEX seconds as TT seconds since MJD 44244, with one conversion for each day."""
    day = (seconds // SECONDS_PER_DAY).astype(np.intp)
    if not len(day):
        return seconds
    midnights = np.arange(day.min(), day.max() + 1) * float(SECONDS_PER_DAY)
    ahead = clock.snap(clock.to_scale_seconds(clock.to_time(midnights).tt) - midnights)
    return np.asarray(seconds + ahead[day - day.min()])


def added_columns(product: Any, stored: Table) -> list[Column]:
    """Those that repeat a product's own, under standard names that ``stored`` has left free."""
    time = product.columns.get("time_bin_start", product.columns.get("time"))
    if not isinstance(time, Time) or time.masked:  # phases are on no clock
        return []
    taken, added = {name.upper(): name for name in reversed(stored.colnames)}, []
    seconds = np.asarray(stored[taken[time.info.name.upper()]])
    if time.info.name == "time_bin_start" and "time_bin_size" in product.colnames:
        size = product["time_bin_size"].to_value(u.s)
        seconds = seconds + size / 2
        added.append(Column(seconds, "TIME", unit=u.s))
        if len(size) and np.ptp(size) > _SAME_LENGTH:
            added.append(Column(size, "TIMEDEL", unit=u.s))
        if "rate_err" in stored.colnames and "source" not in stored.colnames:
            added.append(Column(stored["rate_err"], "ERROR"))
    if time.scale == "utc":
        added.append(Column(terrestrial_seconds(seconds), "TIME_TT", unit=u.s, copy=False))
    return [column for column in added if column.name not in taken]


def name_time_scales(hdu: fits.BinTableHDU, added: list[str]) -> None:
    if "TIME_TT" not in added:
        return
    # A scale that it does not know keeps astropy from taking a curve's TIME for elapsed seconds.
    for name, scale in (("TIME_TT", "TT"), ("TIME", "GALEX")):
        if name in added:
            hdu.columns[name].coord_type, hdu.columns[name].coord_unit = scale, "s"


def event_cards() -> list[Card]:
    return [*_class_cards("EVENTS"), *_bin_cards(_STAMP)]


def curve_cards(product: Any) -> list[Card]:
    """A survey's rows are of many sources, so it is not labelled as a light curve."""
    cards = []
    if "source" not in product.colnames:
        is_net = getattr(product.meta.get("reduction"), "background", None)
        cards = _class_cards("LIGHTCURVE", "NET" if is_net else "TOTAL", "RATE")
    if len(product) and "time_bin_size" in product.colnames:
        cards += _bin_cards(float(np.median(product["time_bin_size"].to_value(u.s))))
    return cards


def _class_cards(*classes: str) -> list[Card]:
    named: list[Card] = [(f"HDUCLAS{k}", name, "") for k, name in enumerate(classes, 1)]
    return [("HDUCLASS", "OGIP", ""), *named]


def _bin_cards(length: float) -> list[Card]:
    return [
        ("TIMEDEL", round(length, 6), "[s] the usual time resolution"),
        ("TIMEPIXR", 0.5, "TIME is the middle of its interval"),
    ]
