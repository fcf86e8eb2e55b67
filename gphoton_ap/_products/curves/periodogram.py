"""The result of a search for periods."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._plots.periodogram_plot import plot_periodogram
from ..._variability.period_tables import significant_peaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Periodogram:
    """What `~gphoton_ap.LightCurve.periodogram` returns. Its length is its number of peaks."""

    __module__ = "gphoton_ap.analysis"

    peaks: QTable
    """A row for each peak, the most significant first, except that a visit's own peaks keep their
    order of strength. The columns are ``visit`` (-1 for all together),
    ``period``, ``period_err``, ``frequency``, ``power``, ``amplitude``, ``amplitude_err``,
    ``cycles`` observed, ``false_alarm_probability`` under the noise model, ``significant``,
    ``persistent`` (seen for two cycles, and not made by a flare or a dip), ``instrumental``, its
    ``cause``, the tests left ``untested``, each test's statistic, the number of rival ``aliases``,
    the ``start`` and ``stop`` of the data, and the ``amplitude_probability`` that counting noise
    alone gives so large a sine. The amplitude is the sine's own, before the bins smeared it, and
    ``period_err`` covers the aliases."""
    spectra: QTable
    """``visit``, ``frequency``, ``period``, ``power``, and the ``position_power`` of the track."""
    false_alarm_levels: QTable
    """The ``power`` that white noise tops with each ``probability``, by ``visit``."""
    reason: str = ""
    """Why the result is empty, if it is."""
    aliases: QTable | None = None
    """The rivals of each significant ``peak``, by its row, likeliest first: their ``period``,
    its ``period_err`` if that alias is the right one, and the ``probability`` that it is."""

    def __len__(self) -> int:
        return len(self.peaks)

    def __repr__(self) -> str:
        if not len(self):
            return f"<Periodogram: empty, since {self.reason}>"
        shown = self.peaks[
            "visit", "period", "amplitude", "false_alarm_probability", "persistent", "cause"
        ]
        return "\n".join(["<Periodogram>", *shown.pformat(max_width=-1)])

    @property
    def best_period(self) -> u.Quantity:
        """The strongest significant, persistent period, seen twice and not instrumental; else NaN.

        Its false-alarm probability must hold over all the visits that were searched.
        """
        signals = significant_peaks(self.peaks)
        return signals["period"][0] if len(signals) else np.nan * u.s

    def plot(self, visit: int | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw power against period, with the 1% false-alarm level and the peaks named.

        Parameters
        ----------
        visit : int, optional
            One visit. By default, up to six: those with the most significant peaks.
        ax : `~matplotlib.axes.Axes`, optional
            By default, those of a new figure.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        return plot_periodogram(self.peaks, self.spectra, self.false_alarm_levels, visit, ax)
