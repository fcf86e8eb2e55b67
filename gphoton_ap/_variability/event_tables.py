"""A light curve's tables of flares and of dips."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.settings import positive_values
from .._inputs.types import Flags
from .._photometry.curve_data import RATE, CurveData
from .._photometry.flags import BAD_FLAGS, Flag
from .._support.arrays import Array, Columns, ratio
from .._support.results import ResultTable
from . import blackbody
from .period_tables import grid_rule, periodogram_tables, significant_peaks
from .searches import add_verdicts, as_columns, find_events, parse_search
from .signals import DIP, FLARE
from .thresholds import Search

_FLARE_NUMBERS = (
    "visit", "start", "peak", "stop", "quiet_rate", "quiet_rate_err", "peak_rate", "significance",
    "excess_counts", "excess_counts_err", "bridged", "truncated", "flags",
)  # fmt: skip
_DIP_UNITS = {
    "middle_err": u.s, "width": u.s, "width_err": u.s, "quiet_rate": RATE, "quiet_rate_err": RATE,
    "amplitude": RATE, "depth": 1, "depth_err": 1, "significance": 1,
}  # fmt: skip


def flare_table(
    curve: CurveData,
    search: Search,
    flags: Flags,
    keep_instrumental: bool,
    distance: Any = None,
    temperature: Any = None,
) -> QTable:
    area, band = None if distance is None else sphere_area(distance), curve.reduction.band
    fraction = band.flare_energy_fraction
    if temperature is not None:
        if area is None:
            raise ValueError("temperature gives the bolometric energy, which needs distance too")
        if (degrees := kelvins(temperature)).ndim:
            raise ValueError(f"temperature must be a single value, got {temperature}")
        fraction = float(blackbody.band_fraction(band, degrees))
    rows, meta = find_events(curve, FLARE, search, flags, keep_instrumental)
    table = _flare_columns(curve, as_columns(rows, _FLARE_NUMBERS), area, fraction)
    table.meta |= meta | {"band_width": band.width * u.AA}
    if area is not None:
        table.meta["distance"] = np.sqrt(area / (4 * np.pi)).to(u.pc)
    if temperature is not None:
        table.meta["temperature"] = float(degrees) * u.K
    return table


def _flare_columns(
    curve: CurveData, found: Columns, area: u.Quantity | None, fraction: float
) -> QTable:
    band, bits = curve.reduction.band, found["flags"].astype(np.int32)
    per_count = band.flux_per_rate * band.width * (u.erg / u.cm**2)
    quiet, excess = found["quiet_rate"], found["excess_counts"]
    # A star that is not seen when quiet has no equivalent duration.
    seen = np.where(quiet > 2 * found["quiet_rate_err"], quiet, np.nan)
    table = _event_table(curve, found, "peak")
    for name in ("quiet_rate", "quiet_rate_err", "peak_rate"):
        table[name] = found[name] * RATE
    table["amplitude"] = table["peak_rate"] - table["quiet_rate"]
    table["significance"] = found["significance"]
    table["excess_counts"] = excess * u.ct
    table["equivalent_duration"] = ratio(excess, seen) * u.s
    table["fluence"] = excess * per_count
    table["fluence_err"] = found["excess_counts_err"] * per_count
    if area is not None:
        table["energy"] = table["fluence"] * area
        table["energy_err"] = table["fluence_err"] * area
        table["bolometric_energy"] = table["energy"] / fraction
    table["bridged"] = np.round(found["bridged"], 6) * u.s
    table["truncated"] = found["truncated"].astype(bool)
    table["nonlinear"] = bits & Flag.NONLINEAR > 0
    table["flags"] = bits
    table["band"] = np.full(len(table), band.name)
    return add_verdicts(table, found)


def dip_table(curve: CurveData, search: Search, flags: Flags, keep_instrumental: bool) -> QTable:
    rows, meta = find_events(curve, DIP, search, flags, keep_instrumental)
    found = as_columns(
        rows, ("visit", "start", "middle", "stop", *_DIP_UNITS, "truncated", "flags")
    )
    table = _event_table(curve, found, "middle")
    for name, unit in _DIP_UNITS.items():
        table[name] = found[name] * unit
    table["truncated"] = found["truncated"].astype(bool)
    table["flags"] = found["flags"].astype(np.int32)
    table["band"] = np.full(len(table), meta["band"])
    table.meta = meta
    return add_verdicts(table, found)


def _event_table(curve: CurveData, found: Columns, moment: str) -> QTable:
    """The columns with which a table of flares or of dips begins."""
    table = ResultTable()
    table["visit"] = found["visit"].astype(np.int64)
    for name in ("start", moment, "stop"):
        table[name] = curve.axis.shown(found[name])
    table["duration"] = np.round(found["stop"] - found["start"], 6) * u.s
    return table


def all_signals(
    curve: CurveData, keep_instrumental: bool, distance: Any = None
) -> dict[str, QTable]:
    """A curve's tables of flares, dips and periods, from searches with their default settings."""
    options = parse_search(curve), BAD_FLAGS, keep_instrumental
    return {
        "flare": flare_table(curve, *options, distance),
        "dip": dip_table(curve, *options),
        "period": significant_peaks(periodogram_tables(curve, grid_rule())[0], keep_instrumental),
    }


def sphere_area(distance: Any) -> u.Quantity:
    length = getattr(distance, "distance", distance)
    if not isinstance(length, u.Quantity) or not length.unit.is_equivalent(u.cm):
        raise u.UnitTypeError(f"distance must be a length, such as 20 * u.pc, got {length!r}")
    if not length.isscalar or not 0 < length.value < np.inf:
        raise ValueError(f"distance must be a single positive, finite value, got {length}")
    return 4 * np.pi * float(length.to_value(u.cm)) ** 2 * u.cm**2


def kelvins(temperature: Any) -> Array:
    degrees = positive_values(temperature, "temperature", u.K)
    if np.any((degrees < blackbody.COOLEST) | (degrees > blackbody.HOTTEST)):
        raise ValueError(
            f"temperature must be from {blackbody.COOLEST:,.0f} to {blackbody.HOTTEST:,.0f} K, "
            f"got {temperature}"
        )
    return degrees
