"""Reading gAperture's light-curve CSV."""

import re
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ..._geometry.shapes import Shape
from ..._geometry.sphere import ARCSEC_PER_DEGREE
from ..._instrument import clock
from ..._instrument.constants import BANDS, MAP_PIXEL, MAX_GAP, MISSION_SPAN, get_band
from ..._photometry.flags import Flag
from ..._photometry.rates import Reduction
from ..._photometry.rebinning import visit_numbers
from ..._products.series import Steps
from ..._support.arrays import Array, Columns, ratio
from ..._support.errors import warn
from .. import delimited
from ..text_table import TextTable

_DERIVED = ("cps{}", "cps{}_err", "flux{}", "flux{}_err", "mag{}", "mag{}_err_1", "mag{}_err_2")
# gAperture's columns, in its order.
COLUMNS = (
    "t0", "t1", "t_mean", "t0_data", "t1_data",
    *(name.format(kind) for kind in ("_bgsub", "_mcatbgsub", "") for name in _DERIVED),
    "counts", "flat_counts", "bg_counts", "bg_flat_counts", "exptime", "bg", "mcat_bg",
    "responses", "detxs", "detys", "detrad", "racent", "deccent", "q_mean", "flags",
)  # fmt: skip
_NEEDED = ("t0", "t1", "counts", "flat_counts", "exptime", "flags")
# No usable part of either detector has a mean response, or a mean weight, outside these.
_RESPONSE_RANGE = (0.01, 6.0)
_MARGIN = 1e8  # seconds either side of the mission within which a number can be a GALEX time


def is_header(names: list[str]) -> bool:
    return len(set(COLUMNS).intersection(names)) >= 3


def read_table(path: Path) -> TextTable:
    return delimited.read_table(path, is_header, "gAperture's columns (t0, t1, counts, ...)")


def read(cls: Any, path: Path, *, band: str | None = None, radius: Any = None) -> Any:
    """The light curve in a file, with its rates as gPhoton had them."""
    table = read_table(path)
    if missing := [name for name in _NEEDED if name not in table.columns]:
        raise ValueError(
            f"{path} lacks gAperture's columns {', '.join(missing)}, from which a light curve is "
            "built; make it again without minimal_output, or open it as a table with "
            "gphoton_ap.compat.gphoton_utils.read_lc"
        )
    file = {
        name: table.floats(name, name in ("t0", "t1", "exptime", "flags"))
        if name in table.columns
        else np.full(len(table), np.nan)
        for name in COLUMNS
    }
    header = _header(table)
    sums = _bins(table, file)
    with np.errstate(over="ignore", invalid="ignore"):  # leftovers are of any size
        filled = _holds_photons(file["counts"], ratio(file["counts"], file["flat_counts"]))
        ring_response = ratio(file["bg_flat_counts"], file["bg_counts"])
        ring_filled = _holds_photons(file["bg_counts"], ring_response)
    _check_sums(table, file, filled)
    sums |= _aperture_sums(table, file, filled, sums)
    if corrected := _is_corrected(file, filled):
        sums["weighted_variance"] = np.where(filled, (file["cps_err"] * file["exptime"]) ** 2, 0)
    aperture, annulus = _shapes(header, file, filled, radius)
    # Where the file does not state the radius, areas are in units of the aperture's.
    area = 1.0 if aperture is None else np.pi * aperture.reach**2
    sums["aperture_area"] = np.full(len(table), area)
    sums["mcat_sky"] = ratio(file["mcat_bg"], sums["exposure"] * area)
    areas = _area_ratio(header, file, ring_filled)
    if areas is not None:
        sums |= _annulus_sums(file, ring_filled) | {"annulus_area": area / areas}
    reduction = Reduction(
        _band(table, file, header.get("band"), band),
        aperture,
        annulus,
        None if areas is None else "annulus",
        faulty_annulus=areas is not None and not corrected,
    )
    meta = {"band": reduction.band_name, "origin": f"gAperture file {path.name}"}
    curve = cls._from_sums(sums, meta | {"steps": Steps(), "reduction": reduction})
    _check_background(table, file, curve._values("background_rate"), filled, ring_filled)
    for name in table.columns:
        if name not in COLUMNS and not name.startswith("unnamed: "):
            label = re.sub(r"\.\d+$", "", name)
            taken = label != name or name in curve.colnames
            curve[f"file_{label}" if taken else name] = table.guessed(name)
    return curve


