"""Drawing a light curve, alone or beside what might have faked it."""

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import Row

from .._instrument import clock
from .._instrument.constants import MAP_PIXEL
from .._photometry import mask_tiles
from .._photometry.curve_data import RATE, CurveData
from .._photometry.flags import BAD_FLAGS
from .._support.arrays import Array
from .._variability import correlation, instrumental
from .._variability.event_tables import dip_table, flare_table
from .._variability.searches import parse_search, searchable
from . import curve_plot, track_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    "background": "Background\n(count/s)",
    "exposure": "Exposure\n(fraction of bin)",
    "coverage": "Coverage",
    "response": "Response",
}
_MOST_TRACKS = 3
_EDGE = 0.01  # seconds by which a barycentred time may miss its bin's edge


def plot_column(
    curve: CurveData,
    column: str,
    unit: Any,
    values: Array,
    error: Array | None,
    ax: "Axes | None",
    flares: Any = None,
    dips: Any = None,
    time: str = "seconds",
    with_model: bool = False,
    **style: object,
) -> "Axes":
    if with_model and column != "rate":
        raise ValueError(f"the instrumental model is of the rate column, but column is {column!r}")
    name = column.replace("_", " ")
    label = "AB magnitude" if unit == u.ABmag else f"{name} ({unit:latex_inline})" if unit else name
    ax = draw_values(
        curve,
        ax,
        label,
        time,
        y=values,
        error=error,
        model=instrumental.model(curve) if with_model else None,
        limit=_limits(curve, column, values),
        confidence=curve.reduction.confidence,
        flags=curve["flags"],
        band=curve.band,
        style=style,
        shades=_shades(curve, flares, "flare") + _shades(curve, dips, "dip"),
    )
    if unit == u.ABmag and not ax.yaxis_inverted():
        ax.invert_yaxis()
    return ax


def draw_values(
    curve: CurveData,
    ax: "Axes | None",
    label: str,
    time: str = "seconds",
    panel: bool = False,
    **layer: Any,
) -> "Axes":
    """Draw any values at a curve's times. A ``panel``, under others, has no notes."""
    if time not in curve_plot.TIMES:
        raise ValueError(f"time must be 'seconds', 'mjd' or 'date', got {time!r}")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(10, 4), layout="constrained")[1]
    if curve.meta.get("simulated") and not panel:
        curve_plot.note_simulated(ax)
    if not len(curve):
        ax.set_ylabel(ax.get_ylabel() or f"{layer.get('band', '')} {label}".strip())
        return ax
    if (fold := curve.axis.fold) is not None:
        time = "Phase" if fold.normalized else "Phase (s)"
        phase = curve.phases / (fold.period if fold.normalized else 1)
        times = phase, phase, np.zeros(len(curve))
    else:
        times = *curve.edges, curve.visits
    drawn = curve_plot.Layer(*times, barycentre=curve.axis.barycentre, **layer)
    curve_plot.draw(ax, drawn, label, time, dates=not panel)
    return ax


def _shades(curve: CurveData, signals: Any, kind: str) -> list[tuple[float, float, str, str]]:
    """The span, kind and cause of each flare, dip or candidate that is on the curve."""
    if signals is None or not len(curve):
        return []
    curve.axis.refuse_folded(f"shade {kind}s on")
    (start, stop), shades = curve.edges, []
    for row in [signals] if isinstance(signals, Row) else signals:
        known = {"kind": kind, "cause": ""} | {
            n: row[n] for n in ("kind", "cause") if n in row.colnames
        }
        first, last = curve.axis.spans(row, f"{kind}s")[0]
        held = (stop > first + _EDGE) & (start < last - _EDGE)
        if held.any() and known["kind"] != "period":
            span = max(first, start[held].min()), min(last, stop[held].max())
            shades.append((*span, str(known["kind"]), str(known["cause"] or "").split(", ")[0]))
    return shades


