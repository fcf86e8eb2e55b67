"""Joining a light curve's bins into longer ones."""

import numpy as np

from .._binning.bins import BinRule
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
    "aperture_correction", "extinction", "baseline_rate", "baseline_rate_err", "baseline_sys_err",
    "visit_count", "noise_rate",
)  # fmt: skip
SUM_COLUMNS = (*_ADDED, *_AVERAGED, *OCCASIONAL, "time_mean", "ra", "dec", "flags", "visit")

_EDGE_TOLERANCE = 1e-4  # seconds
_CURVE_SPACING = 1e9  # seconds, longer than the mission


def visit_numbers(
    start: Array, stop: Array, labels: Array, max_gap: float, curve: Array | int = 0
) -> Array:
    """Number the visits of bins in any order: a new one follows a long gap or a new label.

    The bins of several curves, each with its number, have their visits numbered through them all.
    """
    start, stop = (edge + curve * _CURVE_SPACING for edge in (start, stop))
    order = np.argsort(start, kind="stable")
    apart = start[order][1:] - np.maximum.accumulate(stop[order])[:-1] > max_gap
    numbers = np.empty(len(start), dtype=np.int64)
    numbers[order] = np.cumsum(np.r_[False, apart | (np.diff(labels[order]) != 0)])[: len(start)]
    return numbers


def extents(start: Array, stop: Array, group: Array, count: int) -> Array:
    extents = np.tile([np.inf, -np.inf], (count, 1))
    np.minimum.at(extents[:, 0], group, start)
    np.maximum.at(extents[:, 1], group, stop)
    return extents


def rebin(sums: Columns, rule: BinRule, visit: Array, curve: Array) -> tuple[Columns, Array]:
    """Join whole bins, each going to the new bin of its curve that holds its centre.

    Where old bins straddle new edges, the new bins take the span of the old ones that they hold.
    With the new sums comes each old bin's new one, or -1.
    """
    start, stop = sums["start"], sums["stop"]
    if not len(start):
        return sums, np.empty(0, dtype=np.intp)
    check_apart(start, stop, curve)
    edges = _new_edges(start, stop, rule, visit, curve)
    inside = np.isfinite(edges[:, 0])
    _, group = parts_of(curve[inside], edges[inside, 0])
    count = group.max(initial=-1) + 1
    members = {name: values[inside] for name, values in sums.items()}
    pairs = extents(edges[inside, 0], edges[inside, 1], group, count)
    held = extents(members["start"], members["stop"], group, count)
    if np.any(held[:, 0] < pairs[:, 0] - _EDGE_TOLERANCE) or np.any(
        held[:, 1] > pairs[:, 1] + _EDGE_TOLERANCE
    ):
        pairs = held
        if rule.size is not None:
            _warn_if_uneven(rule.size, stop - start)
    bin_of, part = parts_of(group, visit[inside])
    stays = extents(members["start"], members["stop"], part, len(bin_of))
    between_visits = np.diff(held)[:, 0] - np.bincount(bin_of, np.diff(stays)[:, 0], count)
    joined = join(members, group, np.diff(pairs)[:, 0] - between_visits)
    visits = np.ones(len(bin_of))
    np.fmax.at(visits, part, members.get("visit_count", 1.0))
    owner = np.full(len(start), -1)
    owner[inside] = group
    joined["visit_count"] = np.bincount(bin_of, visits, count)
    return joined | {"start": clock.snap(pairs[:, 0]), "stop": clock.snap(pairs[:, 1])}, owner


def _new_edges(start: Array, stop: Array, rule: BinRule, visit: Array, curve: Array) -> Array:
    """The start and stop of the new bin that holds each old one's centre; NaN if none does."""
    centre = (start + stop) / 2
    if rule.given is not None:
        pairs = rule.given[np.argsort(rule.given[:, 0])]
        if np.any(pairs[1:, 0] < pairs[:-1, 1] - _EDGE_TOLERANCE):
            raise ValueError(
                "time_bins overlap; overlapping bins can only be made from the photons"
            )
        edges = pairs[np.searchsorted(pairs[:, 0], centre, side="right") - 1]
        return np.where(((edges[:, 0] <= centre) & (centre < edges[:, 1]))[:, None], edges, np.nan)
    whole = curve if rule.each == "all" else visit
    edges = extents(start, stop, whole, whole.max() + 1)[whole]
    if rule.size is None:
        return edges
    _check_not_finer(rule.size, stop - start)
    step = (centre - edges[:, 0]) // rule.size
    first, last = (clock.snap(edges[:, 0] + k * rule.size) for k in (step, step + 1))
    return np.column_stack([first, np.minimum(last, edges[:, 1])])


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
    joined.pop("visit_count", None)
    return joined | {"start": edges[used], "stop": edges[used + 1]}, group


def overlap(start: Array, stop: Array, curve: Array | None = None) -> bool:
    """Whether any two bins of one curve share some time."""
    curve = np.zeros(len(start)) if curve is None else curve
    order = np.lexsort([start, curve])
    early = start[order][1:] < stop[order][:-1] - _EDGE_TOLERANCE
    return bool(np.any(early & (np.diff(curve[order]) == 0)))


def check_apart(start: Array, stop: Array, curve: Array | None = None) -> None:
    if overlap(start, stop, curve):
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
    if "radius" in sums:  # a survey's, which is the same in all of a curve's bins
        out["radius"] = np.zeros(count)
        out["radius"][group] = sums["radius"]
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
