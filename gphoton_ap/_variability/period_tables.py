"""A light curve's periodogram, as tables."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry.shapes import Shape
from .._inputs import arguments
from .._inputs.settings import positive_number, positive_values
from .._inputs.types import Flags
from .._instrument.barycentre import shown_time
from .._photometry.curve_data import RATE, CurveData
from .._photometry.flags import BAD_FLAGS, parse_flags
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.errors import LimitError, warn
from .._support.results import ResultTable
from . import periods, track
from .bins import FEWEST_BINS_FOR_PERIOD, Bins
from .detection import VisitFit
from .joint_sines import RESOLVED
from .matching import FEWEST_CYCLES
from .searches import add_verdicts, as_columns, parse_search, search_bins, why_unsearched
from .signals import summed
from .thresholds import Search

_LEVELS = np.array([0.1, 0.01, 0.001])
_MEASURED = (
    "visit", "start", "stop", "frequency", "period_err", "power", "amplitude", "amplitude_err",
    "cycles", "false_alarm_probability", "amplitude_probability", "persistent",
)  # fmt: skip


def periodogram_tables(
    curve: CurveData,
    grid_for: Callable[[periods.Samples], Array],
    by_visit: bool = True,
    chance: float = 0.01,
    flags: Flags = 0,
) -> tuple[QTable, QTable, QTable, str, QTable]:
    """The fields of a `Periodogram`."""
    curve.axis.refuse_folded("search")
    every, search, skipped = search_bins(curve), parse_search(curve), parse_flags(flags)
    usable = np.isfinite(every.rate) & every.measured & (every.flags & skipped == 0)
    groups = [(visit, [rows]) for visit, rows in curve.visit_rows(usable) if len(rows)]
    if not by_visit and groups:
        groups = [(-1, [rows for _, (rows,) in groups])]
    reason = why_unsearched(curve, flags, FEWEST_BINS_FOR_PERIOD)
    peaks, spectra, levels = [], [], []
    for visit, parts in groups:
        if len(rows := np.concatenate(parts)) < FEWEST_BINS_FOR_PERIOD:
            continue
        samples = periods.Samples(bins := every.take(rows).as_detected())
        grid = grid_for(samples)
        if not len(grid) or not np.ptp(bins.rate):
            reason = "the rate never changes" if len(grid) else "no period in range fits a visit"
            continue
        visits = np.split(np.arange(len(bins)), np.cumsum([len(part) for part in parts])[:-1])
        fits, beyond = [], np.zeros(len(bins))
        for own in visits:
            fit, beyond[own] = _fit_within(bins.take(own), grid, search)
            if len(visits) > 1:
                fit.forget_models()
            fits.append(fit)
        power = samples.power(bins.rate, grid)
        left = periods.Samples(bins.plus(-beyond))
        known = {"visit": visit, "start": bins.start[0], "stop": bins.stop[-1]}
        rank = 0.0  # keeps a visit's peaks in order of height, a signal before its harmonics
        for peak in periods.PeakSearch(left, fits, grid, chance).peaks(power):
            rank = max(rank, peak["false_alarm_probability"])
            peaks.append(peak | known | {"rank": rank})
        spectra.append(
            {
                "visit": np.full(len(grid), visit),
                "frequency": grid,
                "power": power,
                "position_power": track.position_power(bins, grid),
            }
        )
        levels.append(
            {
                "visit": np.full(len(_LEVELS), visit),
                "probability": _LEVELS,
                "power": samples.levels(grid, _LEVELS),
            }
        )
    if not peaks:
        warn(f"no search for periods: {reason}")
    peaks.sort(key=lambda peak: peak["rank"])
    table = _peak_table(peaks, chance, curve.axis.barycentre)
    table.meta |= {"simulated": bool(curve.meta.get("simulated")), "false_alarm": chance}
    table.meta |= curve.axis.result_meta()
    spectrum = _joined(spectra, ["frequency", "power", "position_power"])
    spectrum["frequency"] = spectrum["frequency"] * u.Hz
    spectrum.add_column((1 / spectrum["frequency"]).to(u.s), index=2, name="period")
    thresholds = _joined(levels, ["probability", "power"])
    return (table, spectrum, thresholds, "" if peaks else reason, _alias_table(peaks))


def _fit_within(visit: Bins, frequency: Array, search: Search) -> tuple[VisitFit, Array]:
    """A visit's fit without its sines at other frequencies, and the counts of those sines.

    They would hide the sines that are sought, or leak into them.
    """
    fit = VisitFit(_trusted(visit), search)
    sines = [
        each
        for each in fit.own_sines(fit.found)
        if np.abs(frequency - each.signal.frequency).min() * visit.span > RESOLVED
    ]
    counts = summed(sines, visit) * visit.gain
    return VisitFit(_trusted(visit.plus(-counts)), search) if sines else fit, counts


def _trusted(visit: Bins) -> Bins:
    """A visit's unflagged bins; all its bins, if those are too few."""
    bins = visit.without(BAD_FLAGS)
    return bins if len(bins) >= FEWEST_BINS_FOR_PERIOD else visit


