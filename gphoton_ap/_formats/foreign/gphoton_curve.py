"""Reading gAperture's light-curve CSV."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._instrument import clock
from ..._instrument.constants import (
    CSP_RECOVERY,
    LOW_RESPONSE,
    MAP_PIXEL,
    MAX_GAP,
    MISSION_SPAN,
    OUTER_FIELD_RADIUS,
    Band,
)
from ..._photometry.aperture_sums import is_short
from ..._photometry.flags import Flag
from ..._photometry.rates import Reduction
from ..._photometry.rebinning import visit_numbers
from ..._support.arrays import Array, Columns, ratio
from ..._support.errors import warn
from ..._support.steps import Steps
from .. import delimited
from ..text_table import TextTable
from .curve_header import area_ratio, band_of, read_header, shapes

_DERIVED = ("cps{}", "cps{}_err", "flux{}", "flux{}_err", "mag{}", "mag{}_err_1", "mag{}_err_2")
# gAperture's columns, in its order.
COLUMNS = (
    "t0", "t1", "t_mean", "t0_data", "t1_data",
    *(name.format(kind) for kind in ("_bgsub", "_mcatbgsub", "") for name in _DERIVED),
    "counts", "flat_counts", "bg_counts", "bg_flat_counts", "exptime", "bg", "mcat_bg",
    "responses", "detxs", "detys", "detrad", "racent", "deccent", "q_mean", "flags",
)  # fmt: skip
_NEEDED = ("t0", "t1", "counts", "flat_counts", "exptime", "flags")
# The curves of 20 columns that earlier versions wrote.
_OLD_NEEDED = ("t0", "t1", "counts", "exptime")
_OLD_NAMES = {"responses": "response", "detxs": "detx", "detys": "dety"}
FROM_COUNTS = (
    "read it with astropy or pandas, and build the curve with LightCurve.from_counts(start, stop, "
    "counts, exposure, band=)"
)
# No usable part of either detector has a mean response, or a mean weight, outside these.
_RESPONSE_RANGE = (0.01, 6.0)
_MARGIN = 1e8  # seconds either side of the mission within which a number can be a GALEX time


def is_header(names: list[str]) -> bool:
    return len(set(COLUMNS).intersection(names)) >= 3


def read_table(path: Path) -> TextTable:
    return delimited.read_table(path, is_header, "gAperture's columns (t0, t1, counts, ...)")


def read(
    cls: Any, path: Path, *, band: str | None = None, radius: Any = None, position: Any = None
) -> Any:
    """The light curve in a file, with its rates as gPhoton had them."""
    table = read_table(path)
    is_old = "flat_counts" not in table.columns and {"cps", "response"} <= table.columns.keys()
    _check_columns(table, _OLD_NEEDED if is_old else _NEEDED)
    sources = dict(zip(COLUMNS, COLUMNS, strict=True)) | (_OLD_NAMES if is_old else {})
    file = {
        name: table.floats(source, name in ("t0", "t1"))
        if source in table.columns
        else np.full(len(table), np.nan)
        for name, source in sources.items()
    }
    if is_old:
        with np.errstate(over="ignore", invalid="ignore"):
            weighted = file["cps"] * file["exptime"]
            by_response = ratio(file["counts"], file["responses"])
        file["flat_counts"] = np.where(file["exptime"] > 0, weighted, by_response)
    # A row without an exposure may have lost all that follows from it.
    unflagged = np.isnan(file["flags"]) & (np.isnan(file["exptime"]) | is_old)
    file["flags"] = np.where(unflagged, 0, file["flags"])
    header = read_header(table)
    sums = _bins(table, file)
    with np.errstate(over="ignore", invalid="ignore"):  # leftovers are of any size
        filled = _holds_photons(file["counts"], ratio(file["counts"], file["flat_counts"]))
        annulus_response = ratio(file["bg_flat_counts"], file["bg_counts"])
        annulus_filled = _holds_photons(file["bg_counts"], annulus_response)
    _check_sums(table, file, filled)
    sums |= _aperture_sums(table, file, filled, sums)
    if corrected := _is_corrected(file, filled):
        sums["weighted_variance"] = np.where(filled, (file["cps_err"] * file["exptime"]) ** 2, 0)
    aperture, annulus = shapes(header, file, filled, radius, position)
    # Where the file does not state the radius, areas are in units of the aperture's.
    area = 1.0 if aperture is None else np.pi * aperture.reach**2
    sums["aperture_area"] = np.full(len(table), area)
    sums["mcat_sky"] = ratio(file["mcat_bg"], sums["exposure"] * area)
    areas = None if is_old else area_ratio(header, file, annulus_filled)
    if areas is not None:
        sums |= _annulus_sums(file, annulus_filled) | {"annulus_area": area / areas}
    if unscaled := is_old and bool((file["bg"] > 0).any()):
        # The annulus's own counts and area are not in the file, so its error is unknown.
        sums |= {
            "annulus_area": sums["aperture_area"].copy(),
            "background_weighted_counts": _old_background(file),
            "background_weighted_variance": np.zeros(len(table)),
        }
    reduction = Reduction(
        band_of(table, file, header.get("band"), band),
        aperture,
        annulus,
        "annulus" if unscaled or areas is not None else None,
        faulty_annulus=areas is not None and not corrected,
    )
    if is_old:
        sums["flags"] |= _evident_flags(sums, reduction.band)
    meta = {"band": reduction.band_name, "origin": f"gAperture file {path.name}"}
    curve = cls._from_sums(sums, meta | {"steps": Steps(), "reduction": reduction})
    if not is_old:
        _check_background(table, file, curve._plain("background_rate"), filled, annulus_filled)
    for name in table.columns:
        if name not in sources.values() and not name.startswith("unnamed: "):
            label = re.sub(r"\.\d+$", "", name)
            taken = label != name or name in curve.colnames
            curve[f"file_{label}" if taken else name] = table.guessed(name)
    return curve


def _check_columns(table: TextTable, needed: tuple[str, ...]) -> None:
    if not (missing := [name for name in needed if name not in table.columns]):
        return
    remedy = FROM_COUNTS
    if {"t_mean", "flags"} <= table.columns.keys() and "t0" in missing:
        remedy = (
            "make it again without minimal_output, or open it as a table with "
            "gphoton_ap.compat.gphoton_utils.read_lc; then LightCurve.from_counts can take it"
        )
    raise ValueError(f"{table.source} lacks gAperture's columns {', '.join(missing)}; {remedy}")


def _old_background(file: Columns) -> Array:
    """The annulus's counts, as scaled to the aperture. A leftover near zero is an empty one."""
    counts = np.where(np.isfinite(file["bg"]), file["bg"], np.nan)
    return np.where(np.abs(counts) < 1e-100, 0.0, counts)


