"""A row of statistics for each light curve, of one curve or of a survey in pieces."""

from collections.abc import Callable, Iterable
from typing import Any

import astropy.units as u
import numpy as np

from .._instrument import psf
from .._instrument.constants import APERTURE_RADII, BANDS
from .._photometry import rates
from .._photometry.curve_data import RATE, CurveData
from .._support.arrays import Array, Columns, concatenate_columns, ratio
from .._support.steps import meta_after
from . import ranking
from .survey_curves import distinct_curves, identity_columns, sorted_curves


def summarise(read: Callable[[], Iterable[CurveData]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A summary's columns and ``meta``. ``read`` gives the pieces twice; none may split a visit."""
    everyone: Columns = {}
    levels: ranking.Totals = {}
    scatter: ranking.Totals = {}
    for piece in read():
        who, curves, _ = sorted_curves(piece, "summarise")
        everyone, rows = distinct_curves(_stacked(everyone, who))
        levels = ranking.merge(_stacked(levels, curves.levels()), rows, len(everyone["source"]))
    if not everyone:
        raise ValueError("there are no light curves to summarise")
    mean, count = ranking.mean_rate(levels), len(everyone["source"])
    for piece in read():
        who, curves, _ = sorted_curves(piece, "summarise")
        rows = distinct_curves(_stacked(everyone, who))[1]
        totals = _stacked(scatter, curves.scatter(mean[rows[count:]]))
        scatter = ranking.merge(totals, rows if scatter else rows[count:], count)
    missed = np.zeros(count) if piece.is_total_flux else _aperture_corrections(everyone)
    missed += 0 if piece.reduction.background else np.nan
    kept = ("origin", "simulated", "steps") if piece.band else piece.meta.keys() - {"reduction"}
    meta = {k: v for k, v in meta_after(piece.meta, ["summary"]).items() if k in kept}
    return _columns(everyone, ranking.statistics(levels, scatter), missed), meta


def _stacked(earlier: Columns, later: Columns) -> Columns:
    return concatenate_columns([earlier, later]) if earlier else later


def _columns(who: Columns, found: Columns, missed: Array) -> dict[str, Any]:
    """``missed`` is the magnitudes of each star's flux that its rate leaves out."""
    columns, mag = identity_columns(who), np.full(len(missed), np.nan)
    for band in BANDS.values():
        rows = who["band"] == band.name
        mag[rows] = rates.magnitude(band, found["rate"][rows])
    for name, values in found.items():
        columns[name] = values * {"exposure": u.s, "rate": RATE, "rate_err": RATE}.get(name, 1)
        if name == "rate_err":
            columns["mag"], columns["total_mag"] = mag * u.ABmag, (mag - missed) * u.ABmag
            columns["mag_err"] = rates.MAGNITUDES_PER_LOG * ratio(values, found["rate"]) * u.mag
    return columns


def _aperture_corrections(who: Columns) -> Array:
    """Magnitudes for each curve; NaN where there is no correction."""
    bands, radii = who["band"], who["radius"]
    missed = np.full(len(radii), np.nan)
    for band in BANDS.values():
        for radius in np.unique(radii[radii >= APERTURE_RADII[0]]):
            missed[(bands == band.name) & (radii == radius)] = psf.aperture_correction(band, radius)
    return missed
