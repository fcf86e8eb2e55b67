"""Drawing a light curve, alone or beside what might have faked it."""

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._inputs import arguments
from ..._instrument import clock
from ..._instrument.constants import MAP_PIXEL
from ..._photometry import mask_tiles
from ..._plots import curve_plot, track_plot
from ..._support.arrays import Array, Columns, ratio
from ..._variability import correlation
from ..timed_series import shown_time
from .base import CurveBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    "background": "Background\n(count/s)",
    "exposure": "Exposure\n(share of bin)",
    "coverage": "Coverage",
    "response": "Response",
}
_MOST_TRACKS = 3


class CurveFigures(CurveBase):
    """Methods of `LightCurve` that draw it, or screen it for artefacts."""

    def plot(
        self,
        column: str = "rate",
        *,
        ax: "Axes | None" = None,
        flares: QTable | None = None,
        **style: object,
    ) -> "Axes":
        """Draw the curve with its visits side by side, and flagged bins marked.

        Parameters
        ----------
        column : str, optional
            What to draw, such as "rate", "flux" or "mag".
        ax : `~matplotlib.axes.Axes`, optional
            By default, those of a new figure. A second curve of the same visits lines up with
            the first.
        flares : `~astropy.table.QTable`, optional
            Rows from `find_flares`, to shade.
        **style
            Passed to `~matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        y = self._plain(column)
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=(10, 4), layout="constrained")[1]
        unit = getattr(self[column], "unit", None)
        name = column.replace("_", " ")
        label = (
            "AB magnitude" if unit == u.ABmag else f"{name} ({unit:latex_inline})" if unit else name
        )
        ax.set_ylabel(f"{self._reduction.band_name} {label}")
        if self.meta.get("simulated"):
            ax.text(0.01, 0.97, "Simulated data", transform=ax.transAxes, va="top", color="0.4")
        if not len(self):
            return ax
        x = self._lay_out(ax)
        if flares is not None:
            self._shade(ax, x, flares)
        error = self._plain(f"{column}_err") if f"{column}_err" in self.colnames else None
        curve_plot.draw_points(
            ax, x, y, error, self._limits(column), self._values("flags"), **style
        )
        if unit == u.ABmag and not ax.yaxis_inverted():
            ax.invert_yaxis()
        return ax

    def _lay_out(self, ax: "Axes", dates: bool = True) -> Array:
        """Label the time axis, and give each bin's place on it."""
        if (fold := self._fold) is not None:
            ax.set_xlabel("Phase" if fold.normalized else "Phase (s)")
            return self._phases() / (fold.period if fold.normalized else 1)
        (start, stop), visit = self._edges(), self._visits()
        if (x := curve_plot.on_drawn_visits(ax, start, stop)) is not None:
            return x
        x, ends, first = curve_plot.side_by_side(start, stop, visit)
        curve_plot.note_visits(ax, ends, first)
        shown = shown_time(first, self._barycentre)
        curve_plot.label_visits(ax, ends, list(shown.isot), dates)
        if self._barycentre is not None:
            ax.set_xlabel(f"{ax.get_xlabel()} (barycentric, TDB)")
        return x

    def _shade(self, ax: "Axes", x: Array, flares: Any) -> None:
        self._refuse_folded("shade flares on")
        start, stop = self._edges()
        middle, half = (start + stop) / 2, (stop - start) / 2
        for flare in flares:
            first, last = arguments.moments(
                self._on_clock([flare["start"], flare["stop"]]), "flares"
            )
            if (held := (middle > first) & (middle < last)).any():
                span = (x - half)[held].min(), (x + half)[held].max()
                ax.axvspan(*span, facecolor="gold", edgecolor="white", alpha=0.3, zorder=0)

    def _limits(self, column: str) -> Any:
        """Upper limits in a column's terms, for the bins that have no value to draw."""
        if column == "mag":
            return np.where(np.isnan(self._values("mag")), self._values("mag_limit"), np.nan)
        scale = {"rate": 1.0, "flux": self._reduction.band.flux_per_rate}.get(column, np.nan)
        return np.where(
            self._values("counts") == 0, self._values("rate_upper_limit") * scale, np.nan
        )

    def _suspects(self) -> Columns:
        """What a real signal should not follow."""
        sky = "annulus_rate" if "annulus_rate" in self.colnames else "mcat_rate"
        return {
            "background": self._values(sky),
            "exposure": ratio(self._values("exposure"), self._plain("time_bin_size", u.s)),
        } | {
            name: self._values(name)
            for name in ("coverage", "response", "detector_x", "detector_y", "detector_radius")
        }

    def correlations(self) -> QTable:
        """Correlate the rate with what might have faked its changes, a visit at a time.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each ``visit`` and ``quantity`` (background, exposure as a share of the bin,
            coverage, response and detector position), with Pearson's ``r`` and its ``p_value``
            for independent bins. They are NaN where the quantity is steady or unknown.
        """
        rate, suspects = self._values("rate"), self._suspects()
        found = [
            (visit, name, *correlation.pearson(rate[rows], values[rows]))
            for visit, rows in self._visit_rows(np.ones(len(self), dtype=bool))
            for name, values in suspects.items()
        ]
        names = ["visit", "quantity", "r", "p_value"]
        table = QTable(rows=found or None, names=names, dtype=[int, str, float, float])
        table["r"].info.format, table["p_value"].info.format = "+.2f", ".2g"
        return table

    def plot_diagnostics(self, visit: int | None = None) -> "Figure":
        """Draw the figure that answers "is this real?".

        It shows the rate, background, exposure, coverage and response through time, and the track
        over the detector's mask, each with the rate's strongest correlation against it.

        Parameters
        ----------
        visit : int, optional
            A value of the ``visit`` column. By default all visits are drawn, with the tracks of
            the three that vary most.

        Returns
        -------
        `~matplotlib.figure.Figure`
        """
        import matplotlib.pyplot as plt

        self._refuse_folded("diagnose")
        visits = dict(self._visit_rows(np.ones(len(self), dtype=bool)))
        if visit is not None:
            if visit not in visits:
                raise ValueError(f"visit must be one of {list(visits)}, got {visit!r}")
            visits = {visit: visits[visit]}
        curve = self if visit is None else self[visits[visit]]
        figure = plt.figure(figsize=(13, 9), layout="constrained")
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[2.2, 1])[0]
        top, *panels = left.subplots(5, sharex=True, height_ratios=[2.5, 1, 1, 1, 1])
        curve.plot(ax=top)
        if not len(curve):
            top.set_title("The curve has no bins")
            return figure
        suspects, found = curve._suspects(), curve.correlations()
        for ax, (name, label) in zip(panels, _PANELS.items(), strict=True):
            ax.plot(curve._lay_out(ax, dates=False), suspects[name], ".", color="0.25", ms=4)
            ax.set_ylabel(label)
            rows = found[found["quantity"] == name]
            worst = rows[np.argsort(rows["p_value"])[0]]
            note = correlation.describe(worst["r"], worst["p_value"])
            if len(rows) > 1 and np.isfinite(worst["r"]):
                note += f" in visit {worst['visit']}"
            known = np.isfinite(suspects[name]).any()
            ax.set_title(note if known else "not known", loc="right", fontsize="small")
        for ax in (top, *panels[:-1]):
            ax.set_xlabel("")
        self._draw_tracks(right, visits)
        return figure

    def _draw_tracks(self, figure: Any, visits: dict[int, Array]) -> None:
        rate, error, flags = (self._values(name) for name in ("rate", "rate_err", "flags"))
        col, row = self._values("detector_x"), self._values("detector_y")

        def unrest(visit: int) -> float:
            rows = visits[visit][np.isfinite(rate + error)[visits[visit]]]
            return float(np.std(rate[rows]) / np.mean(error[rows])) if len(rows) else 0.0

        shown = sorted(sorted(visits, key=unrest)[-_MOST_TRACKS:])
        tiles, aperture = self.meta.get("mask_tiles"), self._reduction.aperture
        mask = None if tiles is None else mask_tiles.unpack(tiles)
        reach = 0.0 if aperture is None else aperture.reach / MAP_PIXEL
        for ax, visit in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
            rows = visits[visit]
            track_plot.draw_track(ax, col[rows], row[rows], rate[rows], flags[rows], mask, reach)
            x, y = (correlation.pearson(rate[rows], v[rows]) for v in (col, row))
            ax.set_title(
                f"Visit {visit}, {clock.to_iso(self._edges()[0][rows[0]])[:16]}\n"
                f"column: {correlation.describe(*x)}\nrow: {correlation.describe(*y)}",
                fontsize="small",
            )
        key = "This curve does not carry the mask." if mask is None else "Grey: unusable detector."
        figure.supxlabel(key + " Dashed: the aperture." * bool(reach), fontsize="small")