def _evident_flags(sums: Columns, band: Band) -> Array:
    """The flags that a file's other columns show; hotspots and edges leave no mark there."""
    start, stop = sums["start"], sums["stop"]
    raised = {
        Flag.LOW_RESPONSE: sums["response"] < LOW_RESPONSE,
        Flag.NONLINEAR: ratio(sums["weighted_counts"], sums["exposure"]) >= band.nonlinear_rate,
        Flag.OUTER_FIELD: sums["detector_radius"] >= OUTER_FIELD_RADIUS,
        Flag.CSP_RECOVERY: (start < CSP_RECOVERY[1]) & (stop > CSP_RECOVERY[0]),
    }
    bits = sum(rows * np.int32(flag) for flag, rows in raised.items())
    return np.asarray(bits | is_short(sums["exposure"], stop - start), dtype=np.int32)


def _bins(table: TextTable, file: Columns) -> Columns:
    start, stop, exposure = file["t0"], file["t1"], np.maximum(file["exptime"], 0)
    # A bin may be as wide as the user's trange, so only its overlap with the mission is asked for.
    wrong = (
        (stop < start) | (stop < MISSION_SPAN[0] - _MARGIN) | (start > MISSION_SPAN[1] + _MARGIN)
    )
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{table.where(row)}: t0 and t1 must be a start and stop in GALEX seconds, got "
            f"{table.columns['t0'][row]} and {table.columns['t1'][row]}"
        )
    rounded = (exposure > 1.01 * (stop - start) + 0.011) | (stop == start)
    coarse = all(re.search(r"^\d([.,]\d{0,6})?e", cell, re.I) for cell in table.columns["t0"])
    if rounded.any() or (coarse and len(table)):
        row = int(rounded.argmax())
        warn(
            f"{table.where(row)}: the times have been rounded beyond use, as spreadsheets do (a "
            f"bin from {table.columns['t0'][row]} to {table.columns['t1'][row]} has "
            f"{exposure[row]:.4g} s of exposure). Rates are intact, but not when they occurred; "
            "go back to the file that gAperture wrote"
        )
        stop = np.fmax(stop, start + exposure)
    elif repeats := len(start) - len(np.unique(np.c_[start, stop], axis=0)):
        warn(f"{table.source} repeats {repeats} of its bins; it may hold more than one light curve")
    start, stop = clock.snap(start), clock.snap(stop)
    return {
        "start": start,
        "stop": stop,
        "exposure": exposure,
        "visit": visit_numbers(start, stop, np.zeros(len(start)), MAX_GAP),
        "open_time": np.full(len(start), np.nan),
        "coverage": np.full(len(start), np.nan),
    }


def _holds_photons(counts: Array, response: Array) -> Array:
    """Tell real sums from the leftover memory that gPhoton writes for an empty region."""
    whole = (counts >= 1) & (counts < 1e9) & (counts == np.floor(counts))
    return np.asarray(whole & _is_response(response))


def _is_response(values: Array) -> Array:
    return np.asarray((values > _RESPONSE_RANGE[0]) & (values < _RESPONSE_RANGE[1]))


