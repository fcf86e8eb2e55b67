"""Joining a light curve's bins into longer ones."""

import numpy as np

from .._binning.bins import BinRule, piece_lengths
from .._geometry import sphere
from .._instrument import clock
from .._support.arrays import Array, Columns, ratio
from .._support.errors import warn
from .aperture_sums import is_short
from .flags import Flag

_ADDED = (
    "exposure", "open_time", "counts", "weighted_counts", "weighted_variance",
    "background_counts", "background_weighted_counts", "background_weighted_variance",
)  # fmt: skip
_AVERAGED = (
    "coverage", "aperture_area", "annulus_area", "response", "mcat_sky",
    "detector_x", "detector_y", "detector_radius",
)  # fmt: skip
# Averaged too. A curve has them only if it was made, or corrected, in a way that gives them.
OCCASIONAL = (
    "neighbour_rate", "neighbour_annulus_rate", "position_loss", "position_spread",
    "dither_response", "fitted_background", "blend_error", "shape_error",
)  # fmt: skip
SUM_COLUMNS = (*_ADDED, *_AVERAGED, *OCCASIONAL, "time_mean", "ra", "dec", "flags", "visit")

_EDGE_TOLERANCE = 1e-4  # seconds


def visit_numbers(start: Array, stop: Array, labels: Array, max_gap: float) -> Array:
    """Number the visits of bins in any order: a new one follows a long gap or a new label."""
    order = np.argsort(start, kind="stable")
    apart = start[order][1:] - np.maximum.accumulate(stop[order])[:-1] > max_gap
    numbers = np.empty(len(start), dtype=np.int64)
    numbers[order] = np.cumsum(np.r_[False, apart | (np.diff(labels[order]) != 0)])[: len(start)]
    return numbers


def _extents(start: Array, stop: Array, group: Array, count: int) -> Array:
    extents = np.tile([np.inf, -np.inf], (count, 1))
    np.minimum.at(extents[:, 0], group, start)
    np.maximum.at(extents[:, 1], group, stop)
    return extents


def rebin(sums: Columns, rule: BinRule, visit: Array) -> tuple[Columns, Array]:
    """Join whole bins, each going to the new bin that holds its centre.

    Where old bins straddle new edges, the new bins take the span of the old ones that they hold.
    With the new sums comes each old bin's new one, or -1.
    """
    start, stop = sums["start"], sums["stop"]
    if not len(start):
        return sums, np.empty(0, dtype=np.intp)
    check_apart(start, stop)
    visits = _extents(start, stop, visit, visit.max() + 1)
    pairs = rule.pairs(visits)
    pairs = pairs[np.argsort(pairs[:, 0])]
    if np.any(pairs[1:, 0] < pairs[:-1, 1] - _EDGE_TOLERANCE):
        raise ValueError("time_bins overlap; overlapping bins can only be made from the photons")
    if rule.size is not None:
        _check_not_finer(rule.size, stop - start)
    centre = (start + stop) / 2
    group = np.searchsorted(pairs[:, 0], centre, side="right") - 1
    inside = (group >= 0) & (centre < pairs[group, 1])
    used, group = np.unique(group[inside], return_inverse=True)
    members = {name: values[inside] for name, values in sums.items()}
    pairs, held = pairs[used], _extents(members["start"], members["stop"], group, len(used))
    if np.any(held[:, 0] < pairs[:, 0] - _EDGE_TOLERANCE) or np.any(
        held[:, 1] > pairs[:, 1] + _EDGE_TOLERANCE
    ):
        pairs = held
        if rule.size is not None:
            _warn_if_uneven(rule.size, stop - start)
    joined = join(members, group, piece_lengths(pairs, visits))
    owner = np.full(len(start), -1)
    owner[inside] = group
    return joined | {"start": clock.snap(pairs[:, 0]), "stop": clock.snap(pairs[:, 1])}, owner


def rebin_phases(sums: Columns, phase: Array, edges: Array) -> tuple[Columns, Array]:
    """Join whole bins, each going to the bin of phase that holds its centre's ``phase``."""
    if not len(phase):
        return sums, np.empty(0, dtype=np.intp)
    lengths = sums["stop"] - sums["start"]
    check_apart(sums["start"], sums["stop"])
    _check_not_finer(edges[1] - edges[0], lengths)
    # The nudge sends a centre that lies on an edge the same way in every cycle.
    group = (np.searchsorted(edges, phase + _EDGE_TOLERANCE / 10) - 1) % (len(edges) - 1)
    used, group = np.unique(group, return_inverse=True)
    joined = join(sums, group, np.bincount(group, lengths))
    return joined | {"start": edges[used], "stop": edges[used + 1]}, group


