"""The light curve."""

from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta
from astropy.timeseries import TimeSeries

from .._algorithms import curve_plot, rebinning
from .._algorithms.binning import BinRule
from .._instrument import clock
from .curve_corrections import CurveCorrections
from .series import CLOCK_COLUMN

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LightCurve(CurveCorrections):
    """Photometry of one source in time bins.

    A `~astropy.timeseries.BinnedTimeSeries` whose main columns are ``counts``, ``exposure``,
    ``rate``, ``flux`` and ``mag`` with their errors, ``background_counts``, ``background_rate``,
    ``coverage`` and ``flags``. Get one from `PhotonList.to_lightcurve` or `read`.

    Rates are always worked out afresh from the sums in each bin, so `rebin` and the corrections
    do not carry over edits to ``rate``.
    """

    __module__ = "gphoton_ap"  # so that unpickling imports the package, which registers formats

    @property
    def band(self) -> str:
        """The band, "FUV" or "NUV"."""
        return self._reduction.band_name

    @property
    def time(self) -> Time | TimeDelta:
        """The bins' centres."""
        return self.time_bin_center

    def rebin(self, time_bin_size: Any = None, *, time_bins: Any = None) -> Self:
        """Join whole bins into longer ones, adding counts and exposure and keeping flags.

        Parameters
        ----------
        time_bin_size : `~astropy.units.Quantity`, optional
            The new length, counted from each visit's first bin.
        time_bins : `~astropy.time.Time` or {"visit", "all"}, optional
            Starts and stops, of shape (N, 2); or a bin for each visit, which is the default; or
            one in all.
        """
        rule = BinRule.parse(time_bin_size, time_bins)
        return self._from_sums(
            rebinning.rebin(self._sums(), rule, self._visits()), self._meta_after(["rebin"])
        )

    def fold(self, period: u.Quantity, epoch_time: Time | None = None, **options: Any) -> Self:
        """Fold the bins' centres on a period; see `astropy.timeseries.TimeSeries.fold`."""
        epoch = self["time_bin_start"].min() if epoch_time is None else epoch_time
        phase = TimeSeries(time=self.time).fold(period, epoch, **options)["time"]
        columns = {name: column.copy() for name, column in self.columns.items()}
        columns["time_bin_start"] = phase - self["time_bin_size"] / 2
        columns[CLOCK_COLUMN] = self._edges()[0] * u.s
        return self._from_columns(columns, self._meta_after([f"fold({period})"]))

    def plot(self, column: str = "rate", *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the curve with its visits side by side, and flagged bins marked.

        Parameters
        ----------
        column : str, optional
            What to draw, such as "rate", "flux" or "mag".
        ax : `~matplotlib.axes.Axes`, optional
            By default, those of a new figure.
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
        label = (
            "AB magnitude"
            if unit == u.ABmag
            else f"{column} ({unit:latex_inline})"
            if unit
            else column
        )
        ax.set_ylabel(f"{self.band} {label}".replace("_", " ", column.count("_")))
        if self.meta.get("simulated"):
            ax.text(0.01, 0.97, "Simulated data", transform=ax.transAxes, va="top", color="0.4")
        if not len(self):
            return ax
        if self._is_folded:
            x = u.Quantity(self.time.to(u.s)).value
            ax.set_xlabel("Phase (s)")
        else:
            (start, stop), visit = self._edges(), self._visits()
            x, ends = curve_plot.side_by_side(start, stop, visit)
            curve_plot.label_visits(
                ax, ends, [clock.to_iso(start[visit == k].min()) for k in range(len(ends))]
            )
        error = self._plain(f"{column}_err") if f"{column}_err" in self.colnames else None
        curve_plot.draw_points(
            ax, x, y, error, self._limits(column), self._values("flags"), **style
        )
        if unit == u.ABmag and not ax.yaxis_inverted():
            ax.invert_yaxis()
        return ax

    def _limits(self, column: str) -> Any:
        """Upper limits in a column's terms, for the bins that have no value to draw."""
        if column == "mag":
            return np.where(np.isnan(self._values("mag")), self._values("mag_limit"), np.nan)
        scale = {"rate": 1.0, "flux": self._reduction.band.flux_per_rate}.get(column, np.nan)
        return np.where(
            self._values("counts") == 0, self._values("rate_upper_limit") * scale, np.nan
        )
