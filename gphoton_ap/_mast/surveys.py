"""A survey through MAST, an eclipse at a time."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._geometry import intervals, regions
from .._geometry.shapes import EVERYWHERE
from .._inputs.request import Request
from .._inputs.targets import Targets
from .._instrument.calibration import Calibration, Recipe
from .._instrument.constants import FUV, MAX_GAP, MISSION_SPAN, Band
from .._instrument.observation import Observation, Patch
from .._photometry import survey
from .._sources.coverage import FAILED, UNOBSERVED, Absences, while_recording
from .._support.arrays import Array, Columns
from .._support.errors import MastError, warn
from .._support.progress import Progress
from .._support.threads import ThreadPool
from . import mcat, observations, pointings, scans
from .cone_photons import ConeFetcher, plan_batches
from .outages import Outages
from .transport import Transport, join

_CATALOG_FAILURES = 3  # after which it is taken to be down, since each may take a minute


@dataclass(eq=False)
class _Stay:
    """One eclipse in one band: the targets in view, and when each was."""

    rows: list[int] = field(default_factory=list)
    times: list[Array] = field(default_factory=list)

    @property
    def span(self) -> Array:
        return intervals.union(*self.times)

    @property
    def seconds(self) -> Array:
        return np.array([intervals.length(times) for times in self.times])


_Eclipse = dict[Band, _Stay]


class MastSurvey:
    """Finds the targets' visits when it is made, and measures them as `parts` is read."""

    def __init__(
        self,
        transport: Transport,
        targets: Targets,
        plan: survey.Plan,
        rules: Request,
        bands: Sequence[Band],
    ) -> None:
        self._transport, self.targets, self._plan, self._rules = transport, targets, plan, rules
        self._circles, self._outages = targets.shapes(plan.reach), Outages()
        self._absences, self._notes = Absences(targets), list[str]()
        self._first_error: MastError | None = None
        requests = [replace(rules, target=c, band=band) for c in self._circles for band in bands]
        sightings = pointings.sightings(transport, requests) if requests else []
        bounds = intervals.merge(intervals.union(*(each.on_target for each in sightings)), MAX_GAP)
        self._eclipses: list[_Eclipse] = [{} for _ in bounds]
        for k, sighting in enumerate(sightings):
            row, times = k // len(bands), sighting.on_target
            status = FAILED if sighting.error else UNOBSERVED  # dropped if it is measured
            self._absences.add(row, status, sighting.error or sighting.unseen)
            within = np.searchsorted(bounds[:, 1], times[:, 0], side="right")
            for place in np.unique(within):
                stay = self._eclipses[place].setdefault(sighting.request.band, _Stay())
                stay.rows.append(row)
                stay.times.append(times[within == place])

    def _stays(self) -> list[_Stay]:
        return [stay for eclipse in self._eclipses for stay in eclipse.values()]

    def expected_rows(self) -> Array:
        seconds = np.concatenate([[], *(stay.seconds for stay in self._stays())])
        bins = np.ceil(seconds / self._plan.rule.size) if self._plan.rule.size else seconds > 0
        return np.asarray(bins * len(self._plan.radii))

    def parts(
        self, meta: dict[str, Any], most_rows: float
    ) -> Generator[tuple[str, Columns], None, None]:
        """A band's name and the sums of its bins, for each eclipse in order of time.

        At the end, the targets that are missing are put in ``meta``.
        """
        work = sum(stay.seconds.sum() for stay in self._stays())
        measured = np.zeros(len(self.targets), dtype=bool)
        with self._transport.progress("Surveying", work) as bar, ThreadPool(1) as pool:
            # The next eclipse's exposure comes while this one's photons do.
            known = pool.map_ahead(self._observe, self._eclipses, 1)
            for eclipse, observed in zip(self._eclipses, known, strict=True):
                for band, stay in eclipse.items():
                    if (sums := self._measure(stay, observed[band], bar)) is not None:
                        measured[sums["source"]] = True
                        yield band.name, sums
        for note in self._notes[:1]:
            warn(note)
        if self._first_error and not measured.any():
            raise self._first_error
        meta["missing"] = self._absences.report(np.flatnonzero(measured))

    def _observe(self, eclipse: _Eclipse) -> dict[Band, Observation | MastError]:
        with ThreadPool(1) as pool:
            times = intervals.union(*(stay.span for stay in eclipse.values()))
            pointing = pool.submit(self._transport.run_all, observations.aspect_queries(times))
            return self._observations(eclipse, partial(pool.result, pointing))

    def _observations(
        self, eclipse: _Eclipse, pointing: Callable[[], list[Columns]]
    ) -> dict[Band, Observation | MastError]:
        transport = self._transport
        found: dict[Band, Observation | MastError] = {}
        for band, stay in eclipse.items():
            try:
                with self._outages.watching(transport):
                    open_time, load = scans.load(
                        transport, band, observations.load_spans(stay.span)
                    )
                    aspect = observations.to_aspect(join(pointing()), band)
            except MastError as error:
                self._outages.stop_if_down()
                found[band] = error
                continue
            early = intervals.NEVER
            if band is FUV and len(self._notes) < _CATALOG_FAILURES:
                early = mcat.early_calibration_legs(
                    transport.impatient(), aspect.eclipse, self._notes
                )
            found[band] = Observation(
                band.name,
                (Patch(EVERYWHERE, while_recording(stay.span, open_time)),),
                aspect,
                open_time,
                load,
                field_diameter=self._rules.field_diameter,
                early_calibration_legs=early,
            )
        return found

    def _fail(self, rows: Array, error: MastError) -> None:
        self._first_error = self._first_error or error
        for row in rows:
            self._absences.add(row, FAILED, error)

    def _measure(
        self, stay: _Stay, observation: Observation | MastError, bar: Progress
    ) -> Columns | None:
        rows, seconds = np.array(stay.rows), stay.seconds
        try:
            if isinstance(observation, MastError):
                raise observation
            observations.check_pointing(observation.aspect, observation.good_time)
        except MastError as error:
            self._fail(rows, error)
            bar.advance(seconds.sum())
            return None
        if not len(observation.good_time):
            bar.advance(seconds.sum())
            return None
        recipe, band = Recipe(observation, Calibration()).completed(), observation.band
        footprints = [regions.swept(self._circles[row], MISSION_SPAN) for row in rows]
        failed = np.zeros(len(rows), dtype=bool)

        def runs(fetcher: ConeFetcher) -> Iterator[survey.Run]:
            for cone, events in fetcher.stream(plan_batches(footprints, band, seconds)):
                bar.advance(seconds[cone.members].sum())
                if isinstance(events, MastError):
                    failed[cone.members] = True
                    self._fail(rows[cone.members], events)
                else:
                    yield _weighted(events, recipe)

        with ThreadPool(self._transport.lanes) as pool:
            sums = survey.measure_many(
                runs(ConeFetcher(self._transport, pool, self._outages, observation)),
                recipe.observation,
                recipe.calibration,
                self.targets.take(rows),
                self._plan,
            )
        if sums is None:
            return None
        sums["eclipse"] = np.full(len(sums["start"]), observation.aspect.eclipse[0])
        whole = ~np.isin(sums["source"], self.targets.source[rows[failed]])
        return {name: values[whole] for name, values in sums.items()}


def _weighted(events: Columns, recipe: Recipe) -> survey.Run:
    t = events["time"]
    stays, response = recipe.run(t, events["xi"], events["eta"])
    return t[stays], events["ra"][stays], events["dec"][stays], 1 / response[stays]
