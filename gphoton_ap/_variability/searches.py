"""What the searches of a light curve share: its bins, and the form of a table of results."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry import regions, sphere
from .._inputs import arguments
from .._inputs.settings import positive_number
from .._photometry.curve_data import CurveData
from .._photometry.flags import BAD_FLAGS, flag_names, parse_flags
from .._support.arrays import Array, Columns, ratio
from .._support.errors import warn
from . import detection, thresholds, vetting
from .bins import FEWEST_BINS, NEEDED, READ, Bins
from .detection import VisitFit
from .signals import DIP
from .thresholds import Search

MAX_GAP = thresholds.MAX_GAP * u.s
_UNDONE = ("detector_position", "dither", "nonlinearity")  # the corrections that a search sees past
_VERDICT_NUMBERS = ("counting_significance", *vetting.STATISTICS)


def search_bins(curve: CurveData) -> Bins:
    """Every row of a curve or a survey, in its own order. One that is masked has no gain."""
    start, stop = curve.edges
    east, north = _centroids(curve, (start + stop) / 2)
    columns = {name: curve[name] for name in READ if name in curve or name in NEEDED}
    gain, sky_gain = curve.counts_per_rate / curve.aperture_factor, curve.effective_exposure
    corrections, undone = curve.reduction.corrections, {}
    if {*_UNDONE, "baseline"}.intersection(corrections):
        covered = sky_gain * (curve["coverage"] if "coverage" in corrections else 1)
        response = ratio(curve.counts_per_rate, covered)
        response = np.where(response > 0, response, 1.0)
        after, whole, plain = (
            _without(curve, *n) for n in ((), ["baseline"], ["baseline", *_UNDONE])
        )
        undone = {
            "response": response,
            "unedited": after["rate"],
            "scale": np.nan_to_num(response * ratio(whole["rate_err"], plain["rate_err"]), nan=1.0),
            "shared_err": np.sqrt(np.fmax(after["rate_err"] ** 2 - whole["rate_err"] ** 2, 0)),
            "baseline": whole["rate"] - after["rate"],
        }
    return Bins.build(
        columns, np.where(curve.masked, 0, gain), sky_gain, "coverage" in corrections, **undone,
        start=start, stop=stop, t=curve.axis.uniform((start + stop) / 2), east=east, north=north,
    )  # fmt: skip


def _without(curve: CurveData, *left_out: str) -> Columns:
    kept = tuple(name for name in curve.reduction.corrections if name not in left_out)
    return replace(curve, reduction=replace(curve.reduction, corrections=kept)).derived()


def _centroids(curve: CurveData, t: Array) -> tuple[Array, Array]:
    """Arcseconds from the aperture's centre; or if that is unknown, from the usual centroid."""
    if "ra" not in curve or "dec" not in curve:
        return np.full(len(t), np.nan), np.full(len(t), np.nan)
    ra, dec, shape = curve["ra"], curve["dec"], curve.reduction.aperture
    if "source" in curve:
        return sphere.project(ra, dec, curve["source_ra"], curve["source_dec"])
    if shape is not None:
        return regions.offsets(shape, ra, dec, t)
    known = np.flatnonzero(np.isfinite(ra + dec))
    if not len(known):
        return ra, dec
    east, north = sphere.project(ra, dec, ra[known[0]], dec[known[0]])
    return east - np.median(east[known]), north - np.median(north[known])


def parse_search(
    curve: CurveData, threshold: Any = None, max_gap: Any = MAX_GAP, systematic: Any = None
) -> Search:
    start, stop = curve.edges
    usual = thresholds.default_thresholds(np.median(stop - start) if len(curve) else np.inf)
    given = 0.0 if threshold is None else positive_number(threshold, "threshold")
    return Search(
        curve.reduction.band,
        {kind: min(sigma, given or sigma) for kind, sigma in usual.items()},
        0.0 if systematic is None else positive_number(systematic, "systematic", allow_zero=True),
        arguments.duration(max_gap, "max_gap", allow_zero=True),
        given,
    )


