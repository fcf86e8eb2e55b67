"""The instrumental model of a whole light curve, and the corrections that divide it out."""

import numpy as np

from .._instrument.constants import DITHER_PERIOD
from .._photometry import corrections
from .._photometry.curve_data import CurveData
from .._support.arrays import Array
from .._support.errors import warn
from . import track
from .bins import Bins
from .fitted_rates import with_fitted_rates
from .noise import POSITION, RESPONSE, NoiseModel
from .searches import visit_fits, with_only
from .signals import FLARE

_LEAST_GAIN = 10.0  # in chi-squared; a response that gains less is left in
_LARGEST_CHANGE = 2.0  # a factor; the detector does no more than that
_FAINTEST = 0.15  # of the count rate with 10% local loss; fainter stars seldom show the instrument


def model(curve: CurveData) -> Array:
    """The rate that a constant star would have shown; NaN in a visit too short to fit."""
    curve.axis.refuse_folded("model the instrument in")
    rate = np.full(len(curve), np.nan)
    for rows, t, fit in visit_fits(curve):
        rate[rows] = np.interp(t, fit.bins.t, fit.baseline)
    return rate


def removed(curve: CurveData, everything: bool) -> CurveData:
    """The curve with the dither's signal divided out, or with ``everything`` in the model."""
    curve.axis.refuse_folded("remove the instrument's signal from")
    if not everything:
        corrections.require_track(curve)
    response = _response(curve, everything)
    corrected = corrections.divide_by_response(curve, response, everything)
    rate, visit = curve["rate"][response != 1], curve.visits[response != 1]
    level = min((np.median(rate[visit == k]) for k in np.unique(visit)), default=np.inf)
    if level < _FAINTEST * curve.reduction.band.nonlinear_rate:
        warn(
            f"a signal was taken out of a visit at {level:.2g} count/s, where the instrument "
            "seldom makes one; it may be a hotspot's, or the star's own"
        )
    return corrected


def refitted(curve: CurveData) -> CurveData:
    """A curve whose fitted corrections allow for one that has just been added."""
    if "noise_rate" in curve:
        curve = with_fitted_rates(curve)
    if "dither" not in (applied := curve.reduction.corrections):
        return curve
    if curve.axis.fold is not None:
        raise ValueError("this curve has had remove_dither; correct it before it is folded")
    response = _response(curve, "instrumental" in applied)
    return curve.rederived(curve.reduction, dither_response=response)


def _response(curve: CurveData, everything: bool) -> Array:
    """Each bin's rate over what it would be without the instrument's signal."""
    plain, response = with_only(curve, "coverage", "detector_position"), np.ones(len(curve))
    for rows, t, fit in visit_fits(plain):
        # A true period on the dither's cannot be told from it, so it is part of the model here.
        noise = fit.model(real := [each for each in fit.signals() if not each.causes])
        if noise.brightness < _FAINTEST and any(each.kind == FLARE for each in real):
            continue  # a faint flare star's other changes are its own too
        terms = RESPONSE if everything else (POSITION,)
        change = sum(map(noise.term, terms)) + noise.corrected_baseline - noise.baseline
        change -= (
            np.average(change, weights=fit.bins.exposure) if everything else _slow(change, fit.bins)
        )
        star = max(np.average(noise.corrected_baseline, weights=noise.root**2), noise.level / 2)
        own = np.clip(1 + change / star, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        net = (fit.bins.net - noise.known) / fit.bins.response
        if _misfit(net, noise) - _misfit(net / own, noise) > _LEAST_GAIN:
            response[rows] = np.interp(t, fit.bins.t, own)
    return response


def _misfit(rate: Array, noise: NoiseModel) -> float:
    """Chi-squared about a constant, outside the flares and dips."""
    weight = noise.root**2
    return float(weight @ (rate - np.average(rate, weights=weight)) ** 2)


def _slow(values: Array, bins: Bins) -> Array:
    """The running mean over a dither cycle, which a star could mimic; all of a shorter leg."""
    slow, leg = values.copy(), track.legs(bins)
    for rows in np.split(np.arange(len(leg)), np.flatnonzero(np.diff(leg)) + 1):
        t, total = bins.t[rows], np.r_[0, np.cumsum(values[rows])]
        if np.ptp(t) > 2 * DITHER_PERIOD:
            begins = np.clip(t - DITHER_PERIOD / 2, t[0], t[-1] - DITHER_PERIOD) - 1e-3
            first, last = np.searchsorted(t, [begins, begins + DITHER_PERIOD])
            slow[rows] = (total[last] - total[first]) / np.maximum(last - first, 1)
    return slow