def _header(table: TextTable) -> dict[str, str]:
    header: dict[str, str] = {}
    for note in table.notes:
        key, equals, value = (part.strip() for part in note.partition("="))
        key = key.lower()
        if not equals:
            continue
        if header.setdefault(key, value) != value and key in (
            "band",
            "skypos",
            "radius",
            "annulus",
        ):
            raise ValueError(
                f"{table.source} holds more than one light curve: its {key} is both "
                f"{header[key]} and {value}; split it into a file for each"
            )
    return header


def _numbers(header: dict[str, str], key: str) -> list[float]:
    text = re.sub(r"np\.float\d+", "", header.get(key, ""))
    found = re.findall(
        r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", text.replace(",", " ") if "." in text else text
    )
    return [float(number.replace(",", ".")) for number in found]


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
        stop = np.maximum(stop, start + exposure)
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
    table: TextTable, file: Columns, background: Array, filled: Array, ring_filled: Array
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
    lost = filled & (differs & (ring_filled | blank) | (ring_filled & (background == 0)))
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


def _area_ratio(header: dict[str, str], file: Columns, filled: Array) -> Array | None:
    """The aperture's area over the annulus's, in each bin; None if there is no annulus."""
    scales = ratio(file["bg"], np.where(filled & (file["bg"] > 0), file["bg_flat_counts"], 0))
    if np.isfinite(scales).any():
        return np.where(np.isfinite(scales), scales, np.nanmedian(scales))
    radius, radii = _numbers(header, "radius"), _numbers(header, "annulus")
    if radius and len(radii) == 2 and radii[1] > radii[0]:
        return np.full(len(filled), radius[0] ** 2 / (radii[1] ** 2 - radii[0] ** 2))
    return None


def _shapes(
    header: dict[str, str], file: Columns, filled: Array, radius: Any
) -> tuple[Shape | None, Shape | None]:
    size, radii = (
        [ARCSEC_PER_DEGREE * value for value in _numbers(header, key)]
        for key in ("radius", "annulus")
    )
    if radius is not None:
        if not (isinstance(radius, u.Quantity) and radius.unit.is_equivalent(u.deg) and radius > 0):
            raise ValueError(
                f"radius must be a positive angle, such as 17.3 * u.arcsec, got {radius!r}"
            )
        given = float(radius.to_value(u.arcsec))
        if size and not np.isclose(size[0], given, rtol=1e-3):
            raise ValueError(f"radius is {radius}, but the file's header says {size[0]:g} arcsec")
        size = [given]
    centre = _numbers(header, "ra0") + _numbers(header, "dec0")
    if len(centre) != 2 and filled.any():
        brightest = np.where(filled, file["counts"], 0).argmax()
        centre = [file["racent"][brightest], file["deccent"][brightest]]
    if not size or len(centre) != 2:
        return None, None
    ra, dec = centre
    return Shape.ring(ra, dec, size[0]), Shape.ring(ra, dec, radii[1], radii[0]) if len(
        radii
    ) == 2 else None


def _band(table: TextTable, file: Columns, stated: str | None, given: str | None) -> str:
    """The band, on which the header, the ratio of flux to rate, and the caller must agree."""
    evidence = {}
    usable = (file["cps"] > 1e-6) & (file["cps"] < 1e6)
    with np.errstate(all="ignore"):
        scale = (file["flux"] / file["cps"])[usable]
        zero_point = (file["mag"] + 2.5 * np.log10(file["cps"]))[usable]
    for name, band in BANDS.items():
        if np.isclose(scale, band.flux_per_rate, rtol=0.02, atol=0).any() or (
            not (scale > 0).any() and np.isclose(zero_point, band.zero_point, atol=0.02).any()
        ):
            evidence[name] = "its fluxes are"
    if len(evidence) > 1:
        raise ValueError(f"{table.source} has both FUV and NUV rows; split it into a file for each")
    if stated:
        evidence.setdefault(get_band(stated.strip("'")[:3]).name, "its header says")
    if given is not None:
        evidence.setdefault(get_band(given).name, "band= is")
    if not evidence:
        raise ValueError(f"{table.source} does not show its band; pass band='FUV' or band='NUV'")
    if len(evidence) > 1:
        claims = " but ".join(f"{claim} {name}" for name, claim in evidence.items())
        raise ValueError(f"the band of {table.source} is in doubt: {claims}")
    return next(iter(evidence))
