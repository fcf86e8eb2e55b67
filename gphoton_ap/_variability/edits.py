"""What a user's edit of a rate has done to its counting noise."""

import numpy as np

from .._support.arrays import Array
from .._support.errors import warn

_ONE_SCALE = 0.2  # the scatter in an edit's factor, from bin to bin, within which it has one
_FEWEST_BLOCKS = 6
_SMOOTHED = 1.5  # a factor by which the steps between bins have shrunk
_REAL_DIP = 4.0  # sigma


def edit_factor(rate: Array, unedited: Array, error: Array) -> float:
    """The factor by which a user has multiplied a rate, apart from any other edit.

    Most edits are slow or local, so the steps from bin to bin show the factor. Where it is
    uncertain the largest is taken, since too small a factor makes signals out of noise.
    """
    steps, before = np.diff(rate), np.diff(unedited)
    moved = np.abs(before) > 1e-6 * np.abs(unedited).max()
    if not moved.any() or not steps.any():
        return 1.0
    factor = np.median(factors := steps[moved] / before[moved])
    if np.median(np.abs(factors - factor)) < _ONE_SCALE * abs(factor):
        if factor < 0:
            warn(
                "the rate column has been turned upside down, as magnitudes are, so a flare will "
                "look like a dip, and a dip like a flare; search the rate itself"
            )
        return float(abs(factor))
    by_steps = np.abs(steps).mean() / error.mean() * np.sqrt(np.pi) / 2
    by_level = rate.mean() / max(unedited.mean(), error.mean())
    # Smoothing shrinks the steps, but keeps the mean rate and the means of long blocks of bins.
    slow = by_level if abs(by_level - 1) < _ONE_SCALE else _by_blocks(rate, unedited)
    if max(slow, by_level) <= _SMOOTHED * by_steps:
        return float(max(by_steps, by_level))
    warn(
        "the rate column seems to have been smoothed or replaced, so its noise is unknown and "
        "significances may be too low; use rebin to lower the noise"
    )
    return float(max(slow, by_level))


def variance_factor(counts: Array, seen: Array, gain: Array) -> Array:
    """Each bin's variance after an edit, over that of a constant star at the edited level.

    A flare's noise stays when it is subtracted, and an eclipse's grows when it is divided out.
    Which was done is not known, so the larger is taken. An added signal changes nothing.
    """
    level = max(np.median(counts / gain), 0) * gain + 1  # so that a few counts change little
    lowered, raised = np.maximum(seen - counts, 0), np.maximum(counts - seen, 0)
    factor = np.minimum(level + lowered, seen + 1) / level
    if raised @ (level - 1 - seen) > _REAL_DIP * np.sqrt(raised**2 @ level):
        factor = np.maximum(factor, np.minimum(counts + 1, level) / (seen + 1))
    return np.asarray(np.maximum(factor, 1))


def _by_blocks(rate: Array, unedited: Array) -> float:
    """The largest ratio of two rates' scatter, in ever longer blocks of bins."""
    ratios = []
    for size in 2 ** np.arange(int(np.log2(max(len(rate) / _FEWEST_BLOCKS, 1))) + 1):
        starts = np.arange(0, len(rate), size)
        new, old = (np.std(np.add.reduceat(v - v.mean(), starts)) for v in (rate, unedited))
        ratios.append(new / np.maximum(old, 1e-300))
    return float(max(ratios))
