"""How closely a rate follows something else, such as the position on the detector."""

import numpy as np
from astropy.table import QTable

from .._photometry.curve_data import CurveData
from .._support.arrays import Array, Columns, ratio
from .._support.results import ResultTable


def pearson(x: Array, y: Array) -> tuple[float, float]:
    """Pearson's r, and its chance if the bins are independent; NaN if either is steady."""
    from scipy.special import betainc

    known = np.isfinite(x) & np.isfinite(y)
    x, y, freedom = x[known], y[known], known.sum() - 2
    if freedom < 1 or any(np.ptp(v) <= 1e-9 * np.abs(v).max() for v in (x, y)):
        return np.nan, np.nan
    dx, dy = x - x.mean(), y - y.mean()
    r = float(np.clip(dx @ dy / np.sqrt((dx @ dx) * (dy @ dy)), -1, 1))
    return r, float(betainc(freedom / 2, 0.5, 1 - r**2))


def describe(r: float, chance: float) -> str:
    return "no correlation to measure" if np.isnan(r) else f"r = {r:+.2f} (p = {chance:.1g})"


def suspects(curve: CurveData) -> Columns:
    """What a real signal should not follow."""
    sky = "annulus_rate" if "annulus_rate" in curve else "mcat_rate"
    return {
        "background": curve[sky],
        "exposure": ratio(curve["exposure"], curve["stop"] - curve["start"]),
    } | {
        name: curve[name]
        for name in ("coverage", "response", "detector_x", "detector_y", "detector_radius")
    }


def correlations(curve: CurveData) -> QTable:
    rate, quantities = curve["rate"], suspects(curve)
    found = [
        (visit, name, *pearson(rate[rows], values[rows]))
        for visit, rows in curve.visit_rows()
        for name, values in quantities.items()
    ]
    names = ["visit", "quantity", "r", "p_value"]
    table = ResultTable(rows=found or None, names=names, dtype=[int, str, float, float])
    table["r"].info.format, table["p_value"].info.format = "+.2f", ".2g"
    return table
