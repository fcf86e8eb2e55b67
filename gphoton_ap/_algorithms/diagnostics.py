"""Telling a signal from an artefact: what the rate follows, and a figure of it."""

from typing import TYPE_CHECKING

import numpy as np

from .._instrument.arrays import Array
from .._instrument.constants import MAP_SIZE
from .flags import SPOILT
from .mask_tiles import MARGIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def correlation(x: Array, y: Array) -> tuple[float, float]:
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


def draw_track(
    ax: "Axes", col: Array, row: Array, rate: Array, flags: Array, mask: Array | None, reach: float
) -> None:
    """One visit's path over the detector, coloured by rate; ``reach`` is in pixels, or 0."""
    from matplotlib.patches import Circle

    known = np.isfinite(col + row)
    ax.set(xlabel="Detector column", ylabel="Detector row", aspect="equal")
    if not known.any():
        ax.text(0.5, 0.5, "No detector positions", transform=ax.transAxes, ha="center")
        return
    col, row, rate, spoilt = col[known], row[known], rate[known], (flags[known] & SPOILT) > 0
    if mask is not None:
        ax.imshow(
            mask.T,
            origin="lower",
            extent=(0, MAP_SIZE, 0, MAP_SIZE),
            cmap="Greys",
            vmin=0,
            vmax=2.5,
            interpolation="nearest",
        )
    ax.plot(col, row, color="0.7", linewidth=0.5, zorder=1)
    order = np.argsort(np.abs(rate - np.mean(np.nan_to_num(rate))))  # the outliers go on top
    points = ax.scatter(col[order], row[order], c=rate[order], s=16, zorder=2)
    ax.plot(col[spoilt], row[spoilt], "x", color="tab:red", markersize=7, markeredgewidth=0.6)
    if reach:
        ax.add_patch(Circle((col[0], row[0]), reach, fill=False, linestyle="--", linewidth=0.8))
    half = max(np.ptp(col), np.ptp(row)) / 2 + reach + MARGIN / 2
    x, y = (col.min() + col.max()) / 2, (row.min() + row.max()) / 2
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    ax.figure.colorbar(points, cax=ax.inset_axes((1.03, 0, 0.05, 1)), label="count/s")
