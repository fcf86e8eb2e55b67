"""Statistics by which to rank many light curves."""

import numpy as np

from .._photometry.flags import SPOILT
from .._support.arrays import Array, Columns, ratio


def summarise(curve: Array, bins: Columns) -> Columns:
    """A row for each curve, from its unspoilt bins. Curves are numbered from 0, in time order.

    Each bin's error is the one that it would have at the curve's mean rate. A bin's own error
    shrinks as it fluctuates down, which would make every faint source look variable.
    """
    from scipy.special import chdtrc

    count = int(curve.max(initial=-1)) + 1
    flags = np.zeros(count, dtype=np.int32)
    np.bitwise_or.at(flags, curve, bins["flags"])
    good = (bins["flags"] & SPOILT == 0) & np.isfinite(bins["rate"] + bins["rate_err"])
    everything, curve = np.bincount(curve, minlength=count), curve[good]
    rate, error, exposure, visit = (
        bins[name][good] for name in ("rate", "rate_err", "exposure", "visit")
    )

    def total(values: Array, rows: Array = curve) -> Array:
        return np.bincount(rows, values, count)

    n, seconds = np.bincount(curve, minlength=count), total(exposure)
    mean, variance = ratio(total(rate * exposure), seconds), total((error * exposure) ** 2)
    # An empty bin carries the error of one count, which is no part of the scatter to expect.
    counted = total((error * exposure) ** 2 * (bins["counts"][good] > 0))
    noise = ratio(np.where(counted > 0, counted, variance), seconds)[curve] / exposure
    pull = (rate - mean[curve]) / np.sqrt(noise)
    chi2 = total(pull**2)
    adjacent = (np.diff(curve) == 0) & (np.diff(visit) == 0)
    steps = ratio(
        total(np.diff(pull)[adjacent] ** 2, curve[1:][adjacent]), total(adjacent * 1.0, curve[1:])
    )
    peak = np.full(count, np.nan)
    np.fmax.at(peak, curve, pull)
    reduced = ratio(chi2, n - 1)
    excess = np.sqrt(np.maximum(reduced - 1, 0) * ratio(n, total(1 / noise)))
    return {
        "bins": everything,
        "good_bins": n,
        "exposure": seconds,
        "rate": mean,
        "rate_err": ratio(np.sqrt(variance), seconds),
        "reduced_chi2": reduced,
        "p_constant": np.where(n > 1, chdtrc(np.maximum(n - 1, 1), chi2), np.nan),
        "excess_rms": ratio(excess, mean),
        "von_neumann": ratio(steps, reduced),
        "peak_sigma": peak,
        "flags": flags,
    }
