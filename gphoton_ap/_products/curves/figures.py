"""Drawing a light curve, alone or beside what might have faked it."""

from typing import TYPE_CHECKING, Any, Literal

import astropy.units as u
import numpy as np
from astropy.table import QTable, Row

from ..._inputs import arguments
from ..._instrument import clock
from ..._instrument.constants import MAP_PIXEL
from ..._photometry import mask_tiles
from ..._photometry.flags import SPOILT
from ..._plots import curve_plot, track_plot
from ..._support.arrays import Array, Columns, ratio
from ..._variability import correlation
from ..results import ResultTable
from .dips import CurveDips
from .flares import CurveFlares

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
_EDGE = 0.01  # seconds by which a barycentred time may miss its bin's edge


class CurveFigures(CurveFlares, CurveDips):
    """Methods of `LightCurve` that draw it, or screen it for artefacts."""

    def plot(
        self,
        column: str = "rate",
        *,
        ax: "Axes | None" = None,
        flares: QTable | Row | None = None,
        dips: QTable | Row | None = None,
        time: Literal["seconds", "mjd"] = "seconds",
        **style: object,
    ) -> "Axes":
        """Draw the curve with its visits side by side, and flagged bins marked.

        Parameters
        ----------
        column : str, optional
            What to draw, such as "rate", "flux" or "mag".
        ax : `~matplotlib.axes.Axes`, optional
            By default, those of a new figure. A second curve lines up with the first, and if the
            bands differ the legend names them.
        flares, dips : `~astropy.table.QTable`, optional
            Rows from `find_flares` and `find_dips`, to shade. Instrumental ones are hatched, and
            the legend gives their cause.
        time : {"seconds", "mjd"}, optional
            Seconds into each visit, with the gaps between visits closed; or the date.
        **style
            Passed to `~matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        unit, name = getattr(self[column], "unit", None), column.replace("_", " ")
        label = (
            "AB magnitude" if unit == u.ABmag else f"{name} ({unit:latex_inline})" if unit else name
        )
        ax = self._draw(
            ax,
            label,
            time,
            y=self._plain(column),
            error=self._plain(f"{column}_err") if f"{column}_err" in self.colnames else None,
            limit=self._limits(column),
            flags=self._values("flags"),
            band=self._reduction.band_name,
            shades=self._shades(flares, "flare") + self._shades(dips, "dip"),
            style=style,
        )
        if unit == u.ABmag and not ax.yaxis_inverted():
            ax.invert_yaxis()
        return ax

    def _draw(
        self,
        ax: "Axes | None",
        label: str,
        time: str = "seconds",
        panel: bool = False,
        **layer: Any,
    ) -> "Axes":
        """Draw any values at this curve's times. A ``panel``, under others, has no notes."""
        if time not in curve_plot.TIMES:
            raise ValueError(f"time must be 'seconds' or 'mjd', got {time!r}")
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=(10, 4), layout="constrained")[1]
        if self.meta.get("simulated") and not panel:
            curve_plot.note_simulated(ax)
        if not len(self):
            ax.set_ylabel(ax.get_ylabel() or f"{layer.get('band', '')} {label}".strip())
            return ax
        if (fold := self._fold) is not None:
            time = "Phase" if fold.normalized else "Phase (s)"
            phase = self._phases() / (fold.period if fold.normalized else 1)
            times = phase, phase, np.zeros(len(self))
        else:
            times = *self._edges(), self._visits()
        drawn = curve_plot.Layer(*times, barycentre=self._barycentre, **layer)
        curve_plot.draw(ax, drawn, label, time, dates=not panel)
        return ax

    def _shades(self, signals: Any, kind: str) -> list[tuple[float, float, str, str]]:
        """The span, kind and cause of each flare, dip or candidate that is on the curve."""
        if signals is None or not len(self):
            return []
        self._refuse_folded(f"shade {kind}s on")
        (start, stop), shades = self._edges(), []
        for row in [signals] if isinstance(signals, Row) else signals:
            known = {"kind": kind, "cause": ""} | {
                n: row[n] for n in ("kind", "cause") if n in row.colnames
            }
            first, last = arguments.moments(self._on_clock([row["start"], row["stop"]]), f"{kind}s")
            held = (stop > first + _EDGE) & (start < last - _EDGE)
            if held.any() and known["kind"] != "period":
                span = max(first, start[held].min()), min(last, stop[held].max())
                shades.append((*span, str(known["kind"]), str(known["cause"] or "").split(", ")[0]))
        return shades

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
        table = ResultTable(rows=found or None, names=names, dtype=[int, str, float, float])
        table["r"].info.format, table["p_value"].info.format = "+.2f", ".2g"
        return table

    def plot_diagnostics(self, visit: int | None = None) -> "Figure":
        """Draw the figure that answers "is this real?".

        It shows the rate, background, exposure, coverage and response through time, and the track
        over the detector's mask, each with the rate's strongest correlation against it. Flares
        and dips are shaded, and the rejected ones named by their cause.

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
        if curve._searchable(SPOILT, "flares")[0]:
            flares, dips = (f(keep_instrumental=True) for f in (curve.find_flares, curve.find_dips))
            curve.plot(ax=top, flares=flares, dips=dips)
        else:
            curve.plot(ax=top)
        if not len(curve):
            top.set_title("The curve has no bins")
            return figure
        suspects, found = curve._suspects(), curve.correlations()
        for ax, (name, label) in zip(panels, _PANELS.items(), strict=True):
            unmarked = np.zeros(len(curve), dtype=int)
            curve._draw(
                ax,
                label,
                panel=True,
                y=suspects[name],
                flags=unmarked,
                style={"fmt": ".", "markersize": 4},
            )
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
