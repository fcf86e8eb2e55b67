"""Sets of time intervals, as N x 2 arrays that include each start and exclude each stop.

All but `merge` expect what `merge` returns: sorted intervals that do not touch.
"""

from typing import Any

import numpy as np

from .._support.arrays import Array

NEVER = np.empty((0, 2))
ALWAYS = np.array([[-np.inf, np.inf]])


def merge(intervals: Any, gap: float = 0.0) -> Array:
    """Sort, and join the intervals that are no more than ``gap`` apart."""
    spans = np.asarray(intervals, dtype=float).reshape(-1, 2)
    spans = spans[spans[:, 1] > spans[:, 0]]
    if not len(spans):
        return NEVER
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    first = np.flatnonzero(np.append(True, spans[1:, 0] - reach[:-1] > gap))
    return np.column_stack([spans[first, 0], reach[np.append(first[1:] - 1, -1)]])


def union(*sets: Array) -> Array:
    return merge(np.concatenate([NEVER, *sets]))


def complement(intervals: Array) -> Array:
    return merge(np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]))


def intersect(left: Array, right: Array) -> Array:
    return complement(union(complement(left), complement(right)))


def subtract(left: Array, right: Array) -> Array:
    return intersect(left, complement(right))


def contains(intervals: Array, times: Array) -> Array:
    return (np.searchsorted(intervals.ravel(), times, side="right") & 1).astype(bool)


def length(intervals: Array) -> float:
    return float(np.sum(intervals[:, 1] - intervals[:, 0]))


def overlap(intervals: Array, starts: Array, stops: Array) -> Array:
    """Seconds of ``intervals`` inside each [start, stop)."""
    if not len(intervals):
        return np.zeros(np.shape(starts))
    lengths = intervals[:, 1] - intervals[:, 0]
    elapsed = np.r_[0.0, np.repeat(np.cumsum(lengths), 2)[:-1]]
    edges = intervals.ravel()
    return np.asarray(np.interp(stops, edges, elapsed) - np.interp(starts, edges, elapsed))


def visits(on_target: Array, max_gap: float, min_exposure: float = 0.0) -> Array:
    """Stays on a target: gaps up to ``max_gap`` are bridged, but do not count as exposure."""
    stays = merge(on_target, max_gap)
    return stays[np.round(overlap(on_target, stays[:, 0], stays[:, 1]), 6) >= min_exposure]


def during(intervals: Array, t: Array) -> Array | slice:
    """Which times are in the intervals; usually one interval holds them all."""
    if len(t) and np.any((intervals[:, 0] <= t.min()) & (t.max() < intervals[:, 1])):
        return slice(None)
    return contains(intervals, t)
