"""Joining a run of cells into bins that follow the data. Each gives the cells that start a bin."""

import numpy as np

from .._support.arrays import Array
from .._support.errors import LimitError

MAX_BLOCK_CELLS = 50_000  # the search is quadratic


def block_penalty(cells: int, false_alarm: float) -> float:
    """The prior on the number of blocks (Scargle et al. 2013, equation 21, as corrected)."""
    return float(4 - np.log(73.53 * false_alarm * cells**-0.478))


def bayesian_blocks(counts: Array, exposure: Array, penalty: float) -> Array:
    """The best description of Poisson counts as steps of constant rate.

    astropy's version takes no exposures, and so would make a block of every dropout.
    """
    if len(counts) > MAX_BLOCK_CELLS:
        raise LimitError(
            f"a visit has {len(counts):,} bins, past the limit of {MAX_BLOCK_CELLS:,} for "
            "Bayesian blocks; use longer bins"
        )
    total, elapsed = np.r_[0.0, np.cumsum(counts)], np.r_[0.0, np.cumsum(exposure)]
    best, previous = np.zeros(len(total)), np.zeros(len(total), dtype=np.intp)
    for stop in range(1, len(total)):
        held = total[stop] - total[:stop]
        rate = np.maximum(held, 1e-300) / (elapsed[stop] - elapsed[:stop])
        fitness = best[:stop] + held * np.log(rate)
        previous[stop] = fitness.argmax()
        best[stop] = fitness[previous[stop]] - penalty
    starts = [previous[-1]]
    while starts[-1]:
        starts.append(previous[starts[-1]])
    return np.array(starts[::-1])


def constant_signal_to_noise(signal: Array, variance: Array, wanted: float) -> Array:
    """The shortest bins that reach a signal-to-noise ratio; what is left over joins the last."""
    total, spread = np.r_[0.0, np.cumsum(signal)], np.r_[0.0, np.cumsum(variance)]
    starts, reach = [0], 16
    while True:
        first = starts[-1]
        ahead = slice(first + 1, first + 1 + reach)
        held = total[ahead] - total[first]
        reached = (held > 0) & (held**2 >= wanted**2 * (spread[ahead] - spread[first]))
        if reached.any():
            starts.append(first + 1 + int(reached.argmax()))
        elif first + reach < len(signal):
            reach *= 2
        else:
            return np.array(starts[:-1] or [0])
