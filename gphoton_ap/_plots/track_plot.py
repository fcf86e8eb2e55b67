"""Drawing a target's path over the detector."""

from typing import TYPE_CHECKING

import numpy as np

from .._instrument.constants import MAP_SIZE
from .._photometry.flags import BAD_FLAGS
from .._photometry.mask_tiles import MARGIN
from .._support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    col, row, rate, flagged = col[known], row[known], rate[known], (flags[known] & BAD_FLAGS) > 0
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
    ax.plot(col[flagged], row[flagged], "x", color="tab:red", markersize=7, markeredgewidth=0.6)
    if reach:
        ax.add_patch(Circle((col[0], row[0]), reach, fill=False, linestyle="--", linewidth=0.8))
    half = max(np.ptp(col), np.ptp(row)) / 2 + reach + MARGIN / 2
    x, y = (col.min() + col.max()) / 2, (row.min() + row.max()) / 2
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    ax.figure.colorbar(points, cax=ax.inset_axes((1.03, 0, 0.05, 1)), label="count/s")
