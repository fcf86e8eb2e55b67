"""Aperture photometry: from events and pointing to the sums in each bin."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._instrument import intervals, sphere
from .._instrument.arrays import Array, Columns, ratio
from .._instrument.calibration import Calibration
from .._instrument.constants import CSP_RECOVERY, MAP_PIXEL, MAP_SIZE
from .._instrument.observation import Observation
from .._instrument.shapes import Shape
from . import regions, track
from .binning import BinRule, Timeline
from .events import Events
from .flags import Flag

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
    on_target = observation.aspect.during(in_field(observation, [aperture])[0])
    timeline = Timeline(rule, observation, intervals.intersect(on_target, fetched))
    inner = _sum_events(events(aperture), timeline, aperture)
    outer = None if annulus is None else _sum_events(events(annulus), timeline, None)
    terrain = track.Terrain(observation, calibration)
    annuli = None if annulus is None else [annulus]
    columns = from_pointing(observation, terrain, timeline, [aperture], annuli)
    columns |= from_sums(
        observation,
        timeline,
        [aperture],
        inner[..., None],
        None if outer is None else outer[..., None],
    )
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
    return sums


def from_sums(
    observation: Observation,
    timeline: Timeline,
    apertures: list[Shape],
    inner: Array,
    outer: Array | None,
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


def from_pointing(
    observation: Observation,
    terrain: track.Terrain,
    timeline: Timeline,
    apertures: list[Shape],
    annuli: list[Shape] | None,
) -> Columns:
    """Columns of (bins, targets) that need no events. All apertures have one form and size."""
    where = track.positions(observation, timeline.records, apertures)
    cover = terrain.cover(apertures[0], where)
    col, row = timeline.mean(where.col), timeline.mean(where.row)
    columns: Columns = {
        "coverage": np.round(timeline.mean(cover.light), 12),
        "aperture_area": regions.area(apertures[0]) * timeline.mean(cover.area),
        "response": timeline.mean(terrain.response(where)),
        "detector_x": col,
        "detector_y": row,
        "detector_radius": timeline.mean(
            np.hypot(where.col - MAP_SIZE / 2, where.row - MAP_SIZE / 2)
        )
        * MAP_PIXEL,
        "mcat_sky": timeline.mean(_catalog_sky(observation, timeline.records, apertures)),
    }
    raised = [
        (Flag.HOTSPOT, cover.trouble & track.NEAR_HOTSPOT),
        (Flag.EDGE, cover.trouble & track.NEAR_EDGE),
    ]
    either = cover.trouble
    if annuli is not None:
        ring = terrain.cover(annuli[0], track.positions(observation, timeline.records, annuli))
        columns["annulus_area"] = regions.area(annuli[0]) * timeline.mean(ring.area)
        raised += [
            (Flag.ANNULUS_HOTSPOT, ring.trouble & track.NEAR_HOTSPOT),
            (Flag.ANNULUS_EDGE, ring.trouble & track.NEAR_EDGE),
        ]
        either = either | ring.trouble
    raised += [
        (Flag.LOW_RESPONSE, either & track.LOW),
        (Flag.OUTER_FIELD, either & track.OUTER),
        (
            Flag.EARLY_CALIBRATION_LEG,
            intervals.contains(observation.early_calibration_legs, where.t),
        ),
        (Flag.CSP_RECOVERY, intervals.contains(np.array([CSP_RECOVERY]), where.t)),
    ]
    flags = np.zeros(col.shape, dtype=np.int32)
    for flag, condition in raised:
        flags |= timeline.any(condition) * np.int32(flag)
    return columns | {"flags": flags}


def _catalog_sky(observation: Observation, records: Array, targets: list[Shape]) -> Array:
    """The sky at the nearest catalogue source of the same visit: (records, targets)."""
    catalog, aspect = observation.catalog, observation.aspect
    sky = np.full((len(records), len(targets)), np.nan)
    known = catalog.take(np.isfinite(catalog.skybg + catalog.start + catalog.stop))
    if not len(known):
        return sky
    closeness = (
        track.directions(targets, aspect.t[:1])[:, 0] @ sphere.unit_vectors(known.ra, known.dec).T
    )
    legs = aspect.leg[records]
    for leg in np.unique(legs):
        times = aspect.t[records[legs == leg]]
        same_visit = np.flatnonzero((known.start < times[-1] + 1) & (known.stop > times[0]))
        if len(same_visit):
            sky[legs == leg] = known.skybg[same_visit[closeness[:, same_visit].argmax(axis=1)]]
    return sky


def is_short(exposure: Array, length: Array) -> Array:
    return np.asarray((exposure < length / 2) * np.int32(Flag.SHORT_EXPOSURE))


def finish(observation: Observation, timeline: Timeline, columns: Columns, targets: int) -> Columns:
    """Add what follows from the bins and the sums together, and lay the targets end to end."""
    exposure = timeline.exposure[:, None]
    counted = columns["counts"] > 0
    nonlinear = ratio(columns["weighted_counts"], exposure) >= observation.band.nonlinear_rate
    columns = columns | {
        "start": timeline.start[:, None],
        "stop": timeline.stop[:, None],
        "visit": timeline.visit[:, None],
        "exposure": exposure,
        "open_time": timeline.open_time[:, None],
        "time_mean": np.where(
            counted, columns["time_mean"], (timeline.start + timeline.stop)[:, None] / 2
        ),
        "flags": columns["flags"]
        | is_short(exposure, timeline.length[:, None])
        | nonlinear * np.int32(Flag.NONLINEAR),
    }
    return {
        name: np.broadcast_to(values, (len(timeline), targets)).T.flatten()
        for name, values in columns.items()
    }
