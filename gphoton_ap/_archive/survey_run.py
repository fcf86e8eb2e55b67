"""A survey over an archive: which eclipses saw which targets, and the tasks that measure them."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from .._binning.bins import BinRule
from .._geometry import intervals
from .._geometry.shapes import Shape
from .._imaging import detection
from .._inputs.targets import Targets
from .._instrument.constants import BANDS, MISSION_SPAN
from .._photometry.survey import Plan, warn_of_unmeasured
from .._photometry.survey_neighbours import with_neighbours
from .._sources.cutout_supply import Depth, Gathered
from .._sources.surveys import SurveyRequest
from .._support.arrays import Array, Columns
from .._support.errors import NoCoverageWarning, warn
from . import layout, records, surveys
from .layout import Key
from .store import Store
from .surveys import Scope
from .workers import Workers

_STRIP = 0.1  # degrees of declination; patches run along strips of this height


@dataclass(frozen=True, eq=False)
class ExposedEclipse:
    """An eclipse, and the targets that it exposed."""

    parts: list[Key]
    start: float
    simulated: bool
    targets: Array  # their rows in the catalogue
    rows: Array  # of the table, for each

    def lots(self, targets: Targets, plan: Plan, most: float) -> list["Lot"]:
        """What to measure: all its targets, or patches of sky that give at most so many rows.

        A target's neighbours may be in another patch, so one bin of every target then comes first.
        """
        if self.rows.sum() <= most:
            return [(self, targets.take(self.targets), plan)]
        order = np.lexsort([targets.ra[self.targets], targets.dec[self.targets] // _STRIP])
        size = max(int(most // self.rows.max()), 1)
        patches = np.array_split(self.targets[order], -(-len(order) // size))
        whole = self, targets.take(self.targets), replace(plan, rule=BinRule())
        return [whole, *((self, targets.take(rows), plan) for rows in patches)]


Lot = tuple[ExposedEclipse, Targets, Plan]


def finished_parts(
    measured: Iterable[tuple[str, Columns] | None], lots: list[Lot], targets: Targets, plan: Plan
) -> Iterator[tuple[str, Columns]]:
    """The band and sums of each lot that belongs in the table, with its neighbours' rates."""
    fields: dict[ExposedEclipse, Columns] = {}
    for part, (eclipse, _, own_plan) in zip(measured, lots, strict=True):
        if part is not None and own_plan is not plan:
            fields = {eclipse: part[1]}
        elif part is not None:
            band, sums = part
            yield band, with_neighbours(sums, targets, plan, BANDS[band], field=fields.get(eclipse))


