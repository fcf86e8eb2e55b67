"""Drawing where and when GALEX observed."""

from typing import TYPE_CHECKING

import numpy as np

from .._support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELL = 0.4  # degrees; small enough that every field holds several
_SECONDS = (30.0, 1e5)  # the ends of the colour scale
_MOST_LARGE_MARKS = 300
_STYLES = {"NUV": ("o", "tab:orange"), "FUV": ("x", "tab:blue")}


def sky_grid() -> tuple[Array, Array]:
    """The RA and Dec at which `draw_sky` wants the exposure."""
    ra, dec = np.meshgrid(np.arange(_CELL / 2, 360, _CELL), np.arange(_CELL / 2 - 90, 90, _CELL))
    return ra, dec


def draw_sky(ax: "Axes", exposure: Array, band_name: str) -> None:
    """The exposure on `sky_grid`, with RA 180 in the middle and east to the left."""
    from matplotlib.colors import LogNorm

    rows, columns = exposure.shape
    mesh = ax.pcolormesh(
        np.linspace(np.pi, -np.pi, columns + 1),
        np.linspace(-np.pi / 2, np.pi / 2, rows + 1),
        np.ma.masked_equal(exposure, 0),
        norm=LogNorm(*_SECONDS),
        cmap="viridis_r",
        rasterized=True,
    )
    ra, dec = np.arange(60, 360, 60), np.arange(-60, 90, 30)
    ax.set_xticks(np.radians(180 - ra), [f"{value}°" for value in ra])
    ax.set_yticks(np.radians(dec), [f"{value:+}°" for value in dec])
    ax.set(xlabel="RA (ICRS)", ylabel="Dec")
    ax.grid(color="0.4", linewidth=0.4)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.7, extend="max", label=f"{band_name} exposure (s)")


def mark_targets(ax: "Axes", ra: Array, dec: Array, observed: Array) -> None:
    """Targets on the map of `draw_sky`."""
    few = len(ra) <= _MOST_LARGE_MARKS
    for rows, words, marker, color in (
        (observed, "observed", "o", "red"),
        (~observed, "not observed", "X", "black"),
    ):
        ax.scatter(
            np.radians(180 - ra[rows]),
            np.radians(dec[rows]),
            s=40 if few else 3,
            marker=marker,
            color=color,
            edgecolors="white",
            linewidths=0.7 * few,
            rasterized=not few,
            label=f"{np.count_nonzero(rows):,} {words}",
        )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def draw_timeline(ax: "Axes", visits: dict[str, tuple[Array, Array]]) -> None:
    """Each visit's exposure against its date, from the ISO dates and the seconds of each band."""
    from matplotlib.dates import ConciseDateFormatter

    ax.set(xlabel="Date (UTC)", ylabel="Time on target (s)")
    for band_name, (dates, seconds) in visits.items():
        if count := int(np.count_nonzero(seconds)):
            marker, color = _STYLES[band_name]
            ax.plot(
                np.array(dates, dtype="datetime64[ms]")[seconds > 0],
                seconds[seconds > 0],
                marker,
                color=color,
                fillstyle="none",
                label=f"{band_name}: {seconds.sum():,.0f} s in {count} visit{'s' * (count > 1)}",
            )
    if ax.lines:
        ax.set_ylim(0, 1.1 * ax.dataLim.ymax)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    else:
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "No visits", transform=ax.transAxes, ha="center")
