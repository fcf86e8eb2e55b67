"""Giving a light curve new bins, and choosing them from its counts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from astropy.time import Time

from .._binning import adaptive_bins
from .._binning.bins import BinRule
from .._binning.folding import PhaseRule
from .._instrument import clock
from .._support.arrays import Array, Columns
from . import rebinning
from .curve_data import IDENTITY, CurveData
from .position_spread import position_spread


def rebin(curve: CurveData, rule: BinRule) -> tuple[Columns, Array]:
    """The sums of the new bins, and each old bin's new one, or -1."""
    kept = curve.take(~curve.masked)
    sums = kept.sums()
    if isinstance(rule, PhaseRule):
        joined, group = rebinning.rebin_phases(sums, kept.phases, rule.edges)
    else:
        joined, group = rebinning.rebin(sums, rule, kept.visits, kept.curves)
    if "noise_rate" in sums:  # a bin that holds a whole visit is the measure of its own rate
        _, visit, count = np.unique(joined["visit"], return_inverse=True, return_counts=True)
        joined["noise_rate"][count[visit] == 1] = np.nan
    if "position_loss" in sums:
        joined["position_spread"] = position_spread(sums, group, joined, curve.reduction)
    owner = np.full(len(curve), -1)
    owner[~curve.masked] = group
    return joined, owner


def rebinned(curve: CurveData, rule: BinRule) -> tuple[CurveData, Array]:
    """As `rebin`, with the rates derived, and a survey's identities kept."""
    sums, owner = rebin(curve, rule)
    first = first_rows(owner)
    kept = {name: curve[name][first] for name in (*IDENTITY, "eclipse") if name in curve}
    joined = replace(curve, columns=sums | kept, masked=np.zeros(len(first), dtype=bool))
    return joined.rederived(curve.reduction), owner


def first_rows(owner: Array) -> Array:
    """The first old bin of each new one."""
    rows = np.flatnonzero(owner >= 0)
    return np.asarray(rows[np.unique(owner[rows], return_index=True)[1]])


def signal_to_noise_bins(curve: CurveData, wanted: float) -> Time:
    exposure = curve["exposure"]
    signal = curve["weighted_counts"] - curve["background_rate"] * exposure
    variance = curve["weighted_variance"] + (curve["background_rate_err"] * exposure) ** 2
    return _spans(
        curve,
        np.isfinite(signal + variance),
        lambda rows: adaptive_bins.constant_signal_to_noise(signal[rows], variance[rows], wanted),
    )


def bayesian_blocks(curve: CurveData, false_alarm: float) -> Time:
    counts, exposure = curve["counts"], curve.counts_per_rate
    return _spans(
        curve,
        exposure > 0,
        lambda rows: adaptive_bins.bayesian_blocks(
            counts[rows], exposure[rows], adaptive_bins.block_penalty(len(rows), false_alarm)
        ),
    )


def _spans(curve: CurveData, usable: Array, starts_of: Callable[[Array], Array]) -> Time:
    """The spans of the runs that ``starts_of`` makes of each visit's usable rows."""
    curve.axis.refuse_folded("choose time bins for")
    (start, stop), pairs = curve.edges, [np.empty((0, 2))]
    for _, rows in curve.visit_rows(usable):
        if len(rows):
            first = starts_of(rows)
            last = np.r_[first[1:], len(rows)] - 1
            pairs.append(np.column_stack([start[rows[first]], stop[rows[last]]]))
    return clock.to_time(np.concatenate(pairs))
