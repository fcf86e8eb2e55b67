"""Light curves of many targets, at several radii, in one pass over the events."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._binning.bins import BinRule, Timeline
from .._geometry import intervals, regions, sphere
from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._inputs.targets import Targets
from .._instrument.calibration import Calibration
from .._instrument.constants import MISSION_SPAN
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.compiling import compiled
from . import aperture_sums, track
from .pointing import Passage
from .rebinning import SUM_COLUMNS
from .survey_kernel import Layout, accumulate, build_grid

MAX_ROWS = 20_000_000  # at about 400 bytes each
DEFAULT_RADIUS = 12.8  # arcsec; the catalogue's APER6
WIDEST_RING = 600.0  # arcsec
_BATCH = 400_000  # targets times aspect records, traced at a time

Run = tuple[Array, Array, Array, Array]  # times, RA, Dec and weights; weight 0 is left out


@dataclass(frozen=True, eq=False)
class Plan:
    """The circles, annulus and bins that every target gets."""

    radii: tuple[float, ...]
    annulus: tuple[float, float] | None
    rule: BinRule

    @classmethod
    def parse(cls, radius: Any, annulus: Any, rule: BinRule) -> Self:
        listed = radius if isinstance(radius, list | tuple) or np.ndim(radius) else [radius]
        radii = tuple(sorted({arguments.arcseconds(each, "radius") for each in listed}))
        if hasattr(annulus, "r_in"):
            annulus = annulus.r_in, annulus.r_out
        plan = cls(
            radii, None if annulus is None else apertures.ring_radii(annulus, "annulus"), rule
        )
        if not radii or plan.reach > WIDEST_RING:
            raise ValueError(
                f"give one or more radii, and an annulus, of at most {WIDEST_RING:g} arcsec"
            )
        if plan.annulus is not None and plan.annulus[0] < radii[-1]:
            raise ValueError(
                f"annulus must be (inner, outer) and clear of the {radii[-1]:g} arcsec aperture, "
                f"but starts at {plan.annulus[0]:g} arcsec"
            )
        return plan

    @property
    def rings(self) -> list[tuple[float, float]]:
        return [(0.0, radius) for radius in self.radii] + ([self.annulus] if self.annulus else [])

    @property
    def reach(self) -> float:
        return max(outer for _, outer in self.rings)


def check_rows(rows: float) -> None:
    if rows > MAX_ROWS:
        raise ValueError(
            f"the light curves would have about {rows:,.0f} rows, past the limit of {MAX_ROWS:,}; "
            "use longer bins, fewer radii, or part of the catalogue at a time"
        )


def as_doubles(values: Array) -> Array:
    """One type of array, read-only, so that a kernel is compiled only once."""
    view = np.ascontiguousarray(values, dtype=float).view()
    view.flags.writeable = False
    return view


def _batches(count: int, records: int) -> list[slice]:
    size = max(_BATCH // max(records, 1), 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _timelines(
    observation: Observation, targets: Targets, plan: Plan
) -> list[tuple[Timeline, Array]]:
    """Each distinct timeline that has a bin, with the targets that share it."""
    shapes, rows = targets.shapes(plan.reach), 0
    groups: dict[bytes, tuple[Timeline, list[int]]] = {}
    for batch in _batches(len(shapes), len(observation.aspect)):
        inside = aperture_sums.in_field(observation, shapes[batch])
        for offset in np.flatnonzero(inside.any(axis=1)):
            k = batch.start + offset
            fetched = observation.fetched_time([shapes[k]])
            if fetched is None:
                raise ValueError(
                    f"source {str(targets.name[k])!r} ({shapes[k].describe()}) reaches "
                    "outside the photons that were fetched; query a larger radius, or leave it out"
                )
            key = inside[offset].tobytes() + fetched.tobytes()
            if key not in groups:
                on_target = intervals.intersect(observation.aspect.during(inside[offset]), fetched)
                groups[key] = Timeline(plan.rule, observation, on_target), []
            groups[key][1].append(k)
            rows += groups[key][0].segments * len(plan.radii)
        check_rows(rows)
    return [
        (timeline, np.array(members))
        for timeline, members in groups.values()
        if timeline.exposure.any()
    ]


def _sum_runs(
    runs: Iterable[Run], targets: Targets, timelines: list[Timeline], group: Array, plan: Plan
) -> tuple[Array, Array]:
    """Every target's sums, and the row at which each target's begin."""
    counts = np.array([len(timeline.edges) for timeline in timelines])
    rows = counts[group] * len(plan.rings)
    first = np.cumsum(rows) - rows
    latitude = np.radians(targets.dec)
    layout = Layout(
        np.column_stack(
            [targets.ra, targets.dec, np.sin(latitude), np.cos(latitude), targets.motion]
        ),
        np.column_stack([(np.cumsum(counts) - counts)[group], counts[group], first]),
        np.concatenate([timeline.edges for timeline in timelines]),
        np.array(
            [[sphere.plane_radius(r) ** 2 if r else -1.0 for r in ring] for ring in plan.rings]
        ),
        1 / (plan.rule.size or np.inf),
    )
    drifts = np.array([regions.farthest_drift(shape, MISSION_SPAN) for shape in targets.shapes(0)])
    grid = build_grid(targets.ra, targets.dec, plan.reach + drifts)
    sums = np.zeros((rows.sum(), aperture_sums.APERTURE_SUMS))
    for run in runs:
        compiled(accumulate)(grid, layout, *map(as_doubles, run), sums)
    return sums, first


def _trace(
    observation: Observation,
    calibration: Calibration,
    shapes: list[Shape],
    timelines: list[Timeline],
    group: Array,
    plan: Plan,
) -> list[tuple[Array, int, Columns]]:
    """The columns from the pointing, for runs of targets that share a timeline, at each radius."""
    terrain, traced = track.Terrain(observation, calibration), []
    for batch in _batches(len(shapes), len(observation.aspect)):
        present = np.unique(group[batch])
        records = np.unique(np.concatenate([timelines[g].records for g in present]))
        passage = Passage.trace(observation, terrain, records, shapes[batch])
        if plan.annulus is not None:
            passage = passage.with_annulus(Shape.ring(0, 0, plan.annulus[1], plan.annulus[0]))
        for ring, radius in enumerate(plan.radii):
            laid = passage.with_aperture(Shape.ring(0, 0, radius))
            for g in present:
                start, stop = np.searchsorted(group[batch], [g, g + 1])
                columns = laid.by_bin(timelines[g], slice(start, stop))
                traced.append((batch.start + np.arange(start, stop), ring, columns))
    return traced


def measure_many(
    runs: Iterable[Run],
    observation: Observation,
    calibration: Calibration,
    targets: Targets,
    plan: Plan,
) -> Columns | None:
    """The sums of every bin, with ``source`` and ``radius``; None if no target was exposed."""
    groups = _timelines(observation, targets, plan)
    if not groups:
        return None
    timelines = [timeline for timeline, _ in groups]
    group = np.repeat(np.arange(len(groups)), [len(members) for _, members in groups])
    targets = targets.take(np.concatenate([members for _, members in groups]))
    shapes = targets.shapes(plan.reach)
    with ThreadPoolExecutor(1) as aside:
        traced = aside.submit(_trace, observation, calibration, shapes, timelines, group, plan)
        sums, first = _sum_runs(runs, targets, timelines, group, plan)
    parts = []
    for members, ring, columns in traced.result():
        timeline = timelines[group[members[0]]]
        edges = len(timeline.edges)
        own = sums[first[members[0]] :][: len(members) * len(plan.rings) * edges]
        by_ring = own.reshape(len(members), len(plan.rings), edges, -1).transpose(1, 3, 2, 0)
        outer = None if plan.annulus is None else by_ring[-1]
        columns |= aperture_sums.from_sums(
            timeline, [shapes[k] for k in members], by_ring[ring], outer
        )
        columns |= {"source": targets.source[members], "radius": np.array(plan.radii[ring])}
        parts.append(aperture_sums.finish(observation, timeline, columns, len(members)))
    return concatenate_columns(parts)


def no_rows(plan: Plan) -> Columns:
    """What `measure_many` would return for no targets."""
    whole = ("source", "visit", "flags", "counts", "background_counts")
    names = [
        name
        for name in SUM_COLUMNS
        if plan.annulus or not name.startswith(("annulus", "background"))
    ]
    return {
        name: np.empty(0, np.int64 if name in whole else float)
        for name in (*names, "source", "radius", "start", "stop")
    }