class ArchiveSurvey:
    """A `SurveySupply` and a `CutoutSupply`."""

    def __init__(self, store: Store, request: SurveyRequest) -> None:
        layout.check(store)
        self.store, self.pool = store, Workers(request.client, request.workers)
        self.bands, self.plan = [band.name for band in request.bands], request.plan
        self.rules = request.rules
        self.scope = Scope(request.rules.times, request.rules.field_diameter)
        given = request.targets
        self.targets = self._detect(request.threshold) if given is None else given
        self._near: list[tuple[list[Key], Array]] = []

    @cached_property
    def _eclipses(self) -> list[ExposedEclipse]:
        return self._exposing(self.targets, self.plan)

    def expected_rows(self) -> Array:
        return np.concatenate([np.empty(0, int), *(each.rows for each in self._eclipses)])

    def parts(
        self, meta: dict[str, Any], most_rows: float
    ) -> Generator[tuple[str, Columns], None, None]:
        """A band and its sums for each eclipse, or each patch of one with too many rows."""
        targets, found = self.targets, self._eclipses
        exposed = np.concatenate([np.empty(0, int), *(each.targets for each in found)])
        warn_of_unmeasured(targets, targets.source[exposed])
        if any(each.simulated for each in found):
            meta["simulated"] = True
        lots = [lot for each in found for lot in each.lots(targets, self.plan, most_rows)]
        threads = self.pool.threads_each(len(lots))
        tasks = [
            (str(each.parts[0].whole), (self.store, each.parts, self.scope, own, plan, threads))
            for each, own, plan in lots
        ]
        with closing(self.pool.stream(surveys.measure, tasks, "Surveying")) as measured:
            yield from finished_parts(measured, lots, targets, self.plan)

    def depths(self, apertures: Sequence[Shape]) -> list[dict[str, Depth]]:
        cells: dict[int, list[int]] = {}
        for row, shape in enumerate(apertures):
            fixed = replace(self.rules, target=shape).footprint
            for cell in layout.cells_near(fixed.ra, fixed.dec, fixed.reach):
                cells.setdefault(cell, []).append(row)
        self._near = self._eclipses_in({cell: np.array(rows) for cell, rows in cells.items()})
        totals = {band: np.zeros((len(apertures), 2)) for band in self.bands}
        for parts, rows in self._near:
            totals[parts[0].band][rows] += surveys.length(self.store, parts), 1
        limited = not np.array_equal(self.scope.times, intervals.ALWAYS)
        why = f"the archive has no eclipse{' within time_range' * limited} that exposed it"
        return [
            {
                band: Depth(totals[band][row, 0], int(totals[band][row, 1]), why)
                for band in self.bands
            }
            for row in range(len(apertures))
        ]

    def visits(
        self, rows: Array, circles: Sequence[Shape], meta: dict[str, Any]
    ) -> Iterator[Gathered]:
        lots = [(parts, np.intersect1d(near, rows)) for parts, near in self._near]
        lots = [(parts, own) for parts, own in lots if len(own)]
        tasks = [
            (str(parts[0].whole), (self.store, parts, self.scope, [circles[k] for k in own]))
            for parts, own in lots
        ]
        done = self.pool.stream(surveys.gather, tasks, "Reading")
        for (parts, own), (found, simulated) in zip(lots, done, strict=True):
            meta |= {"simulated": True} if simulated else {}
            for row, visits in zip(own.tolist(), found, strict=True):
                yield row, parts[0].band, visits

    def reddening(self, positions: Sequence[Shape]) -> None:
        """An archive has no catalogue."""

    def _detect(self, threshold: float) -> Targets:
        if not 3 <= threshold < np.inf:
            raise ValueError(f"threshold must be at least 3 standard deviations, got {threshold}")
        keys = self._finished(layout.all_keys(self.store))
        tasks = [(str(key), (self.store, key, self.scope, threshold)) for key in keys]
        found = np.concatenate(
            [np.empty((0, 3)), *self.pool.map(surveys.detect, tasks, "Finding sources")]
        )
        if not len(found):
            warn(
                f"no source in {self.store.location} reaches {threshold:g} sigma", NoCoverageWarning
            )
        return detection.merge_detections(found)

    def _exposing(self, targets: Targets, plan: Plan) -> list[ExposedEclipse]:
        """In order of time. Only the pointing is read."""
        near = self._eclipses_near(targets)
        tasks = [
            (str(parts[0].whole), (self.store, parts, self.scope, targets.take(rows), plan))
            for parts, rows in near
        ]
        outlines = self.pool.stream(surveys.outline, tasks, "Planning")
        found = [
            ExposedEclipse(parts, start, simulated, rows[counts > 0], counts[counts > 0])
            for (parts, rows), (start, simulated, counts) in zip(near, outlines, strict=True)
            if counts.any()
        ]
        return sorted(found, key=lambda eclipse: eclipse.start)

    def _finished(self, keys: list[Key]) -> list[Key]:
        return [k for k in keys if k.band in self.bands and records.is_finished(self.store, k)]

    def _eclipses_near(self, targets: Targets) -> list[tuple[list[Key], Array]]:
        """Each eclipse near any target: its parts, and the targets that it is near."""
        cells = layout.cell_of(*targets.position_at(float(np.mean(MISSION_SPAN))))
        order = np.argsort(cells, kind="stable")
        present, starts = np.unique(cells[order], return_index=True)
        by_cell = dict(zip(present.tolist(), np.split(order, starts[1:]), strict=False))
        for row in np.flatnonzero(targets.motion[:, :2].any(axis=1))[:, None]:
            if (request := replace(self.rules, target=targets.take(row).shapes(0)[0])).is_fast:
                path = request.footprint
                for cell in layout.cells_near(path.ra, path.dec, path.reach):
                    by_cell[cell] = np.r_[by_cell.get(cell, row), row]
        return self._eclipses_in(by_cell)

    def _eclipses_in(self, cells: dict[int, Array]) -> list[tuple[list[Key], Array]]:
        """The same, given the targets in each cell of the archive's index."""
        near: dict[Key, list[Array]] = {}
        for cell, rows in cells.items():
            for key in layout.keys_in(self.store, layout.cell_folder(cell)):
                near.setdefault(key, []).append(rows)
        eclipses = groupby(self._finished(sorted(near)), lambda key: key.whole)
        return [
            (parts, np.unique(np.concatenate([rows for part in parts for rows in near[part]])))
            for parts in (list(keys) for _, keys in eclipses)
        ]