def significant_peaks(peaks: QTable, keep_instrumental: bool = False) -> QTable:
    """The peaks that noise and flares do not explain, in all the visits that were searched."""
    chance = np.asarray(peaks["false_alarm_probability"])
    if "amplitude_probability" in peaks.colnames:  # not in the first release's pickles
        counting = np.asarray(peaks["amplitude_probability"])
        chance = np.where(peaks["instrumental"], counting, np.maximum(chance, counting))
    chance = 1 - (1 - chance) ** len(set(peaks["visit"]))
    trusted = chance < peaks.meta.get("false_alarm", 0.01)
    trusted &= (peaks["cycles"] >= FEWEST_CYCLES) & peaks["persistent"]
    return peaks[trusted & (keep_instrumental | ~peaks["instrumental"])]


def grid_rule(
    frequency: Any = None, minimum: Any = None, maximum: Any = None, oversampling: Any = 10
) -> Callable[[periods.Samples], Array]:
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
        raise LimitError(
            f"frequency has {len(given):,} values, past the limit of {periods.MAX_FREQUENCIES:,}"
        )
    return lambda samples: given


def _joined(parts: list[Columns], names: list[str]) -> QTable:
    empty = {"visit": np.empty(0, dtype=np.int64)} | {name: np.empty(0) for name in names}
    return ResultTable(concatenate_columns([empty, *parts]))


def _peak_table(peaks: list[dict[str, Any]], false_alarm: float, target: Shape | None) -> QTable:
    found = as_columns(peaks, _MEASURED)
    table = ResultTable(
        {
            "visit": found["visit"].astype(np.int64),
            "period": 1 / found["frequency"] * u.s,
            "period_err": found["period_err"] * u.s,
            "frequency": found["frequency"] * u.Hz,
            "power": found["power"],
            "amplitude": found["amplitude"] * RATE,
            "amplitude_err": found["amplitude_err"] * RATE,
            "cycles": found["cycles"],
            "false_alarm_probability": found["false_alarm_probability"],
            "significant": found["false_alarm_probability"] < false_alarm,
            "persistent": found["persistent"].astype(bool),
        }
    )
    table["period"].info.format, table["period_err"].info.format = ".6g", ".2g"
    add_verdicts(table, found)
    table["aliases"] = np.array([len(peak["aliases"]["frequency"]) for peak in peaks], dtype=int)
    for name in ("start", "stop"):
        table[name] = shown_time(found[name], target)
    table["amplitude_probability"] = found["amplitude_probability"]
    table["amplitude_probability"].info.format = ".4g"
    return table


def _alias_table(peaks: list[dict[str, Any]]) -> QTable:
    rivals = [peak["aliases"] for peak in peaks]
    counts = np.array([len(each["frequency"]) for each in rivals], dtype=int)
    period = 1 / np.concatenate([[], *(each["frequency"] for each in rivals)])
    table = ResultTable(
        {
            "peak": np.repeat(np.arange(len(peaks)), counts),
            "period": period * u.s,
            "period_err": np.repeat([each["error"] for each in rivals], counts) * period**2 * u.s,
            "probability": np.concatenate([[], *(each["probability"] for each in rivals)]),
        }
    )
    for name, form in (("period", ".8g"), ("period_err", ".2g"), ("probability", ".2g")):
        table[name].info.format = form
    return table
