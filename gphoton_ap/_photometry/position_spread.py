"""The position correction of a bin that was joined from several positions on the detector."""

import numpy as np

from .._support.arrays import Array, Columns, ratio
from . import rates, rebinning
from .rates import Reduction

_ONE_POSITION = (
    0.03  # in the standard's loss; across that, a correction for the mean is off by 0.2%
)


def position_spread(sums: Columns, group: Array, joined: Columns, reduction: Reduction) -> Array:
    """What each joined bin's flux needs beyond the correction for its mean position and rate.

    The correction is far from linear in both, so it is found for each visit and position. It is
    not worked out for each old bin, whose noise would bias it. ``group`` is -1 for a bin left out.
    """
    count, kept = len(joined["exposure"]), group >= 0
    if not count:
        return np.ones(0)
    sums, group = {name: values[kept] for name, values in sums.items()}, group[kept]
    position = np.rint(np.nan_to_num(sums["position_loss"]) / _ONE_POSITION)
    owner, part = rebinning.parts_of(group, sums["visit"], position)
    flux, gain = _counts_and_factor(rebinning.join(sums, part, np.zeros(len(owner))), reduction)
    wanted = ratio(np.bincount(owner, flux * gain, count), np.bincount(owner, flux, count))
    given = _counts_and_factor(joined | {"position_spread": np.ones(count)}, reduction)[1]
    return np.asarray(np.nan_to_num(wanted / given, nan=1.0))


def _counts_and_factor(sums: Columns, reduction: Reduction) -> tuple[Array, Array]:
    """Each bin's net counts, if positive, and what the position correction multiplies them by."""
    net = rates.net_rate(sums, reduction)
    gain = rates.position_factor(sums, rates.detector_factors(sums, reduction, net).position)
    return np.fmax(net * sums["exposure"], 0), gain