def _limits(curve: CurveData, column: str, values: Array) -> Array:
    """Upper limits in a column's terms, for the bins that have no value to draw."""
    scales = {"rate": 1.0, "flux": curve.reduction.band.flux_per_rate, "mag": None}
    if column not in scales:
        return np.full(len(curve), np.nan)
    if column != "mag":
        hidden = curve["counts"] == 0
        return np.where(hidden & ~curve.masked, curve["rate_upper_limit"] * scales[column], np.nan)
    hidden = np.isnan(values) | curve.undetected
    return np.where(hidden & ~curve.masked, curve["mag_limit"], np.nan)


def plot_diagnostics(curve: CurveData, visit: int | None) -> "Figure":
    import matplotlib.pyplot as plt

    curve.axis.refuse_folded("diagnose")
    visits = dict(curve.visit_rows())
    if visit is not None:
        if visit not in visits:
            raise ValueError(f"visit must be one of {list(visits)}, got {visit!r}")
        visits = {visit: visits[visit]}
    whole, curve = curve, curve if visit is None else curve.take(visits[visit])
    figure = plt.figure(figsize=(13, 9), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[2.2, 1])[0]
    top, *panels = left.subplots(5, sharex=True, height_ratios=[2.5, 1, 1, 1, 1])
    flares = dips = None
    if searchable(curve, BAD_FLAGS, "flares")[0]:
        options = parse_search(curve), BAD_FLAGS, True
        flares, dips = flare_table(curve, *options), dip_table(curve, *options)
    rate = np.where(curve.masked, np.nan, curve["rate"])
    plot_column(
        curve, "rate", RATE, rate, curve.columns.get("rate_err"), top, flares, dips, with_model=True
    )
    if not len(curve):
        top.set_title("The curve has no bins")
        return figure
    suspects, table = correlation.suspects(curve), correlation.correlations(curve)
    for ax, (name, label) in zip(panels, _PANELS.items(), strict=True):
        unmarked = np.zeros(len(curve), dtype=int)
        draw_values(
            curve,
            ax,
            label,
            panel=True,
            y=suspects[name],
            flags=unmarked,
            style={"fmt": ".", "markersize": 4},
        )
        rows = table[table["quantity"] == name]
        worst = rows[np.argsort(rows["p_value"])[0]]
        note = correlation.describe(worst["r"], worst["p_value"])
        if len(rows) > 1 and np.isfinite(worst["r"]):
            note += f" in visit {worst['visit']}"
        known = np.isfinite(suspects[name]).any()
        ax.set_title(note if known else "not known", loc="right", fontsize="small")
    for ax in (top, *panels[:-1]):
        ax.set_xlabel("")
    _draw_tracks(whole, right, visits)
    return figure


def _draw_tracks(curve: CurveData, figure: Any, visits: dict[int, Array]) -> None:
    rate, error, flags = (curve[name] for name in ("rate", "rate_err", "flags"))
    col, row = curve["detector_x"], curve["detector_y"]

    def scatter(visit: int) -> float:
        rows = visits[visit][np.isfinite(rate + error)[visits[visit]]]
        return float(np.std(rate[rows]) / np.mean(error[rows])) if len(rows) else 0.0

    shown = sorted(sorted(visits, key=scatter)[-_MOST_TRACKS:])
    tiles, aperture = curve.meta.get("mask_tiles"), curve.reduction.aperture
    mask = None if tiles is None else mask_tiles.unpack(tiles)
    reach = 0.0 if aperture is None else aperture.reach / MAP_PIXEL
    for ax, visit in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
        rows = visits[visit]
        track_plot.draw_track(ax, col[rows], row[rows], rate[rows], flags[rows], mask, reach)
        x, y = (correlation.pearson(rate[rows], v[rows]) for v in (col, row))
        ax.set_title(
            f"Visit {visit}, {clock.to_iso(curve.edges[0][rows[0]])[:16]}\n"
            f"column: {correlation.describe(*x)}\nrow: {correlation.describe(*y)}",
            fontsize="small",
        )
    key = "This curve does not carry the mask." if mask is None else "Grey: unusable detector."
    figure.supxlabel(key + " Dashed: the aperture." * bool(reach), fontsize="small")
