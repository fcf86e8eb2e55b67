"""Searching a light curve for periods."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._binning import barycentre
from ..._inputs import arguments
from ..._inputs.settings import positive_number, positive_values, probability
from ..._inputs.types import Flags
from ..._photometry.flags import Flag, parse_flags
from ..._support.arrays import Array, Columns, concatenate_columns
from ..._support.errors import warn
from ..._variability import periods
from .base import RATE, CurveBase
from .periodogram import Periodogram

_LEVELS = np.array([0.1, 0.01, 0.001])


class CurvePeriods(CurveBase):
    """`LightCurve.periodogram`."""

    def periodogram(
        self,
        frequency: u.Quantity | None = None,
        *,
        minimum_period: u.Quantity | None = None,
        maximum_period: u.Quantity | None = None,
        by_visit: bool = True,
        oversampling: float = 10,
        false_alarm: float = 0.01,
        flags: Flags = 0,
    ) -> Periodogram:
        """Search ``rate`` with `~astropy.timeseries.LombScargle`, and mark instrumental peaks.

        Parameters
        ----------
        frequency : `~astropy.units.Quantity`, optional
            The frequencies to try, in place of a grid. At most 5 million, either way.
        minimum_period, maximum_period : `~astropy.units.Quantity`, optional
            The grid's limits; by default two bins, and the span of the data.
        by_visit : bool, optional
            Whether to search each visit alone. To search them together, `barycenter` first.
        oversampling : float, optional
            The grid's points across a peak.
        false_alarm : float, optional
            The chance, in white noise over one visit's whole grid, under which a peak is
            significant.
        flags : `Flag`, int, str or list of them, optional
            The bins to skip. By default none, so that an artefact shows and is named.

        Returns
        -------
        `~gphoton_ap.analysis.Periodogram`
        """
        self._refuse_folded("search")
        chance = probability(false_alarm, "false_alarm")
        grid_for = _grid_rule(frequency, minimum_period, maximum_period, oversampling)
        every = self._samples()
        usable = np.isfinite(every.rate) & (every.gain > 0)
        groups = self._visit_rows(usable & (self._values("flags") & parse_flags(flags) == 0))
        if not by_visit and groups:
            groups = [(-1, np.concatenate([rows for _, rows in groups]))]
        reason = self._why_unsearched(flags, periods.FEWEST_BINS)
        peaks, spectra, levels = [], [], []
        for visit, rows in groups:
            if len(rows) < periods.FEWEST_BINS:
                continue
            samples = every.take(rows)
            samples.t[:] -= samples.t[0]
            grid = grid_for(samples)
            if not len(grid) or not np.ptp(samples.rate):
                reason = (
                    "the rate never changes" if len(grid) else "no period in range fits a visit"
                )
                continue
            rank = 0.0  # keeps a visit's peaks in order of height, a signal before its harmonics
            for peak in periods.peaks(samples, grid, chance):
                rank = max(rank, peak["false_alarm_probability"])
                cycles = peak["frequency"] * samples.span
                peaks.append(peak | {"visit": visit, "cycles": cycles, "rank": rank})
            spectra.append(
                {
                    "visit": np.full(len(grid), visit),
                    "frequency": grid,
                    "power": samples.power(samples.rate, grid),
                    "position_power": samples.position_power(grid),
                }
            )
            levels.append(
                {
                    "visit": np.full(len(_LEVELS), visit),
                    "probability": _LEVELS,
                    "power": periods.false_alarm_levels(samples, grid, _LEVELS),
                }
            )
        if not peaks:
            warn(f"no search for periods: {reason}")
        table = _peak_table(peaks, chance)
        table.meta["simulated"] = bool(self.meta.get("simulated"))
        spectrum = _joined(spectra, ["frequency", "power", "position_power"])
        spectrum["frequency"] = spectrum["frequency"] * u.Hz
        spectrum.add_column((1 / spectrum["frequency"]).to(u.s), index=2, name="period")
        return Periodogram(
            table, spectrum, _joined(levels, ["probability", "power"]), "" if peaks else reason
        )

    def _samples(self) -> periods.Samples:
        start, stop = self._edges()
        return periods.Samples(
            barycentre.to_uniform((start + stop) / 2, self._barycentre),
            stop - start,
            self._values("rate"),
            self._values("rate_err"),
            self._values("exposure"),
            self._visits(),
            self._values("detector_x"),
            self._values("detector_y"),
            self._values("coverage"),
            (self._values("flags") & (Flag.HOTSPOT | Flag.EDGE) > 0).astype(float),
        )


def _grid_rule(frequency: Any, minimum: Any, maximum: Any, oversampling: Any) -> Any:
    """Check the arguments, and give the function from a visit's samples to its frequencies."""
    density = positive_number(oversampling, "oversampling")
    shortest, longest = (
        None if value is None else arguments.duration(value, name)
        for value, name in ((minimum, "minimum_period"), (maximum, "maximum_period"))
    )
    if shortest and longest and shortest >= longest:
        raise ValueError(f"minimum_period, {minimum}, must be less than maximum_period, {maximum}")
    if frequency is None:
        return lambda samples: periods.frequency_grid(samples, shortest, longest, density)
    if shortest or longest:
        raise ValueError("give frequency, or minimum_period and maximum_period, not both")
    given = np.unique(positive_values(frequency, "frequency", u.Hz))
    if len(given) > periods.MAX_FREQUENCIES:
        raise ValueError(
            f"frequency has {len(given):,} values, past the limit of {periods.MAX_FREQUENCIES:,}"
        )
    return lambda samples: given


def _joined(parts: list[Columns], names: list[str]) -> QTable:
    empty = {"visit": np.empty(0, dtype=np.int64)} | {name: np.empty(0) for name in names}
    return QTable(concatenate_columns([empty, *parts]))


def _peak_table(peaks: list[dict[str, Any]], false_alarm: float) -> QTable:
    peaks = sorted(peaks, key=lambda peak: peak["rank"])

    def column(name: str, dtype: type = float) -> Array:
        return np.array([peak[name] for peak in peaks], dtype=dtype)

    table = QTable(
        {
            "visit": column("visit", int),
            "period": 1 / column("frequency") * u.s,
            "period_err": column("frequency_err") / column("frequency") ** 2 * u.s,
            "frequency": column("frequency") * u.Hz,
            "power": column("power"),
            "amplitude": column("amplitude") * RATE,
            "amplitude_err": column("amplitude_err") * RATE,
            "cycles": column("cycles"),
            "false_alarm_probability": column("false_alarm_probability"),
            "significant": column("false_alarm_probability") < false_alarm,
            "persistent": column("persistent", bool),
            "instrumental": column("cause", str) != "",
            "cause": column("cause", str),
        }
    )
    for name in (
        "frequency",
        "power",
        "amplitude",
        "amplitude_err",
        "cycles",
        "false_alarm_probability",
    ):
        table[name].info.format = ".4g"
    table["period"].info.format, table["period_err"].info.format = ".6g", ".2g"
    return table
