"""Drawing a periodogram."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import QTable

from .curve_plot import note_simulated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 6  # visits
_CLOSEST_LABELS = 0.1  # as a fraction of the period


def plot_periodogram(
    all_peaks: QTable, spectra: QTable, all_levels: QTable, visit: int | None, ax: "Axes | None"
) -> "Axes":
    import matplotlib.pyplot as plt
    from matplotlib.ticker import StrMethodFormatter

    from .ticks import label_logarithmic

    searched = list(dict.fromkeys(all_peaks["visit"].tolist()))
    if visit is not None and visit not in searched:
        raise ValueError(f"visit must be one of those searched, {sorted(searched)}, got {visit}")
    if ax is None:
        ax = plt.subplots(figsize=(9, 4), layout="constrained")[1]
    drawn = searched[:_MOST_DRAWN] if visit is None else [visit]
    causes: dict[str, None] = {}
    labelled: list[float] = []
    for number in sorted(drawn):
        spectrum, levels, peaks = (
            table[table["visit"] == number] for table in (spectra, all_levels, all_peaks)
        )
        label = "all visits" if number < 0 else f"visit {number}"
        period = spectrum["period"].value
        colour = ax.plot(period, spectrum["power"], linewidth=1, label=label)[0].get_color()
        if len(drawn) == 1:
            shade: dict[str, Any] = {"color": "0.88", "linewidth": 0, "label": "detector position"}
            ax.fill_between(period, spectrum["position_power"], zorder=0, **shade)
        level = levels["power"][levels["probability"] == 0.01][0]
        ax.axhline(level, color=colour, linestyle=":", linewidth=0.8)
        named = peaks["persistent"] | (np.arange(len(peaks)) == 0)
        for peak in peaks[named & (peaks["significant"] | peaks["instrumental"])]:
            seconds = peak["period"].value
            position = seconds, spectrum["power"][np.abs(period - seconds).argmin()]
            ax.plot(*position, "x" if peak["instrumental"] else "o", color=colour)
            note = f"{seconds:.4g} s"
            causes |= dict.fromkeys(re.sub(r" harmonic \d+", "", peak["cause"]).split(", "))
            beside: dict[str, Any] = {"xytext": (5, 3)}
            if peak["instrumental"]:  # harmonics lie close together
                beside = {"xytext": (0, 6), "rotation": 90, "ha": "center"}
            elif any(abs(seconds / other - 1) < _CLOSEST_LABELS for other in labelled):
                continue
            else:
                labelled.append(seconds)
            ax.annotate(note, position, textcoords="offset points", fontsize="small", **beside)
    ax.set(xscale="log", xlabel="Period (s)", ylabel="Lomb-Scargle power", ylim=(0, 1.08))
    label_logarithmic(ax.xaxis, len("100"), StrMethodFormatter("{x:g}"))
    if all_peaks.meta.get("simulated"):
        note_simulated(ax)
    if drawn:
        ax.plot([], [], ":", color="0.3", linewidth=0.8, label="1% false alarm")
        if all_peaks["instrumental"][np.isin(all_peaks["visit"], drawn)].any():
            ax.plot([], [], "x", color="0.3", label="instrumental")
        for cause in filter(None, causes):
            ax.plot([], [], " ", label=f"({cause})")
        ax.legend(fontsize="small", loc="upper right")
    return ax
