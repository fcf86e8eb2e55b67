"""Telling by how much a user has scaled a rate, so that its counting noise is still known."""

import numpy as np

from .._support.arrays import Array
from .._support.errors import warn

_ONE_SCALE = 0.2  # the scatter in an edit's factor, from bin to bin, within which it has one
_FEWEST_BLOCKS = 6
_RELATED = 2.5  # sigma, for a correlation between the edited and the unedited rate
_SMOOTHED = 1.5  # a factor by which the steps between bins have shrunk


def edit_factor(rate: Array, unedited: Array, error: Array) -> float:
    """The factor by which a user has multiplied a rate, apart from any other edit.

    Most edits are slow or local, so the steps from bin to bin show the factor. If they do not
    agree, it is the largest that any evidence gives, since too small a factor makes false signals.
    """
    steps, before = np.diff(rate), np.diff(unedited)
    moved = np.abs(before) > 1e-6 * np.abs(unedited).max()
    if not moved.any() or not steps.any():
        return 1.0
    factor = np.median(factors := steps[moved] / before[moved])
    if np.median(np.abs(factors - factor)) < _ONE_SCALE * factor:
        return float(factor)
    by_steps = np.abs(steps).mean() / error.mean() * np.sqrt(np.pi) / 2
    # Smoothing shrinks the steps, but keeps the mean rate and the means of long blocks of bins.
    by_blocks, related = _block_factors(rate, unedited)
    if related.any() or rate.mean() > rate.std():
        by_blocks = by_blocks[related]
    slow = by_blocks.max(initial=rate.mean() / max(unedited.mean(), error.mean()))
    if slow > _SMOOTHED * by_steps:
        warn(
            "the rate column seems to have been smoothed, so its noise is unknown and "
            "significances may be wrong; use rebin to lower the noise"
        )
    return float(max(by_steps, slow))


def _block_factors(rate: Array, unedited: Array) -> tuple[Array, Array]:
    """For ever longer blocks, the ratio of the two rates' scatter, and if they are correlated."""
    found = []
    for size in 2 ** np.arange(int(np.log2(max(len(rate) / _FEWEST_BLOCKS, 1))) + 1):
        starts = np.arange(0, len(rate), size)
        new, old = (np.add.reduceat(v - v.mean(), starts) for v in (rate, unedited))
        sizes = np.linalg.norm(new), max(np.linalg.norm(old), 1e-300)
        chance = np.tanh(_RELATED / np.sqrt(max(len(starts) - 3, 1)))  # Fisher's transformation
        found.append((sizes[0] / sizes[1], new @ old > chance * sizes[0] * sizes[1]))
    ratios, related = zip(*found, strict=True)
    return np.array(ratios), np.array(related)
