"""A light curve's backgrounds and corrections. Each returns the curve with new rates."""

from dataclasses import replace
from itertools import product

import numpy as np

from .._binning.bins import BinRule
from .._geometry import intervals
from .._instrument import position_loss, psf
from .._instrument.constants import BANDS, MAP_PIXEL, MAP_SIZE
from .._support.arrays import Array, ratio
from .._support.errors import warn
from . import curve_bins, extent, rates
from .curve_data import CurveData
from .rates import Reduction

_NOTABLE = 0.01  # a correction under this draws no warning
_ONE_POSITION = 60.0  # arcsec by which a bin's mean radius may pass its mean position's


def repair_background(curve: CurveData) -> CurveData:
    if not curve.reduction.faulty_annulus:
        raise ValueError(
            "this curve has no annulus to repair: only one read from gPhoton's file, and not "
            "yet repaired, has the fault"
        )
    _refuse_after_baseline(curve)
    counts = curve["background_counts"]
    weight = np.where(counts > 0, ratio(counts, curve["background_weighted_counts"]), 0)
    return curve.rederived(
        replace(curve.reduction, faulty_annulus=False),
        background_weighted_counts=counts * weight,
        background_weighted_variance=counts * weight**2,
    )


def subtract_background(curve: CurveData, method: str | None) -> CurveData:
    _refuse_after_baseline(curve)
    if curve.reduction.background == "fit":
        raise ValueError("this curve's background was fitted with the star, and cannot be changed")
    if method == "annulus" and "annulus_area" not in curve:
        raise ValueError(
            "this curve has no annulus; pass annulus= to to_lightcurve, or subtract 'mcat'"
        )
    if (
        method == "mcat"
        and (unknown := np.isnan(curve["mcat_sky"]) & (curve["exposure"] > 0)).any()
    ):
        warn(
            f"the catalogue (MCAT) has no sky value for the visits of {unknown.sum()} of "
            f"{len(curve)} bins, so their rates are NaN; use an annulus"
        )
    return curve.rederived(replace(curve.reduction, background=method))


def _adding(curve: CurveData, correction: str) -> Reduction:
    """The curve's reduction with one more correction, which it must not have had."""
    reduction = curve.reduction
    if correction in reduction.corrections:
        steps = {"dither": "remove_dither", "baseline": "subtract_baseline"}
        step = steps.get(correction, f"correct_{correction}")
        fitted = reduction.background == "fit" and correction in ("aperture", "coverage")
        why = "; fit_lightcurve gives the star's total flux" * fitted
        raise ValueError(f"{step} has already been applied to this curve{why}")
    if correction not in ("aperture", "extinction"):  # those scale the baseline with the rest
        _refuse_after_baseline(curve)
    return replace(reduction, corrections=(*reduction.corrections, correction))


def _refuse_after_baseline(curve: CurveData) -> None:
    if "baseline" in curve.reduction.corrections:
        raise ValueError(
            "subtract_baseline has been applied to this curve; choose its background and correct "
            "it first, so that the baseline is measured in the same way"
        )


def correct_aperture(curve: CurveData, magnitudes: float | None) -> CurveData:
    if magnitudes is None and "radius" in curve:  # a survey, whose curves each have their own
        each = np.zeros(len(curve))
        for band, radius in product(BANDS.values(), np.unique(curve["radius"])):
            rows = (curve["band"] == band.name) & (curve["radius"] == radius)
            each[rows] = psf.aperture_correction(band, radius)
        return curve.rederived(_adding(curve, "aperture"), aperture_correction=each)
    if magnitudes is None:
        shape = curve.reduction.aperture
        if shape is None or shape.circle_radius is None:
            raise ValueError(
                "the mission's aperture corrections are for circles of known radius; "
                "for this aperture give your own, as correct_aperture(0.1 * u.mag)"
            )
        magnitudes = psf.aperture_correction(curve.reduction.band, shape.circle_radius)
        if curve.meta.get("extended") and "chosen" not in curve.meta:  # a choice has warned already
            warn(extent.ADVICE)
    return curve.rederived(replace(_adding(curve, "aperture"), aperture_correction=magnitudes))


def correct_nonlinearity(curve: CurveData) -> CurveData:
    linear = curve.rederived(_adding(curve, "nonlinearity"))
    if lost := np.count_nonzero(np.isnan(linear["rate"]) & ~np.isnan(curve["rate"])):
        warn(
            f"{lost} bins are too bright for the non-linearity correction to have a solution, "
            "and are NaN"
        )
    return linear


def correct_coverage(curve: CurveData) -> CurveData:
    if curve.is_exposed and not np.isfinite(curve["coverage"]).any():
        raise ValueError(
            "this curve has no coverage, which gPhoton's files do not record; measure it "
            "again with to_lightcurve, or use remove_flagged"
        )
    return curve.rederived(_adding(curve, "coverage"))


