"""Quasi-periodic pulsations in flares."""

import astropy.units as u
import numpy as np
from astropy.table import QTable, Row

from .._inputs import arguments
from .._inputs.types import Flags
from .._photometry.curve_data import RATE
from .._photometry.flags import BAD_FLAGS
from .._products.curves.light_curve import LightCurve
from .._support.errors import LimitError, warn
from .._support.results import ResultTable
from .._variability import oscillation, track
from .._variability.searches import searchable

_WINDOW = 100 * u.s
_LEAST_WINDOWS = 2  # that a flare must last
_MOST_BINS = 20_000
_UNITS = {
    "period": u.s, "period_err": u.s, "amplitude": RATE, "power": 1, "cycles": 1,
    "false_alarm_probability": 1,
}  # fmt: skip


def flare_oscillation(
    curve: LightCurve,
    flares: QTable | Row | None = None,
    *,
    window: u.Quantity = _WINDOW,
    minimum_period: u.Quantity | None = None,
    maximum_period: u.Quantity | None = None,
    flags: Flags = BAD_FLAGS,
) -> QTable:
    """Seek an oscillation within each flare.

    A cubic Savitzky-Golay fit is subtracted, and the highest Lomb-Scargle peak of the rest is
    taken. Such a filter makes a peak out of any flare, so the false-alarm probability is judged
    against red noise that has passed through the same filter. Trust a period only if that is
    small, or if another ``window`` and the other band agree.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        With bins of one length, a quarter of the period or less.
    flares : `~astropy.table.QTable`, optional
        Any rows with a ``start`` and a ``stop``; by default the curve's flares.
    window : `~astropy.units.Quantity`, optional
        The length of the fit, at least seven bins. A flare must last twice as long.
    minimum_period, maximum_period : `~astropy.units.Quantity`, optional
        By default, a little over two bins, and the window.
    flags : `~gphoton_ap.Flag`, int, str or list of them, optional
        As for `~gphoton_ap.LightCurve.find_flares`.

    Returns
    -------
    `~astropy.table.QTable`
        A row a flare: ``start``, ``stop``, ``period``, ``period_err``, the mean ``amplitude``,
        ``power``, ``cycles``, ``false_alarm_probability``, and ``near_dither`` if the period is one
        of the dither's. They are NaN, with a warning, for a flare that is too short.
    """
    length = arguments.duration(window, "window")
    shortest, longest = (
        None if value is None else arguments.duration(value, name)
        for value, name in ((minimum_period, "minimum_period"), (maximum_period, "maximum_period"))
    )
    data = curve._data("flare_oscillation", uses=["rate"])
    visits = [bins for _, bins in searchable(data, flags, "oscillations")[0].values()]
    flares = curve.find_flares(flags=flags) if flares is None else flares
    spans = data.axis.spans(flares, "flares")
    rows: list[dict[str, float]] = []
    for start, stop in spans:
        parts = [
            b.take((b.stop > start + 0.01) & (b.start < stop - 0.01) & np.isfinite(b.rate))
            for b in visits
        ]
        bins = max(parts, key=len, default=None)
        if bins is None or bins.width.sum() < _LEAST_WINDOWS * length or not np.ptp(bins.rate):
            rows.append({})
            continue
        step = float(np.median(bins.width))
        count = 2 * round(length / step / 2) + 1
        if (
            count < oscillation.FEWEST_IN_WINDOW
            or np.mean(np.abs(bins.width / step - 1) > 0.01) > 0.1
        ):
            raise ValueError(
                f"window, {window}, must hold {oscillation.FEWEST_IN_WINDOW} bins of one length, "
                f"but they last {step:g} s; use shorter bins, or a longer window"
            )
        if len(bins) > _MOST_BINS:
            raise LimitError(
                f"a flare has {len(bins):,} bins, past the limit of {_MOST_BINS:,}; rebin"
            )
        limits = max(shortest or 0, 2.2 * step), min(longest or np.inf, count * step)
        if limits[0] >= limits[1]:
            raise ValueError(
                f"the periods must lie between two bins, {2 * step:g} s, and the window, {window}"
            )
        rows.append(oscillation.search(bins, count, *limits))
    if short := rows.count({}):
        warn(
            f"{short} of {len(rows)} flares last under {_LEAST_WINDOWS} windows of {window}, "
            f"and were not searched"
        )
    table = ResultTable(meta={"window": length * u.s} | data.axis.result_meta())
    table["start"], table["stop"] = (data.axis.shown(times) for times in spans.T)
    for name, unit in _UNITS.items():
        table[name] = np.array([row.get(name, np.nan) for row in rows], dtype=float) * unit
        table[name].info.format = ".4g"
    frequency = np.nan_to_num(1 / table["period"].value, nan=np.inf)
    table["near_dither"] = track.nearest_harmonic(frequency)[1] <= 0.25 / np.diff(spans)[:, 0]
    return table
