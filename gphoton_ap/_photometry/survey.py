"""Light curves of many targets, at several radii, in one pass over the events."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._binning.bins import BinRule, Timeline
from .._geometry import intervals, regions, sphere
from .._geometry.shapes import EVERYWHERE, Shape
from .._inputs import apertures, arguments
from .._inputs.targets import Targets
from .._instrument.calibration import Calibration, Recipe
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from .._support.compiling import compiled
from .._support.errors import LimitError, NoCoverageWarning, warn
from .._support.threads import ThreadPool, on_callers_thread
from . import aperture_sums, rebinning, survey_size, track
from .neighbours import neighbour_names
from .pointing import Passage
from .rebinning import OCCASIONAL, SUM_COLUMNS
from .survey_kernel import Layout, accumulate, build_grid

DEFAULT_RADIUS = 12.8  # arcsec; the catalogue's APER6
WIDEST_ANNULUS = 600.0  # arcsec
_BATCH = 200_000  # targets times aspect records, traced at a time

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
            radii, None if annulus is None else apertures.annulus_radii(annulus, "annulus"), rule
        )
        if not radii or plan.reach > WIDEST_ANNULUS:
            raise LimitError(
                f"give one or more radii, and an annulus, of at most {WIDEST_ANNULUS:g} arcsec"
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


def check_rows(rows: float, plan: Plan | None = None, targets: Targets | None = None) -> None:
    """Refuse a table that is too large to hold; by default one with annuli and short names."""
    sums = no_rows(plan or Plan((DEFAULT_RADIUS,), (DEFAULT_RADIUS, WIDEST_ANNULUS), BinRule()))
    names = np.empty(0, "U8") if targets is None else targets.name
    survey_size.check_size(rows, survey_size.row_bytes(sums, names))


def drained(parts: list[Columns]) -> Columns:
    """Parts joined, and emptied meanwhile, so that no more than a column is held twice."""
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def as_doubles(values: Array) -> Array:
    """One type of array, read-only, so that a kernel is compiled only once."""
    view = np.ascontiguousarray(values, dtype=float).view()
    view.flags.writeable = False
    return view


def _batches(count: int, records: int) -> list[slice]:
    size = max(_BATCH // max(records, 1), 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _stays(observation: Observation, targets: Targets, plan: Plan) -> list[tuple[Array, Array]]:
    """Each distinct time on target, with the targets that share it."""
    shapes = targets.shapes(plan.reach)
    groups: dict[bytes, tuple[Array, list[int]]] = {}
    whole = all(patch.shape == EVERYWHERE for patch in observation.footprint)
    for batch in _batches(len(shapes), len(observation.aspect)):
        inside = aperture_sums.in_field(observation, shapes[batch])
        packed = np.packbits(inside, axis=1)
        for offset in np.flatnonzero(inside.any(axis=1)).tolist():
            k = batch.start + offset
            fetched = observation.span if whole else observation.fetched_time([shapes[k]])
            if fetched is None:
                raise ValueError(
                    f"source {str(targets.name[k])!r} ({shapes[k].describe()}) reaches "
                    "outside the photons that were fetched; query a larger radius, or leave it out"
                )
            key = packed[offset].tobytes() + fetched.tobytes()
            if key not in groups:
                on_target = intervals.intersect(observation.aspect.during(inside[offset]), fetched)
                groups[key] = on_target, []
            groups[key][1].append(k)
    return [(on_target, np.array(members)) for on_target, members in groups.values()]


def _rows_each(observation: Observation, on_target: Array, plan: Plan) -> int:
    return survey_size.count_bins(plan.rule, observation, on_target) * len(plan.radii)


def count_rows(observation: Observation, targets: Targets, plan: Plan) -> Array:
    """The rows that `measure_many` would give for each target."""
    rows = np.zeros(len(targets), np.int64)
    for on_target, members in _stays(observation, targets, plan):
        rows[members] = _rows_each(observation, on_target, plan)
    return rows


def _timelines(
    observation: Observation, targets: Targets, plan: Plan, checked: bool = False
) -> list[tuple[Timeline, Array]]:
    """Each distinct timeline that has a bin, with the targets that share it."""
    stays = _stays(observation, targets, plan)
    if checked:
        rows = sum(_rows_each(observation, times, plan) * len(each) for times, each in stays)
        on_callers_thread(lambda: check_rows(rows, plan, targets))
    groups = [(Timeline(plan.rule, observation, times), members) for times, members in stays]
    return [(timeline, members) for timeline, members in groups if timeline.exposure.any()]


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
    span = [f(np.concatenate([each.visits for each in timelines])) for f in (np.min, np.max)]
    drifts = np.array([regions.farthest_drift(shape, span) for shape in targets.shapes(0)])
    grid = build_grid(targets.ra, targets.dec, plan.reach + drifts)
    sums = np.zeros((rows.sum(), aperture_sums.APERTURE_SUMS))
    nothing = [as_doubles(np.empty(0))] * 4
    on_callers_thread(lambda: compiled(accumulate)(grid, layout, *nothing, sums))  # to load it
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
    *,
    check_size: bool = True,
) -> Columns | None:
    """The sums of every bin, with ``source`` and ``radius``; None if no target was exposed."""
    groups = _timelines(observation, targets, plan, check_size)
    if not groups:
        return None
    timelines = [timeline for timeline, _ in groups]
    group = np.repeat(np.arange(len(groups)), [len(members) for _, members in groups])
    targets = targets.take(np.concatenate([members for _, members in groups]))
    shapes = targets.shapes(plan.reach)
    with ThreadPool(1) as aside:
        traced = aside.submit(_trace, observation, calibration, shapes, timelines, group, plan)
        sums, first = _sum_runs(runs, targets, timelines, group, plan)
        pointing = aside.result(traced)
    return _by_bin(observation, targets, timelines, group, plan, pointing, sums, first)


def measure_streamed(
    runs: Iterable[Run],
    planned: Observation,
    recipe: Callable[[], Recipe],
    targets: Targets,
    plan: Plan,
) -> Columns | None:
    """`measure_many`, where ``recipe`` gives the true observation only after the last run.

    Events are summed in segments of time, whose edges follow from the pointing alone. So the
    ``planned`` observation, which is open throughout, has the same segments as the true one.
    """
    stays = _stays(planned, targets, plan)
    if not stays:
        return None
    group = np.repeat(np.arange(len(stays)), [len(members) for _, members in stays])
    targets = targets.take(np.concatenate([members for _, members in stays]))
    timelines = [Timeline(plan.rule, planned, on_target) for on_target, _ in stays]
    sums, first = _sum_runs(runs, targets, timelines, group, plan)

    observation, calibration = (done := recipe()).observation, done.calibration
    timelines = [Timeline(plan.rule, observation, on_target) for on_target, _ in stays]
    exposed = np.array([timeline.exposure.any() for timeline in timelines])[group]
    if not exposed.any():
        return None
    targets, group, first = targets.take(exposed), group[exposed], first[exposed]
    shapes = targets.shapes(plan.reach)
    pointing = _trace(observation, calibration, shapes, timelines, group, plan)
    return _by_bin(observation, targets, timelines, group, plan, pointing, sums, first)


def _by_bin(
    observation: Observation,
    targets: Targets,
    timelines: list[Timeline],
    group: Array,
    plan: Plan,
    pointing: list[tuple[Array, int, Columns]],
    sums: Array,
    first: Array,
) -> Columns:
    """The results of `_trace` and `_sum_runs`, joined into a row for each target and bin."""
    shapes, parts = targets.shapes(plan.reach), []
    for members, ring, columns in pointing:
        timeline = timelines[group[members[0]]]
        edges = len(timeline.edges)
        own = sums[first[members[0]] :][: len(members) * len(plan.rings) * edges]
        by_ring = own.reshape(len(members), len(plan.rings), edges, -1).transpose(1, 3, 2, 0)
        outer = None if plan.annulus is None else by_ring[-1]
        columns |= aperture_sums.from_sums(
            timeline, [shapes[k] for k in members], by_ring[ring], outer
        )
        for name in neighbour_names(plan.annulus is not None):  # `with_neighbours` fills these in
            columns[name] = np.full((len(timeline), len(members)), np.nan)
        columns |= {"source": targets.source[members], "radius": np.array(plan.radii[ring])}
        parts.append(aperture_sums.finish(observation, timeline, columns, len(members)))
    return drained(parts)


def no_rows(plan: Plan) -> Columns:
    """What `measure_many` would return for no targets."""
    whole = ("source", "visit", "flags", "counts", "background_counts")
    names = [name for name in SUM_COLUMNS if name not in OCCASIONAL or "neighbour" in name]
    names.append("visit_count")
    if not plan.annulus:
        names = [name for name in names if "annulus" not in name and "background" not in name]
    return {
        name: np.empty(0, np.int64 if name in whole else float)
        for name in (*names, "source", "radius", "start", "stop")
    }


def parse_survey(
    positions: Any, radius: Any, annulus: Any, rule: BinRule, names: Any = None
) -> tuple[Targets, Plan]:
    """The sources and their regions, from positions and radii or from photutils apertures."""
    if hasattr(positions, "positions"):
        if not hasattr(positions, "r"):
            raise TypeError(f"a survey's apertures must be circles, got {type(positions).__name__}")
        if annulus is None and hasattr(radius, "r_in"):
            radius, annulus = None, radius
        positions, radius = positions.positions, positions.r if radius is None else radius
    targets = (
        positions if isinstance(positions, Targets) else Targets.from_coordinates(positions, names)
    )
    if hasattr(annulus, "positions"):
        centres = Targets.from_coordinates(annulus.positions)
        if not (
            np.array_equal(centres.ra, targets.ra) and np.array_equal(centres.dec, targets.dec)
        ):
            raise ValueError("the annulus must have the same positions as the sources")
    return targets, Plan.parse(radius, annulus, rule)


def warn_of_unmeasured(targets: Targets, measured: Array) -> None:
    missing = targets.name[~np.isin(targets.source, measured)]
    if len(missing):
        warn(
            f"{len(missing):,} of {len(targets):,} sources have no exposure in the effective "
            f"field, and so no light curve; the first is {str(missing[0])!r}",
            NoCoverageWarning,
        )


def joined_across_eclipses(sums: Columns, rule: BinRule) -> Columns:
    """One row for each curve and bin, for bins that may hold several eclipses."""
    sums = {name: values[sums["exposure"] > 0] for name, values in sums.items()}
    start = sums["start"] if rule.given is not None else 0 * sums["start"]
    stop = sums["stop"] if rule.given is not None else start
    source, group = rebinning.parts_of(sums["source"], sums["radius"], start, stop)
    span = rebinning.extents(sums["start"], sums["stop"], group, len(source))
    length = np.bincount(group, sums["stop"] - sums["start"], len(source))
    if rule.given is not None:  # the time between its eclipses does not make a bin short
        between = rebinning.extents(sums["time_mean"], sums["time_mean"], group, len(source))
        length = (np.diff(span) - np.diff(between))[:, 0]
    return rebinning.join(sums, group, length) | {
        "source": source,
        "start": span[:, 0],
        "stop": span[:, 1],
        "eclipse": sums["eclipse"][np.unique(group, return_index=True)[1]],
        "visit_count": np.bincount(group, sums["visit_count"], len(source)),
    }