def searchable(
    curve: CurveData, flags: Any, what: str
) -> tuple[dict[int, tuple[Bins, Bins]], list[int]]:
    """All the bins and the trusted bins of each visit that can be searched; and the others."""
    curve.axis.refuse_folded(f"find {what} in")
    every, skip, visits, skipped = search_bins(curve), parse_flags(flags), {}, []
    for visit, rows in curve.visit_rows(every.measured):
        bins = every.take(rows)
        if len(trusted := bins.trusted(skip)) >= FEWEST_BINS:
            visits[visit] = bins, trusted
        else:
            skipped.append(visit)
    return visits, skipped


def visit_fits(curve: CurveData) -> Iterator[tuple[Array, Array, VisitFit]]:
    """Each visit's rows, their times, and the fit to those of them that can be trusted."""
    every, search = search_bins(curve), parse_search(curve)
    for _, rows in curve.visit_rows(every.measured):
        if len(bins := every.take(rows).trusted(BAD_FLAGS)) >= FEWEST_BINS:
            yield rows, every.t[rows], VisitFit(bins, search)


def with_only(curve: CurveData, *corrections: str) -> CurveData:
    """The curve without its other corrections, or any edit."""
    kept = tuple(name for name in curve.reduction.corrections if name in corrections)
    return curve.rederived(replace(curve.reduction, corrections=kept))


def why_unsearched(curve: CurveData, flags: Any, fewest: int) -> str:
    """The reason to give if no visit has ``fewest`` usable bins."""
    if not len(curve):
        return "the curve has no bins"
    bits = curve["flags"] & parse_flags(flags)
    if bits.all():
        return f"every bin is flagged ({', '.join(flag_names(np.bitwise_or.reduce(bits)))})"
    if np.isnan(curve["rate"]).all():
        return "no bin has a rate"
    return f"the curve is too short: no visit has {fewest} usable bins; use shorter bins"


def find_events(
    curve: CurveData, kind: str, search: Search, flags: Any, keep_instrumental: bool
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The rows of a table of flares or of dips, and its ``meta``."""
    what, band = f"{kind}s", search.band
    visits, skipped = searchable(curve, flags, what)
    rows, rejected = [], 0
    for visit, (every, trusted) in visits.items():
        fit = VisitFit(trusted, search)
        found = [(fit, each) for each in fit.signals() + fit.explained() if each.kind == kind]
        if kind == DIP and keep_instrumental:
            found += detection.masked_dips(every, parse_flags(flags), search, [e for _, e in found])
        rejected += sum(bool(each.causes) for _, each in found)
        rows += [
            owner.row(each) | {"visit": visit}
            for owner, each in sorted(found, key=lambda pair: pair[1].signal.time)
            if keep_instrumental or not each.causes
        ]
    untested = [name for _, bins in visits.values() for name in vetting.untested(bins)]
    meta = {
        "band": band.name,
        "corrections": list(curve.reduction.corrections),
        "threshold": search.reported or search.thresholds[kind],
        "systematic": search.systematic,
        "searched_time": float(sum(bins.width.sum() for _, bins in visits.values())) * u.s,
        "skipped_visits": skipped,
        "rejected": rejected,
        "untested": ", ".join(dict.fromkeys(untested)),
        "reason": "" if visits else why_unsearched(curve, flags, FEWEST_BINS),
    }
    if curve.meta.get("simulated"):
        meta["simulated"] = True
    if not visits:
        warn(f"no search for {what}: {meta['reason']}")
    return rows, meta | curve.axis.result_meta()


def as_columns(rows: list[dict[str, Any]], numbers: tuple[str, ...]) -> Columns:
    """Rows of signals as columns: these numbers, NaN where a row lacks one, and the verdict."""
    columns = {
        name: np.array([row.get(name, np.nan) for row in rows], dtype=float)
        for name in (*numbers, *_VERDICT_NUMBERS)
    }
    return columns | {
        name: np.array([row[name] for row in rows], dtype=str) for name in ("cause", "untested")
    }


def add_verdicts(table: QTable, found: Columns) -> QTable:
    """Finish a table of signals."""
    for name in table.colnames:
        if getattr(table[name], "dtype", None) == np.float64 and not table[name].info.format:
            table[name].info.format = ".4g"
    table["instrumental"] = found["cause"] != ""
    table["cause"], table["untested"] = found["cause"], found["untested"]
    for name in _VERDICT_NUMBERS:
        table[name] = found[name]
        table[name].info.format = ".2f"
    table.meta |= vetting.THRESHOLDS
    return table
