"""Aperture photometry: from events and pointing to the sums in each bin."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._binning.bins import BinRule, Timeline
from .._geometry import intervals, regions, sphere
from .._geometry.shapes import Shape
from .._instrument.calibration import Calibration
from .._instrument.events import Events
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns, ratio
from . import track
from .extent import nonlinear_limit
from .flags import Flag
from .neighbours import neighbour_columns
from .pointing import Passage

# The rows of an array of sums over events. An annulus needs only the first three.
COUNT, WEIGHT, WEIGHT_SQUARED, TIME, EAST, NORTH = range(6)
APERTURE_SUMS, ANNULUS_SUMS = 6, 3


@dataclass(frozen=True, eq=False)
class Measurement:
    """One target's bins, with the quantities from which every rate follows."""

    columns: Columns
    timeline: Timeline


def in_field(observation: Observation, targets: list[Shape]) -> Array:
    """Whether each target's centre is in the effective field: (targets, aspect records)."""
    aspect = observation.aspect
    return aspect.in_field(track.directions(targets, aspect.t), observation.field_radius)


def timeline_for(
    observation: Observation, target: Shape, rule: BinRule, fetched: Array
) -> Timeline:
    """Bins over the fetched time that a target spent in the field."""
    on_target = observation.aspect.during(in_field(observation, [target])[0])
    return Timeline(rule, observation, intervals.intersect(on_target, fetched))


def measure(
    events: Callable[[Shape], Iterable[Events]],
    observation: Observation,
    calibration: Calibration,
    aperture: Shape,
    annulus: Shape | None,
    rule: BinRule,
    fetched: Array,
) -> Measurement:
    """Measure one target. ``events`` gives the runs of events that lie in a shape."""
    timeline = timeline_for(observation, aperture, rule, fetched)
    inner = _sum_events(events(aperture), timeline, aperture)
    outer = None if annulus is None else _sum_events(events(annulus), timeline, None)
    terrain = track.Terrain(observation, calibration)
    passage = Passage.trace(observation, terrain, timeline.records, [aperture]).with_aperture(
        aperture
    )
    if annulus is not None:
        passage = passage.with_annulus(
            annulus, track.positions(observation, timeline.records, [annulus])
        )
    columns = passage.by_bin(timeline) | from_sums(timeline, [aperture], inner, outer)
    columns |= neighbour_columns(observation, timeline, aperture, annulus)
    return Measurement(finish(observation, timeline, columns, 1), timeline)


def _sum_events(runs: Iterable[Events], timeline: Timeline, centre: Shape | None) -> Array:
    """Sums by segment; with a ``centre``, those for the mean time and centroid too."""
    sums = np.zeros((ANNULUS_SUMS if centre is None else APERTURE_SUMS, timeline.segments + 1))
    for run in runs:
        segment = timeline.locate(run.t)
        terms = [None, run.weight, run.weight**2]
        if centre is not None:
            terms += [
                run.t - timeline.edges[segment],
                *regions.offsets(centre, run.ra, run.dec, run.t),
            ]
        if len(segment):
            # Only the segments that the run touches are passed over, which keeps time linear.
            first = segment.min()
            for total, term in zip(sums, terms, strict=True):
                part = np.bincount(segment - first, term)
                total[first : first + len(part)] += part
    return sums[..., None]


def from_sums(
    timeline: Timeline, apertures: list[Shape], inner: Array, outer: Array | None
) -> Columns:
    """Columns of (bins, targets) from sums of (quantity, segments, targets)."""
    counts, weight, squared, east, north = (
        timeline.sum(inner[row]) for row in (COUNT, WEIGHT, WEIGHT_SQUARED, EAST, NORTH)
    )
    origin = timeline.start[0] if len(timeline) else 0.0
    n = timeline.segments
    elapsed = timeline.sum(
        inner[TIME, :n] + inner[COUNT, :n] * (timeline.edges[:-1, None] - origin)
    )
    time_mean = origin + ratio(elapsed, counts)
    east, north = ratio(east, counts), ratio(north, counts)
    for k, shape in enumerate(apertures):
        if shape.motion:
            east[:, k], north[:, k] = np.add(
                (east[:, k], north[:, k]), shape.drift(time_mean[:, k])
            )
    ra, dec = sphere.deproject(
        east, north, np.array([s.ra for s in apertures]), np.array([s.dec for s in apertures])
    )
    columns = {
        "counts": np.rint(counts).astype(np.int64),
        "weighted_counts": weight,
        "weighted_variance": squared,
        "time_mean": time_mean,
        "ra": ra,
        "dec": dec,
    }
    if outer is not None:
        columns["background_counts"] = np.rint(timeline.sum(outer[COUNT])).astype(np.int64)
        columns["background_weighted_counts"] = timeline.sum(outer[WEIGHT])
        columns["background_weighted_variance"] = timeline.sum(outer[WEIGHT_SQUARED])
    return columns


def is_short(exposure: Array, length: Array) -> Array:
    return np.asarray((exposure < length / 2) * np.int32(Flag.SHORT_EXPOSURE))


def is_nonlinear(gross_rate: Array, limit: Array | float) -> Array:
    return np.asarray((gross_rate >= limit) * np.int32(Flag.NONLINEAR))


def finish(observation: Observation, timeline: Timeline, columns: Columns, targets: int) -> Columns:
    """Add what follows from the bins and the sums together, and lay the targets end to end."""
    exposure = timeline.exposure[:, None]
    counted = columns["counts"] > 0
    gross_rate = ratio(columns["weighted_counts"], exposure)
    columns = columns | {
        "start": timeline.start[:, None],
        "stop": timeline.stop[:, None],
        "visit": timeline.visit[:, None],
        "visit_count": timeline.visit_count[:, None].astype(float),
        "exposure": exposure,
        "open_time": timeline.open_time[:, None],
        "time_mean": np.where(
            counted, columns["time_mean"], (timeline.start + timeline.stop)[:, None] / 2
        ),
        "flags": columns["flags"]
        | is_short(exposure, timeline.length[:, None])
        | is_nonlinear(
            gross_rate, nonlinear_limit(observation.band, columns.get("radius", np.inf))
        ),
    }
    return {
        name: np.broadcast_to(values, (len(timeline), targets)).T.flatten()
        for name, values in columns.items()
    }