def require_track(curve: CurveData) -> None:
    if curve.is_exposed and np.isnan(curve["detector_x"]).all():
        raise ValueError("this curve does not say where the star fell on the detector")


def correct_detector_position(curve: CurveData, own_rates: bool) -> CurveData:
    reduction = _adding(curve, "detector_position")
    if not own_rates:  # the column asks for a fit, which is made in a layer above this one
        curve = replace(curve, columns=curve.columns | {"noise_rate": np.full(len(curve), np.nan)})
    if curve.band != "NUV":
        return curve.rederived(reduction)
    require_track(curve)
    loss = rates.standard_loss(curve.sums())
    corrected = curve.rederived(reduction, position_loss=loss, position_spread=np.ones(len(curve)))
    _warn_of_uncertain_positions(corrected)
    return corrected


def divide_by_response(curve: CurveData, response: Array, everything: bool) -> CurveData:
    """The response is the dither's, or with ``everything`` the whole instrumental model."""
    if "instrumental" in curve.reduction.corrections:
        raise ValueError("remove_instrumental has already been applied to this curve")
    reduction = _adding(curve, "dither")
    if everything:
        reduction = replace(reduction, corrections=(*reduction.corrections, "instrumental"))
    return curve.rederived(reduction, dither_response=response)


def _warn_of_uncertain_positions(curve: CurveData) -> None:
    sums, net = curve.sums(), curve["gross_rate"] - curve["background_rate"]
    effect = rates.position_effect(sums, curve.reduction, net)
    radius = np.hypot(sums["detector_x"] - MAP_SIZE / 2, sums["detector_y"] - MAP_SIZE / 2)
    notable = np.abs(effect.loss * effect.strength) > _NOTABLE
    beyond = {
        "after August 2011": sums["time_mean"] > position_loss.LAST_DATE,
        "over 35 arcmin from the centre": radius > position_loss.LAST_RADIUS,
        f"over {position_loss.HIGHEST_RATE:g} count/s": net > position_loss.HIGHEST_RATE,
    }
    for reason, rows in beyond.items():
        if count := np.count_nonzero(rows & notable):
            warn(f"the position correction is an extrapolation for {count} bins {reason}")
    moved = (sums["detector_radius"] - radius * MAP_PIXEL > _ONE_POSITION) | (
        sums["stop"] - sums["start"] > curve.reduction.max_gap + 2 * sums["exposure"]
    )
    # A bin of phase keeps no record of how many visits it holds.
    of_phase = not curve.is_dated
    if count := np.count_nonzero((moved | of_phase) & (effect.strength > 0.1)):
        warn(
            f"{count} bins {'of phase may ' * of_phase}span several positions on the detector, "
            "and are corrected for their mean position; correct a curve of short bins, then "
            f"{'fold and ' * of_phase}rebin it"
        )


def correct_extinction(curve: CurveData, magnitudes: Array) -> CurveData:
    if unknown := np.count_nonzero(np.isnan(magnitudes)):
        warn(f"{unknown:,} bins have a blank reddening, so their rates are NaN")
    return curve.rederived(_adding(curve, "extinction"), extinction=magnitudes)


def subtract_baseline(curve: CurveData, times: Array) -> CurveData:
    """Less the mean of the unflagged bins whose centres lie in ``times``."""
    reduction = _adding(curve, "baseline")
    curve.axis.refuse_folded("subtract a baseline from")
    # Extinction is always corrected last, so the baseline is measured without it.
    observed = tuple(name for name in curve.reduction.corrections if name != "extinction")
    own = curve.rederived(replace(curve.reduction, corrections=observed))
    during = intervals.contains(times, np.mean(curve.edges, axis=0))
    own = own.take(during & ~curve.masked & ~curve.flagged() & np.isfinite(own["rate"]))
    if not len(own):
        raise ValueError(
            f"time_range holds {np.count_nonzero(during)} of the curve's bins, and none that is "
            "unflagged and has a rate, so there is no baseline to measure"
        )
    visits = curve_bins.rebinned(own, BinRule())[0]
    rate, error, systematic = (visits[name] for name in ("rate", "rate_err", "rate_sys_err"))
    weight = visits["exposure"] / visits["exposure"].sum()  # inverse variances favour low counts
    baseline = {
        "baseline_rate": weight @ rate,
        "baseline_rate_err": np.linalg.norm(weight * error),
        "baseline_sys_err": np.linalg.norm(weight * systematic),
    }
    return curve.rederived(reduction, **{n: np.full(len(curve), v) for n, v in baseline.items()})
