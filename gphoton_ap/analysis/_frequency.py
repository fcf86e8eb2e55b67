"""How often a star flares, by energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack
from astropy.time import Time

from .._inputs.settings import positive_values
from .._instrument.constants import get_band
from .._plots.curve_plot import note_simulated
from .._support.arrays import Array, ratio
from .._support.errors import warn
from .._support.results import ResultTable
from .._variability.event_tables import sphere_area

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST = 3  # flares, for a power law
_COMPLETE = 0.5  # the completeness down to which the law is fitted by default
_INDICES = np.linspace(1.005, 8, 1400)
_USED = ("energy", "fluence", "truncated", "instrumental")
_LONGEST_ECLIPSE = 3000.0  # seconds; flares of different orbits are further apart than this


@dataclass(frozen=True, eq=False)
class FlareFrequency:
    """What `flare_frequency` returns."""

    __module__ = "gphoton_ap.analysis"

    table: QTable
    """A row a flare, the largest first: its ``energy`` (or ``fluence``) and ``completeness``; the
    ``frequency`` of flares as large or larger, with ``frequency_err``, and as ``observed`` before
    correction; whether it was ``fitted``, and whether it is ``truncated``."""
    alpha: float
    """The index of the power law, for which dN/dE goes as E to the minus ``alpha``."""
    alpha_err: float
    """Its standard error."""
    minimum: u.Quantity
    """The least energy that was fitted."""
    frequency: u.Quantity
    """The power law's frequency of flares over ``minimum``."""

    def above(self, energy: u.Quantity) -> u.Quantity:
        """The power law's frequency of flares of at least this energy."""
        return self.frequency * (energy / self.minimum).to_value(u.one) ** (1 - self.alpha)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the cumulative frequency against energy, and the power law."""
        from matplotlib.ticker import LogFormatterSciNotation

        from .._plots.ticks import label_logarithmic

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        table, name = self.table, self.table.colnames[0]
        size = table[name]
        ax.plot(size.value, table["observed"].value, "o", color="0.6", mfc="none", label="observed")
        if table.meta["corrected"]:
            shown = table[table["fitted"]]
            x, y, error = (shown[n].value for n in (name, "frequency", "frequency_err"))
            ax.errorbar(x, y, error, fmt="o", markersize=4, elinewidth=0.8, label="corrected")
        if np.isfinite(self.alpha):
            ends = u.Quantity([self.minimum, size.max()])
            label = rf"$\alpha = {self.alpha:.2f} \pm {self.alpha_err:.2f}$"
            ax.plot(ends.value, self.above(ends).value, color="0.2", label=label)
        ax.set_xlabel(f"{table.meta['band']} {name} ({size.unit:latex_inline})")
        ax.set(ylabel="Cumulative flares per day", xscale="log", yscale="log")
        label_logarithmic(
            ax.xaxis, len("3x1030"), LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        )
        if table.meta.get("simulated"):
            note_simulated(ax)
        ax.legend(fontsize="small", loc="lower left")
        return ax


def flare_frequency(
    flares: QTable | Sequence[QTable],
    completeness: QTable | None = None,
    *,
    minimum: u.Quantity | None = None,
) -> FlareFrequency:
    """The cumulative frequency of a star's flares, corrected for those missed, and its power law.

    The index is that of greatest likelihood, for the energies themselves. A ``truncated`` flare
    counts at the energy that was seen.

    Parameters
    ----------
    flares : `~astropy.table.QTable` or list of them
        From `~gphoton_ap.LightCurve.find_flares`. Fluences stand in for energies if it had no
        distance. Instrumental rows are left out. Give several searches as a list, those that
        found nothing too: `~astropy.table.vstack` keeps only one's ``searched_time``.
    completeness : `~astropy.table.QTable`, optional
        From `flare_completeness`, for the same curve and settings. Its amplitudes should run from
        flares that are missed to flares that are found. Without it nothing is corrected.
    minimum : `~astropy.units.Quantity`, optional
        The least energy to fit. By default, where half of flares are found; or without
        ``completeness``, the smallest flare's.

    Returns
    -------
    FlareFrequency
        With an index of NaN, and a warning, if there are under three flares to fit.
    """
    flares = _together(flares if isinstance(flares, list | tuple) else [flares])
    if not flares.meta["searched_time"] > 0 * u.s:
        raise ValueError(f"no time was searched for flares: {flares.meta.get('reason')}")
    name = "energy" if "energy" in flares.colnames else "fluence"
    unit, days = flares[name].unit, flares.meta["searched_time"].to_value(u.day)
    real = flares[name].value > 0
    if "instrumental" in flares.colnames:
        real &= ~np.asarray(flares["instrumental"])
    flares = flares[real][np.argsort(-flares[name].value[real])]
    size = flares[name].value
    if completeness is None:
        tried, fraction, least = np.ones(1), np.ones(1), size.min(initial=np.inf)
    else:
        band = get_band(flares.meta["band"])
        per_count = band.flux_per_rate * band.width * u.erg / u.cm**2
        per_count *= sphere_area(flares.meta["distance"]) if name == "energy" else 1
        tried, fraction, least = _completeness(completeness, per_count.to_value(unit))
    if minimum is not None:
        least = float(positive_values(minimum, "minimum", unit))

    def found(at: Array) -> Array:
        return np.interp(np.log(at), np.log(tried), fraction)

    fitted, weight = size >= least, ratio(1.0, found(size))
    table = ResultTable(
        {
            name: size * unit,
            "completeness": found(size),
            "frequency": np.cumsum(weight) / days / u.day,
            "frequency_err": np.sqrt(np.cumsum(weight**2)) / days / u.day,
            "observed": np.arange(1, len(size) + 1) / days / u.day,
            "fitted": fitted,
            "truncated": np.asarray(flares["truncated"]),
        },
        meta={
            key: flares.meta[key]
            for key in ("band", "searched_time", "simulated")
            if key in flares.meta
        }
        | {"corrected": completeness is not None},
    )
    for column in table.colnames[:5]:
        table[column].info.format = ".3g"
    if fitted.sum() < _FEWEST:
        warn(f"no power law: it needs {_FEWEST} flares to fit, and has {fitted.sum()}")
        return FlareFrequency(table, np.nan, np.nan, least * unit, np.nan / u.day)
    # The fraction of a power law's flares that are found, by steps in the logarithm of energy.
    steps = np.linspace(0, max(np.log(tried[-1] / least), 0), 200)
    held = -np.diff(np.exp(np.outer(1 - _INDICES, steps)), append=0, axis=1)
    seen = np.maximum(held @ found(least * np.exp(steps + steps[1] / 2)), 1e-300)
    count = fitted.sum()
    likelihood = (
        count * np.log((_INDICES - 1) / seen) - _INDICES * np.log(size[fitted] / least).sum()
    )
    best = likelihood.argmax()
    error = np.ptp(_INDICES[likelihood >= likelihood[best] - 0.5]) / 2
    frequency = count / seen[best] / days / u.day
    return FlareFrequency(table, float(_INDICES[best]), float(error), least * unit, frequency)


def _together(tables: Sequence[QTable]) -> QTable:
    """The rows of several searches, with the time that they searched in all."""
    for table in tables or [None]:
        meta, names = getattr(table, "meta", ()), getattr(table, "colnames", ())
        if not {"searched_time", "band"} <= set(meta) or "fluence" not in names:
            raise ValueError("flares must be a table from find_flares, with its meta")
    for table in tables:
        if _looks_stacked(table):
            warn(
                "these flares seem to be stacked from several searches, but searched_time is only "
                "one's, so frequencies will be too high; give the tables as a list"
            )
    if len({(table.meta["band"], "energy" in table.colnames) for table in tables}) > 1:
        raise ValueError("the searches must be of one band, and all or none have had a distance")
    names = [name for name in _USED if all(name in table.colnames for table in tables)]
    joined = vstack([table[names] for table in tables], metadata_conflicts="silent")
    joined.meta["searched_time"] = u.Quantity([t.meta["searched_time"] for t in tables]).sum()
    return joined


def _looks_stacked(table: QTable) -> bool:
    """Whether flares of different orbits bear one visit's number."""
    if not len(table) or not isinstance(table.columns.get("peak"), Time):
        return False
    visit = np.asarray(table.columns.get("visit", np.arange(len(table))))
    longest = max(_LONGEST_ECLIPSE, 2 * table.meta["searched_time"].to_value(u.s))
    seconds = (table["peak"] - table["peak"][0]).sec
    return any(np.ptp(seconds[visit == each]) > longest for each in np.unique(visit))


def _completeness(table: QTable, per_count: float) -> tuple[Array, Array, float]:
    """The energies tried, the share found at each, and the energy at which that reaches a half."""
    from scipy.optimize import isotonic_regression

    if not {"excess_counts", "completeness"} <= set(getattr(table, "colnames", ())):
        raise ValueError("completeness must be a table from flare_completeness")
    tried = u.Quantity(table["excess_counts"]).value * per_count
    order = np.argsort(tried)[np.sort(tried) > 0]
    # A larger flare is no harder to find, whatever the trials' noise says.
    tried, fraction = tried[order], isotonic_regression(np.asarray(table["completeness"])[order]).x
    if not np.any(fraction >= _COMPLETE):
        raise ValueError("no amplitude in completeness was found half of the time; try larger ones")
    k = int(np.argmax(fraction >= _COMPLETE))
    around = slice(max(k - 1, 0), k + 1)
    return (
        tried,
        fraction,
        float(np.exp(np.interp(_COMPLETE, fraction[around], np.log(tried[around])))),
    )