def _is_corrected(file: Columns, filled: Array) -> bool:
    """Whether this package wrote the file, with a sound annulus and errors.

    The variance tells: gPhoton takes the sum of the weights, and this package that of their
    squares, which is a little over the sum squared divided by the count.
    """
    known = filled & (file["cps_err"] > 0) & (file["exptime"] > 0)
    variance = (file["cps_err"][known] * file["exptime"][known]) ** 2
    summed, counts = file["flat_counts"][known], file["counts"][known]
    theirs, ours = (np.abs(np.log(variance / each)).sum() for each in (summed, summed**2 / counts))
    return bool(theirs > 1e-7 * len(variance) and ours < theirs)


def _check_sums(table: TextTable, file: Columns, filled: Array) -> None:
    """Leftovers must not be a cover for values that were lost or changed."""
    timed = (file["t_mean"] >= file["t0"]) & (file["t_mean"] <= file["t1"])
    lost = ~filled & (file["counts"] != 0) & timed & _is_response(file["responses"])
    if lost.any():
        row = int(lost.argmax())
        raise ValueError(
            f"{table.where(row)}: counts is {table.columns['counts'][row]!r} and flat_counts is "
            f"{table.columns['flat_counts'][row]!r}, which cannot both be gAperture's; go back to "
            "the file that it wrote"
        )
    with np.errstate(all="ignore"):
        rate = file["flat_counts"] / file["exptime"]
        changed = np.isfinite(rate) & (abs(file["cps"] - rate) > 0.02 * abs(rate) + 0.01)
    if changed.any():
        warn(
            f"{table.where(int(changed.argmax()))}: cps is not flat_counts / exptime, so the file "
            "has been edited or rounded; rates are worked out from flat_counts and exptime"
        )


def _check_background(
    table: TextTable, file: Columns, background: Array, filled: Array, annulus_filled: Array
) -> None:
    """An annulus whose columns or cells were deleted must not pass for an empty one."""
    blank = np.isnan(file["bg_counts"]) | np.isnan(file["bg_flat_counts"])
    with np.errstate(all="ignore"):
        stated = np.where(
            np.isnan(file["cps_bgsub"]),
            file["bg"] / file["exptime"],
            file["flat_counts"] / file["exptime"] - file["cps_bgsub"],
        )
        differs = abs(stated - background) > 0.02 * (background + file["cps"]) + 0.01
    lost = filled & (differs & (annulus_filled | blank) | (annulus_filled & (background == 0)))
    if lost.any():
        warn(
            f"{table.where(int(lost.argmax()))}: bg, bg_counts, bg_flat_counts and cps_bgsub "
            "disagree or are missing, so rate is not the file's cps_bgsub; go back to the file "
            "that gAperture wrote"
        )


def _aperture_sums(table: TextTable, file: Columns, filled: Array, bins: Columns) -> Columns:
    def measured(name: str, otherwise: Any = np.nan) -> Array:
        return np.where(filled & np.isfinite(file[name]), file[name], otherwise)

    flags = file["flags"]
    if (wrong := (flags < 0) | (flags > sum(Flag)) | (flags != np.floor(flags))).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{table.where(row)}: {table.columns['flags'][row]!r} is not a sum of flags"
        )
    counts, weighted = measured("counts", 0), measured("flat_counts", 0)
    response = measured("responses", ratio(counts, weighted))
    typical = np.median(response[filled]) if filled.any() else 1.0
    middle = (bins["start"] + bins["stop"]) / 2
    time_mean = measured("t_mean", middle)
    return {
        "counts": counts.astype(np.int64),
        "weighted_counts": weighted,
        "weighted_variance": np.where(filled, ratio(weighted**2, counts), 0),
        "time_mean": np.clip(time_mean, bins["start"], bins["stop"]),
        "ra": measured("racent"),
        "dec": measured("deccent"),
        "response": np.nan_to_num(_from_neighbours(response, bins), nan=typical),
        "detector_x": _from_neighbours(measured("detxs"), bins),
        "detector_y": _from_neighbours(measured("detys"), bins),
        "detector_radius": _from_neighbours(measured("detrad"), bins) * MAP_PIXEL,
        "flags": flags.astype(np.int32) & ~(~filled * np.int32(Flag.NONLINEAR)),
    }


def _from_neighbours(values: Array, bins: Columns) -> Array:
    """Fill in an empty bin's pointing from the other bins of its visit."""
    values = values.copy()
    for visit in np.unique(bins["visit"][np.isnan(values)]):
        rows = np.flatnonzero(bins["visit"] == visit)
        rows = rows[np.argsort(bins["start"][rows])]
        known = rows[np.isfinite(values[rows])]
        if len(known):
            values[rows] = np.interp(bins["start"][rows], bins["start"][known], values[known])
    return values


def _annulus_sums(file: Columns, filled: Array) -> Columns:
    counts = np.where(filled, file["bg_counts"], 0)
    summed = np.where(filled, file["bg_flat_counts"], 0)
    return {
        "background_counts": counts.astype(np.int64),
        "background_weighted_counts": summed,
        "background_weighted_variance": np.where(filled, ratio(summed**2, counts), 0),
    }
