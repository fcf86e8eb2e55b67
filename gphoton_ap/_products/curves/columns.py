"""Between a light curve's table and its plain arrays, and the check made on the way."""

from collections.abc import Collection
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import TimeDelta
from astropy.utils.masked import Masked

from ..._binning.folding import Fold
from ..._binning.time_axis import CLOCK_COLUMN, TimeAxis
from ..._instrument import clock
from ..._instrument.constants import FUV, NUV
from ..._photometry import rates, rebinning
from ..._photometry.curve_bins import first_rows
from ..._photometry.curve_data import COLUMNS, DERIVED, IDENTITY, RATE, CurveData
from ..._photometry.curve_edits import warn_of_edits
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from ..series import Series

_LEAVE_OUT = ("rate", "flux")  # a mask on either leaves a bin out
# A stack with an earlier release's curve masks these, where that curve lacks them.
_NEWER = (*rebinning.OCCASIONAL, "rate_sys_err", "contamination")
_FLUX_DENSITIES = {
    "flux_density": "rate", "flux_density_err": "rate_err",
    "flux_density_limit": "rate_upper_limit",
}  # fmt: skip
_PRINTED = ("time_bin_start", "phase", "exposure", "rate", "rate_err", "mag", "mag_err", "flags")
_PHASE_TOLERANCE = 1e-4  # cycles
_TIMES = ("time_bin_start", "time_bin_size", "phase", CLOCK_COLUMN)


def curve_data(table: Series, step: str = "", uses: Collection[str] = ()) -> CurveData:
    """The plain arrays of a curve or a survey. Every method starts here.

    A ``step`` that works from the sums, and from the derived columns in ``uses``, names itself.
    Each edit that it would not honour then raises a warning.
    """
    reduction, axis, masks = table._state("reduction"), table._time_axis(), table._masks(COLUMNS)
    columns = _edges(table, axis)
    columns |= {name: _values(table, name, axis) for name in COLUMNS if name in table.colnames}
    for name in masks.keys() & _NEWER:
        columns[name] = np.where(masks[name], np.nan, columns[name])
    if not reduction.band_name:
        units = IDENTITY | {"eclipse": None}
        columns |= {n: table._plain(n, units[n]) for n in units if n in table.colnames}
    masked = np.any([masks.get(name, np.zeros(len(table), bool)) for name in _LEAVE_OUT], axis=0)
    is_dated = axis.fold is None or CLOCK_COLUMN in table.colnames
    data = CurveData(columns, reduction, axis, masked, table.meta, is_dated)
    if step:
        warn_of_edits(data, masks, step, uses)
        warn_of_edited_times(table, data, step)
        if not uses and _has_flux_density(table):
            _warn_of_edited_densities(table, step)
    return data


def warn_of_edited_times(table: Series, data: CurveData, step: str) -> None:
    """Name the columns that only show the time, if they no longer agree with it."""
    axis, edited = data.axis, {}
    if axis.fold is not None and "phase" in table.colnames:
        shift = table._plain("phase") - data.phases / axis.fold.period
        if np.any(np.abs((shift + 0.5) % 1 - 0.5) > _PHASE_TOLERANCE):
            edited["phase"] = "time_bin_start"
    if CLOCK_COLUMN in table.colnames and not axis.is_clock:
        centres = table["time_bin_start"] + table["time_bin_size"] / 2
        if not axis.agrees(centres, np.mean(data.edges, axis=0)):
            edited = {"time_bin_start": CLOCK_COLUMN}
    for name, origin in edited.items():
        warn(
            f"the {name} column has been edited, but {step} works from {origin}, so the edit is "
            "lost"
        )


def _warn_of_edited_densities(table: Series, step: str) -> None:
    fresh = table.copy(copy_data=False)
    set_flux_density(fresh, u.mJy)
    for name in _FLUX_DENSITIES.keys() & table.colnames:
        if not np.allclose(table._plain(name, u.mJy), fresh._plain(name), 1e-5, 0, equal_nan=True):
            warn(f"the {name} column has been edited, but {step} works it out again from the rate")


def _values(table: Series, name: str, axis: TimeAxis) -> Array:
    if name == "time_mean":
        return axis.seconds(table[name].unmasked)
    try:
        return table._plain(name, COLUMNS[name])
    except u.UnitsError:
        if name not in DERIVED:
            raise
        return table._plain(name)  # a rate that the user has normalised, for one


def _edges(table: Series, axis: TimeAxis) -> Columns:
    begins, size = table._column("time_bin_start"), table._plain("time_bin_size", u.s)
    if table._masks(_TIMES[:2]):
        raise ValueError("some bins' times are masked; drop those rows, or mask their rate")
    if CLOCK_COLUMN in table.colnames:
        start = table._plain(CLOCK_COLUMN, u.s)
    elif isinstance(begins, TimeDelta):
        start = begins.unmasked.sec
    elif axis.barycentre is not None:
        raise ValueError(f"this barycentred curve has lost its {CLOCK_COLUMN!r} column")
    else:
        start = clock.to_seconds(begins.unmasked)
    phases = {} if axis.fold is None else {"phase_seconds": begins.unmasked.sec + size / 2}
    return {"start": start, "stop": clock.snap(start + size)} | phases


