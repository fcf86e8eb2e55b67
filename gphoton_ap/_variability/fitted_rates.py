"""The rate for which a bright star's losses are worked out in each bin.

The losses grow steeply with the count rate, so to work them out for a bin's own rate would magnify
its noise. Outside flares and dips the star's fitted rate is used, as in regression calibration.
"""

import numpy as np

from .._photometry import rates, rebinning
from .._photometry.curve_data import CurveData
from .._support.arrays import Array, Columns
from .searches import visit_fits, with_only
from .signals import FLARE

_VARIABLE = 0.08  # rms; the instrument adds less scatter than this, so more is the star's own


def with_fitted_rates(curve: CurveData) -> CurveData:
    """A curve whose correction for position raises the scatter of no visit."""
    if not curve.is_dated or rebinning.overlap(*curve.edges):
        return curve
    plain = with_only(curve, "coverage")
    sums, noise = plain.sums(), np.full(len(curve), np.nan)
    loss = sums.get("position_loss", np.zeros(len(curve))).copy()  # FUV has none
    to_rate = np.ones(len(curve)) / plain.aperture_factor
    for rows, t, fit in visit_fits(plain):
        counting, own = fit.counting(fit.found), {name: v[rows] for name, v in sums.items()}
        sines = np.interp(t, fit.bins.t, counting.known) * to_rate[rows]
        rate = plain["rate"][rows] - sines
        used = np.isin(t, fit.bins.t[counting.used]) & np.isfinite(rate + loss[rows])
        if rate[used] @ own["exposure"][used] <= 0:
            continue
        weight = own["exposure"][used]
        flat = np.full(len(rows), np.average(rate[used], weights=weight))
        fitted, factor = _constant_star(own, plain, flat, used)
        mapped, unmapped = (_scatter(each[used], weight) for each in (rate * factor, rate))
        counted = np.average(plain["rate_err"][rows][used] ** 2, weights=weight) / flat[0] ** 2
        if min(mapped, unmapped) - counted > _VARIABLE**2:
            continue
        if mapped > unmapped:
            # The map is wrong in detail here, so it gives only the visit's mean loss.
            fitted, loss[rows] = flat, np.average(loss[rows][used], weights=weight)
        # A flagged bin is quiescent if its neighbours are, unless it is a flare by itself.
        high = rate - fitted > fit.search.thresholds[FLARE] * plain["rate_err"][rows]
        quiescent = (np.interp(t, fit.bins.t, counting.used) == 1) & (used | ~high)
        noise[rows] = np.where(quiescent, rate - fitted, np.nan)
    columns = {"position_loss": loss} if "position_loss" in curve else {}
    return curve.rederived(curve.reduction, noise_rate=noise, **columns)


def _constant_star(
    sums: Columns, curve: CurveData, rate: Array, used: Array
) -> tuple[Array, Array]:
    """What a constant star with the mean of ``rate`` reads at each position, and its correction."""
    exposure = sums["exposure"] * used
    total, factor = rate[used] @ exposure[used], np.ones(len(rate))
    for _ in range(6):  # Newton's method, towards one corrected rate
        effect = rates.position_effect(sums, curve.reduction, rate)
        factor = np.exp(np.nan_to_num(effect.loss * effect.strength))
        slope, corrected = 1 + np.nan_to_num(effect.loss * effect.slope), np.log(rate * factor)
        rate = rate * np.exp((np.average(corrected, weights=exposure / slope) - corrected) / slope)
        rate *= total / (rate @ exposure)
    return rate, factor


def _scatter(rate: Array, weight: Array) -> float:
    """The variance over the square of the mean."""
    return float(weight @ rate**2 * weight.sum() / max((weight @ rate) ** 2, 1e-300) - 1)
