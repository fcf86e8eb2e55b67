"""The photons of many targets through MAST, an eclipse at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._geometry import intervals
from .._geometry.shapes import EVERYWHERE, Shape
from .._inputs.request import Request
from .._instrument.calibration import Calibration, Recipe
from .._instrument.constants import FUV, MAX_GAP, Band
from .._instrument.observation import Observation, Patch
from .._photometry.survey import Run
from .._sources.coverage import while_recording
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
_Result = TypeVar("_Result")


class Outcome(NamedTuple, Generic[_Result]):
    """What came of one eclipse in one band."""

    band: Band
    rows: Array  # the targets that were in view
    result: _Result | None
    errors: dict[int, MastError]  # by row, of those whose data could not be fetched


class Stays:
    """Finds when each target was in view when it is made, and fetches the photons in `measure`."""

    def __init__(
        self, transport: Transport, targets: Sequence[Shape], rules: Request, bands: Sequence[Band]
    ) -> None:
        self._transport, self._rules = transport, rules
        self._outages, self._notes = Outages(), list[str]()
        requests = [replace(rules, target=each, band=band) for each in targets for band in bands]
        found = pointings.sightings(transport, requests) if requests else []
        self.sightings = [(k // len(bands), sighting) for k, sighting in enumerate(found)]
        self._bounds = intervals.merge(intervals.union(*(s.on_target for s in found)), MAX_GAP)

    def _eclipses(self, rows: Array | None = None) -> list[_Eclipse]:
        eclipses: list[_Eclipse] = [{} for _ in self._bounds]
        wanted = None if rows is None else set(rows.tolist())
        for row, sighting in self.sightings:
            times = sighting.on_target if wanted is None or row in wanted else intervals.NEVER
            within = np.searchsorted(self._bounds[:, 1], times[:, 0], side="right")
            for place in np.unique(within):
                stay = eclipses[place].setdefault(sighting.request.band, _Stay())
                stay.rows.append(row)
                stay.times.append(times[within == place])
        return [eclipse for eclipse in eclipses if eclipse]

    def seconds(self, rows: Array | None = None) -> Array:
        """On target, for each target in each eclipse and band."""
        stays = (stay for eclipse in self._eclipses(rows) for stay in eclipse.values())
        return np.concatenate([[], *(stay.seconds for stay in stays)])

    def measure(
        self,
        work: Callable[[Array, Recipe, Iterable[Run]], _Result],
        circles: Sequence[Shape],
        label: str,
        rows: Array | None = None,
    ) -> Iterator[Outcome[_Result]]:
        """In order of time, call ``work`` with the targets in view and their circles' photons."""
        eclipses = self._eclipses(rows)
        with (
            self._transport.progress(label, self.seconds(rows).sum()) as bar,
            ThreadPool(1) as pool,
        ):
            # The next eclipse's exposure comes while this one's photons do.
            known = pool.map_ahead(self._observe, eclipses, 1)
            for eclipse, observed in zip(eclipses, known, strict=True):
                for band, stay in eclipse.items():
                    found = self._measure(work, circles, stay, observed[band], bar)
                    yield Outcome(band, np.array(stay.rows), *found)
        for note in self._notes[:1]:
            warn(note)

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

    def _measure(
        self,
        work: Callable[[Array, Recipe, Iterable[Run]], _Result],
        circles: Sequence[Shape],
        stay: _Stay,
        observation: Observation | MastError,
        bar: Progress,
    ) -> tuple[_Result | None, dict[int, MastError]]:
        rows, seconds = np.array(stay.rows), stay.seconds
        try:
            if isinstance(observation, MastError):
                raise observation
            observations.check_pointing(observation.aspect, observation.good_time)
        except MastError as error:
            bar.advance(seconds.sum())
            return None, dict.fromkeys(stay.rows, error)
        if not len(observation.good_time):
            bar.advance(seconds.sum())
            return None, {}
        recipe, band = Recipe(observation, Calibration()).completed(), observation.band
        footprints = [replace(self._rules, target=circles[row]).footprint for row in rows]
        errors: dict[int, MastError] = {}

        def runs(fetcher: ConeFetcher) -> Iterator[Run]:
            for cone, events in fetcher.stream(plan_batches(footprints, band, seconds)):
                bar.advance(seconds[cone.members].sum())
                if isinstance(events, MastError):
                    errors.update(dict.fromkeys(rows[cone.members].tolist(), events))
                else:
                    yield _weighted(events, recipe)

        with ThreadPool(self._transport.lanes) as pool:
            fetcher = ConeFetcher(self._transport, pool, self._outages, observation)
            return work(rows, recipe, runs(fetcher)), errors


def _weighted(events: Columns, recipe: Recipe) -> Run:
    t = events["time"]
    stays, response = recipe.run(t, events["xi"], events["eta"])
    return t[stays], events["ra"][stays], events["dec"][stays], 1 / response[stays]