def with_units(arrays: Columns) -> dict[str, Any]:
    """The known columns among ``arrays``, in order, as a table holds them. Times are left plain."""
    return {
        name: arrays[name] if unit is None else arrays[name] << unit
        for name, unit in COLUMNS.items()
        if name in arrays and (name != "visit_count" or np.any(arrays[name] > 1))
    }


def _phase_columns(centre: Array, size: Array, fold: Fold) -> dict[str, Any]:
    return {
        "time_bin_start": TimeDelta(centre - size / 2, format="sec"),
        "time_bin_size": size << u.s,
        "phase": centre / fold.period,
    }


def time_columns(sums: Columns, axis: TimeAxis) -> dict[str, Any]:
    """The columns of time for GALEX seconds, barycentred or folded as the axis says."""
    start, size = sums["start"], clock.snap(sums["stop"] - sums["start"])
    mean = {"time_mean": axis.shown(sums["time_mean"])} if "time_mean" in sums else {}
    if axis.is_clock:
        return {"time_bin_start": clock.to_time(start), "time_bin_size": size << u.s} | mean
    centre = axis.uniform(start + size / 2)
    if axis.fold is not None:
        times = _phase_columns(axis.fold.phase(centre), size, axis.fold)
    else:
        begins = clock.from_scale_seconds(centre - size / 2, "tdb")
        times = {"time_bin_start": begins, "time_bin_size": size << u.s}
    return times | mean | {CLOCK_COLUMN: start * u.s}


def table_columns(sums: Columns, meta: dict[str, Any]) -> dict[str, Any]:
    """All of a curve's columns. If ``meta`` has a fold, ``start`` and ``stop`` are phases."""
    axis, reduction = TimeAxis.of(meta), meta["reduction"]
    if axis.fold is None:
        times = time_columns(sums, axis)
    else:
        start, stop = sums["start"], sums["stop"]
        times = _phase_columns((start + stop) / 2, stop - start, axis.fold)
        times["time_mean"] = axis.shown(sums["time_mean"])
        sums = {name: values for name, values in sums.items() if name != "visit_count"}
    values = with_units(sums | rates.derive(sums, reduction))
    if reduction.aperture is None:  # then the aperture's own area is the unit of area
        values |= {n: sums[n] for n in ("aperture_area", "annulus_area", "mcat_sky") if n in sums}
    return {name: times[name] for name in _TIMES[:2]} | values | times


def update_columns(table: Series, data: CurveData) -> None:
    """Put a correction's results in a table, keeping its masks."""
    changing = (*DERIVED, *_NEWER, "background_weighted_counts", "background_weighted_variance")
    masks = table._masks(changing)
    for name, column in with_units({n: data[n] for n in changing if n in data}).items():
        if name in table.colnames:
            table.replace_column(name, Masked(column, masks[name]) if name in masks else column)
        elif name not in DERIVED or name == "rate_sys_err":  # which older files lack
            table.add_column(column, name=name)
    if _has_flux_density(table):
        set_flux_density(table, table["flux_density"].unit)


def _has_flux_density(table: Series) -> bool:
    return "with_flux_density" in table.meta.get("steps", ()) and "flux_density" in table.colnames


def user_columns(table: Series, known: Collection[str] = ()) -> list[str]:
    return [name for name in table.colnames if name not in (*known, *COLUMNS, *_TIMES)]


def printed_columns(
    table: Series, first: Collection[str] = (), hidden: Collection[str] = ()
) -> list[str]:
    """The columns that matter, then any that the user has added."""
    known = [name for name in (*first, *_PRINTED) if name in table.colnames]
    return known + user_columns(table, (*first, *hidden))


def set_flux_density(table: Series, unit: u.UnitBase) -> None:
    """Add the columns of flux density, or bring them up to date."""
    bands = (
        table._plain("band") if "source" in table.colnames else table._state("reduction").band_name
    )
    scale = (
        np.where(bands == "FUV", FUV.mjy_per_rate, NUV.mjy_per_rate) * u.mJy.to(unit) * unit / RATE
    )
    for name, origin in _FLUX_DENSITIES.items():
        table[name] = table._column(origin) * scale


def hand_on_columns(
    table: Series, joined: Series, group: Array, known: Collection[str] = ()
) -> None:
    """Give new bins the user's columns that have one value in each. -1 is in none."""
    if _has_flux_density(table):
        set_flux_density(joined, table["flux_density"].unit)
    rows, dropped = np.flatnonzero(group >= 0), []
    first = first_rows(group)
    for name in user_columns(table, (*known, *joined.colnames)):
        column = table[name]
        if np.all(np.ma.filled(column[rows] == column[first[group[rows]]], False)):
            joined[name] = column[first]
        else:
            dropped.append(repr(name))
    if dropped:
        warn(
            f"rebin drops the column{'s' * (len(dropped) > 1)} {', '.join(dropped[:5])}"
            f"{' and others' * (len(dropped) > 5)}, which it cannot know how to combine"
        )