def check_apart(start: Array, stop: Array) -> None:
    order = np.argsort(start)
    if np.any(start[order][1:] < stop[order][:-1] - _EDGE_TOLERANCE):
        raise ValueError("this curve's bins overlap, so their counts would be added twice")


def _warn_if_uneven(size: float, lengths: Array) -> None:
    old = float(np.median(lengths))
    if abs(size - round(size / old) * old) > _EDGE_TOLERANCE * size / old:
        fewer, more = (count * old for count in (size // old, size // old + 1))
        warn(
            f"{size:g} s is no multiple of the curve's {old:g} s bins, so the new ones last "
            f"{fewer:g} or {more:g} s; ask for one of those, or bin the photons again"
        )


def _check_not_finer(size: float, lengths: Array) -> None:
    if size < lengths.max() - _EDGE_TOLERANCE:
        raise ValueError(
            f"the new bins would last {size:g} s, but the curve has bins of {lengths.max():g} s; "
            "shorter bins can only be made from the photons"
        )


def join(sums: Columns, group: Array, length: Array) -> Columns:
    """Combine the rows of each group, as if the group had been one bin of ``length`` seconds."""
    count, timed = len(length), sums["exposure"] > 0
    if not timed.all():  # other programs' files have counts with a blank or negative exposure
        sums = sums | {name: np.where(timed, sums[name], 0) for name in _ADDED if name in sums}

    def total(values: Array) -> Array:
        return np.bincount(group, values, count)

    def mean(values: Array, weights: Array) -> Array:
        return ratio(total(np.where(weights > 0, values * weights, 0)), total(weights))

    out = {name: total(sums[name]).astype(sums[name].dtype) for name in _ADDED if name in sums}
    out |= {
        name: mean(sums[name], sums["exposure"])
        for name in (*_AVERAGED, *OCCASIONAL)
        if name in sums
    }
    if "shape_error" in sums:
        out |= _shared_shapes(sums, group, out)
    counts = sums["counts"]
    x, y, z = (mean(axis, counts) for axis in sphere.unit_vectors(sums["ra"], sums["dec"]).T)
    out["ra"], out["dec"] = (
        np.degrees(np.arctan2(y, x)) % 360,
        np.degrees(np.arctan2(z, np.hypot(x, y))),
    )
    origin = sums["time_mean"][:1].sum()
    out["time_mean"] = origin + mean(
        sums["time_mean"] - origin, np.where(out["counts"][group] > 0, counts, 1)
    )
    out["visit"] = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(out["visit"], group, sums["visit"])
    flags = np.zeros(count, dtype=np.int32)
    np.bitwise_or.at(flags, group, sums["flags"] & ~np.int32(Flag.SHORT_EXPOSURE))
    return out | {"flags": flags | is_short(out["exposure"], length)}


def parts_of(group: Array, *keys: Array) -> tuple[Array, Array]:
    """Split groups wherever the keys differ. Gives each part's group, and each row's part."""
    order = np.lexsort([*keys, group])
    first = np.ones(len(order), dtype=bool)
    first[1:] = np.any([np.diff(key[order]) != 0 for key in (group, *keys)], axis=0)
    part = np.empty(len(order), dtype=np.intp)
    part[order] = np.cumsum(first) - 1
    return group[order][first], part


def _shared_shapes(sums: Columns, group: Array, joined: Columns) -> Columns:
    """A pointing's bins were fitted with one profile, so its error adds up and does not average."""
    error, count = sums["shape_error"], len(joined["exposure"])
    counts = np.nan_to_num(error * sums["exposure"] * sums["coverage"])
    # The pointings of a visit are told apart by that error itself.
    owner, part = parts_of(group, sums["visit"], np.round(error, 9))
    shared = np.bincount(owner, np.bincount(part, counts) ** 2, count)
    apart = np.bincount(group, counts**2, count)
    return {
        "weighted_variance": joined["weighted_variance"] + (shared - apart),
        "shape_error": np.nan_to_num(
            ratio(np.sqrt(shared), joined["exposure"] * joined["coverage"])
        ),
    }


def joined_whole(sums: Columns) -> Columns:
    """Every row as one bin."""
    return join(sums, np.zeros(len(sums["exposure"]), dtype=np.intp), sums["exposure"].sum()[None])
