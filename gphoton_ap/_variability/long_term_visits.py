"""A row for each visit of each curve, as the instrument's effects are allowed for one by one."""

from dataclasses import replace

import numpy as np

from .._binning.bins import BinRule
from .._geometry import regions, sphere
from .._instrument import psf
from .._instrument.constants import BANDS
from .._instrument.fitted import REPEATABILITY
from .._photometry import corrections, curve_bins, rates
from .._photometry.curve_data import IDENTITY, CurveData
from .._photometry.flags import BAD_FLAGS
from .._support.arrays import Array, Columns, concatenate_columns, ratio
from .noise import BACKGROUND, POSITION
from .survey_curves import identities
from .vetting import MASKED

# What each stage allows for, which is the cause of any change that it explains.
CAUSES = ("", MASKED, BACKGROUND, POSITION, "neighbour")

# Errors as fractions of the flux in question; round figures, not fitted.
_SKY_ERROR = {"annulus": 0.03, "fit": 0.03, "mcat": 0.2}  # and all of the sky, if none is taken off
_NEIGHBOUR_ERROR = 0.3  # its flux in the aperture depends steeply on the profile and the pointing

# A visit's ``counts`` are expected to be ``sky`` plus ``gain`` times the source's rate. Beyond
# counting noise they vary by ``sky_variance``, and by ``systematic`` as a fraction of the rate.
MODEL = ("counts", "gain", "sky", "sky_variance", "systematic")


def visit_models(data: CurveData) -> Columns:
    """The `MODEL` of each visit as (visits, stages), and what else describes the visit."""
    data.axis.refuse_folded("compare the visits of")
    parts = [
        _models(replace(own, reduction=replace(own.reduction, band_name=name)))
        for name in BANDS
        for own in (
            [data] * (name == data.band) if data.band else [data.take(data["band"] == name)]
        )
    ]
    return concatenate_columns(parts)


def _models(curve: CurveData) -> Columns:
    reduction, band = curve.reduction, curve.reduction.band
    floor, asked = REPEATABILITY[band.name].floor, reduction.corrections
    curve = curve.rederived(
        replace(reduction, corrections=tuple(c for c in asked if c != "baseline"))
    )
    visits = curve_bins.rebinned(curve, BinRule())[0]
    baseline = visits["rate"] - visits.rederived(reduction)["rate"]  # any that the user subtracted
    stages = [_model(visits, floor)]

    unflagged = ~(curve["flags"] & BAD_FLAGS > 0)
    if np.isfinite(curve["coverage"]).any():
        curve = _corrected(curve, "coverage")
        unflagged = ~curve.flagged()
    curve = curve.rederived(curve.reduction, exposure=curve["exposure"] * unflagged)
    stages.append(_model(curve_bins.rebinned(curve, BinRule())[0], floor))

    if reduction.faulty_annulus and reduction.background == "annulus":
        curve = corrections.repair_background(curve)
    stages.append(_model(curve_bins.rebinned(curve, BinRule())[0], floor, with_sky_error=True))

    if band.name == "NUV" and "detector_position" not in asked:
        loss = rates.standard_loss(curve.sums())
        if np.isfinite(loss).any():
            curve = _corrected(curve, "detector_position", position_loss=loss)
    clean = curve_bins.rebinned(curve, BinRule())[0]
    systematic = np.fmax(ratio(clean["rate_sys_err"], np.abs(clean["rate"])), floor)
    stages.append(_model(clean, systematic, with_sky_error=True))

    added = np.nan_to_num(_neighbours_rate(clean) * clean.effective_exposure)
    last = stages[-1]
    variance = last["sky_variance"] + (_NEIGHBOUR_ERROR * added) ** 2
    stages.append(last | {"sky": last["sky"] + added, "sky_variance": variance})
    models = {name: np.column_stack([stage[name] for stage in stages]) for name in MODEL}
    return models | _description(visits, clean) | {"baseline": np.nan_to_num(baseline)}


def _corrected(curve: CurveData, correction: str, **sums: Array) -> CurveData:
    asked = tuple(dict.fromkeys((*curve.reduction.corrections, correction)))
    return curve.rederived(replace(curve.reduction, corrections=asked), **sums)


def _model(visits: CurveData, systematic: Array | float, with_sky_error: bool = False) -> Columns:
    exposure, background = visits.effective_exposure, visits.reduction.background
    gain, sky = (
        visits.counts_per_rate / visits.aperture_factor,
        visits["background_rate"] * exposure,
    )
    variance = (visits["background_rate_err"] * exposure) ** 2
    if with_sky_error and background is not None:
        variance += (_SKY_ERROR[background] * sky) ** 2
    elif with_sky_error:
        area = np.pi * rates.aperture_radius(visits.sums(), visits.reduction) ** 2
        known = visits.columns.get("annulus_rate", visits["mcat_rate"])
        variance += (np.fmax(known, visits.reduction.band.typical_sky * area) * exposure) ** 2
    counts = np.maximum(np.round(visits["rate"] * gain + sky, 6), 0)
    usable = np.isfinite(counts + variance) & (gain > 0)
    values = counts, gain, sky, variance, systematic
    return {name: np.where(usable, value, 0.0) for name, value in zip(MODEL, values, strict=True)}


def _neighbours_rate(visits: CurveData) -> Array:
    """What known neighbours add to the net rate."""
    rate = visits.columns.get("neighbour_rate", np.zeros(len(visits)))
    if visits.reduction.background == "annulus" and "neighbour_annulus_rate" in visits:
        return rate - visits["neighbour_annulus_rate"] * ratio(
            visits["aperture_area"], visits["annulus_area"]
        )
    return rate * (visits.reduction.background != "fit")


def _description(visits: CurveData, clean: CurveData) -> Columns:
    count, shape = len(visits), visits.reduction.aperture
    radius = np.broadcast_to(rates.aperture_radius(visits.sums(), visits.reduction), count)
    east, north = np.full((2, count), np.nan)
    if "source" in clean:
        who = {name: visits[name] for name in IDENTITY}
        east, north = sphere.project(clean["ra"], clean["dec"], who["source_ra"], who["source_dec"])
    else:
        who = {name: values[:count] for name, values in identities(visits).items()}
        if shape is not None and visits.reduction.background != "fit":
            east, north = regions.offsets(shape, clean["ra"], clean["dec"], clean["time_mean"])
    sensitivity = psf.width_sensitivity(visits.reduction.band, radius)
    return who | {
        "time": np.mean(visits.edges, axis=0),
        "start": visits["start"],
        "stop": visits["stop"],
        "east": east,
        "north": north,
        "aperture": radius,
        "width_sensitivity": sensitivity * (visits.reduction.background != "fit"),
    }
