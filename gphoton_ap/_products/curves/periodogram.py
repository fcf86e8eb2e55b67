"""The result of a search for periods."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._plots.curve_plot import note_simulated
from ..._support.naming import public
from ..._variability.periods import FEWEST_CYCLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 6  # visits


@public("gphoton_ap.analysis")
@dataclass(frozen=True, eq=False, repr=False)
class Periodogram:
    """What `~gphoton_ap.LightCurve.periodogram` returns. Its length is its number of peaks."""

    peaks: QTable
    """A row a peak, each visit's highest first: ``visit`` (-1 for all together), ``period``,
    ``period_err``, ``frequency``, ``power``, ``amplitude``, ``amplitude_err``, ``cycles``
    observed, ``false_alarm_probability``, ``significant``, ``persistent`` (seen in most parts of
    the data, unlike a flare's power), ``instrumental``, its ``cause``, the tests left ``untested``,
    the number of rival ``aliases``, the ``start`` and ``stop`` of the data, and the
    ``amplitude_probability`` that counting noise gives so large a sine. The amplitude is the sine's
    own, before the bins smeared it, and ``period_err`` covers the aliases."""
    spectra: QTable
    """``visit``, ``frequency``, ``period``, ``power``, and the ``position_power`` of the track."""
    false_alarm_levels: QTable
    """The ``power`` that noise tops with each ``probability``, by ``visit``."""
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
        """The most significant persistent period, seen twice and not instrumental; else NaN.

        Both its probabilities must hold over all the visits that were searched.
        """
        signals = self._signals()
        return signals["period"][0] if len(signals) else np.nan * u.s

    def _signals(self, keep_instrumental: bool = False) -> QTable:
        """The peaks that noise and flares do not explain."""
        peaks, visits = self.peaks, len(set(self.peaks["visit"]))
        chance = np.asarray(peaks["false_alarm_probability"])
        if "amplitude_probability" in peaks.colnames:  # not in the first release's pickles
            chance = np.maximum(chance, peaks["amplitude_probability"])
        chance = 1 - (1 - chance) ** visits
        trusted = peaks["significant"] & (chance < peaks.meta.get("false_alarm", 0.01))
        trusted &= (peaks["cycles"] >= FEWEST_CYCLES) & peaks["persistent"]
        return peaks[trusted & (keep_instrumental | ~peaks["instrumental"])]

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
        import matplotlib.pyplot as plt
        from matplotlib.ticker import StrMethodFormatter

        from ..._plots.ticks import label_logarithmic

        searched = list(dict.fromkeys(self.peaks["visit"].tolist()))
        if visit is not None and visit not in searched:
            raise ValueError(
                f"visit must be one of those searched, {sorted(searched)}, got {visit}"
            )
        if ax is None:
            ax = plt.subplots(figsize=(9, 4), layout="constrained")[1]
        drawn = searched[:_MOST_DRAWN] if visit is None else [visit]
        causes: dict[str, None] = {}
        for number in sorted(drawn):
            spectrum, levels, peaks = (
                table[table["visit"] == number]
                for table in (self.spectra, self.false_alarm_levels, self.peaks)
            )
            label = "all visits" if number < 0 else f"visit {number}"
            period = spectrum["period"].value
            colour = ax.plot(period, spectrum["power"], linewidth=1, label=label)[0].get_color()
            if len(drawn) == 1:
                shade: dict[str, Any] = {
                    "color": "0.88",
                    "linewidth": 0,
                    "label": "detector position",
                }
                ax.fill_between(period, spectrum["position_power"], zorder=0, **shade)
            level = levels["power"][levels["probability"] == 0.01][0]
            ax.axhline(level, color=colour, linestyle=":", linewidth=0.8)
            named = peaks["persistent"] | (np.arange(len(peaks)) == 0)
            for peak in peaks[named & (peaks["significant"] | peaks["instrumental"])]:
                seconds = peak["period"].value
                place = seconds, spectrum["power"][np.abs(period - seconds).argmin()]
                ax.plot(*place, "x" if peak["instrumental"] else "o", color=colour)
                note = f"{seconds:.4g} s"
                causes |= dict.fromkeys(re.sub(r" harmonic \d+", "", peak["cause"]).split(", "))
                beside: dict[str, Any] = {"xytext": (5, 3)}
                if peak["instrumental"]:  # harmonics lie close together
                    beside = {"xytext": (0, 6), "rotation": 90, "ha": "center"}
                ax.annotate(note, place, textcoords="offset points", fontsize="small", **beside)
        ax.set(xscale="log", xlabel="Period (s)", ylabel="Lomb-Scargle power", ylim=(0, 1.08))
        label_logarithmic(ax.xaxis, len("100"), StrMethodFormatter("{x:g}"))
        if self.peaks.meta.get("simulated"):
            note_simulated(ax)
        if drawn:
            ax.plot([], [], ":", color="0.3", linewidth=0.8, label="1% false alarm")
            if self.peaks["instrumental"][np.isin(self.peaks["visit"], drawn)].any():
                ax.plot([], [], "x", color="0.3", label="instrumental")
            for cause in filter(None, causes):
                ax.plot([], [], " ", label=f"({cause})")
            ax.legend(fontsize="small", loc="upper right")
        return ax
