"""The photons around many targets in one eclipse, each photon once, a few requests at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._geometry import intervals, regions, sphere
from .._geometry.shapes import Shape
from .._inputs.request import check_size
from .._instrument.constants import Band
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from .._support.errors import MastError
from .._support.threads import ThreadPool
from . import cones, observations, queries, replies, sql
from .outages import Outages
from .transport import Transport, join


@dataclass(frozen=True, eq=False)
class Cone:
    """A cone, the targets that it holds, and the photons to expect in it."""

    shape: Shape
    members: Array
    rows: float


def plan_batches(circles: Sequence[Shape], band: Band, seconds: Array) -> list[list[Cone]]:
    """The cones of each request, given each circle's seconds on target."""
    batches: list[list[Cone]] = []
    for shape, members in cones.share(circles, band.typical_sky * seconds.max()):
        rows = band.typical_sky * np.pi * shape.reach**2 * seconds[members].max()
        check_size(rows, estimated=True)
        if (
            not batches
            or len(batches[-1]) >= sql.MOST_CONES
            or rows + sum(cone.rows for cone in batches[-1]) > observations.ROWS_PER_QUERY
        ):
            batches.append([])
        batches[-1].append(Cone(shape, members, rows))
    return batches


@dataclass(frozen=True, eq=False)
class ConeFetcher:
    """One band's photons during one observation."""

    transport: Transport
    pool: ThreadPool
    outages: Outages
    observation: Observation

    @property
    def band(self) -> Band:
        return self.observation.band

    @property
    def span(self) -> sql.Span:
        return observations.spans(intervals.merge(self.observation.span, np.inf))[0]

    def stream(self, batches: Sequence[list[Cone]]) -> Iterator[tuple[Cone, Columns | MastError]]:
        """Each cone with those of its photons that no earlier cone gave, or with its error."""
        given, positions = list[Shape](), np.empty((0, 3))
        answers = self.pool.map_ahead(self._batch, batches, self.transport.lanes)
        for batch, answer in zip(batches, answers, strict=True):
            for cone, events in zip(batch, answer, strict=True):
                try:
                    if isinstance(events, MastError):
                        raise events
                    new = intervals.contains(self.observation.span, events["time"])
                    observations.check_counted(events["time"][new], self.observation.load)
                except MastError as error:
                    yield cone, error
                    continue
                shape, ra, dec = cone.shape, events["ra"], events["dec"]
                new &= regions.contains(shape, ra, dec)
                apart = sphere.separation(positions[:, 0], positions[:, 1], shape.ra, shape.dec)
                for k in np.flatnonzero(apart <= positions[:, 2] + shape.reach + 1):
                    new &= ~regions.contains(given[k], ra, dec)
                given.append(shape)
                positions = np.vstack([positions, (shape.ra, shape.dec, shape.reach)])
                yield cone, {name: values[new] for name, values in events.items()}

    def _batch(self, batch: list[Cone]) -> list[Columns | MastError]:
        refused, error = self.transport.memory.refused, None
        if len(batch) > 1:
            query = queries.photons_in_cones(self.band, [cone.shape for cone in batch], self.span)
            try:
                reply = self.transport.cached(query)
                if reply is None and queries.SEVERAL_CONES not in refused:
                    with self.outages.watching(self.transport):
                        reply = self.transport.run(query)
            except MastError as failure:
                self.outages.stop_if_down()
                reply, error = None, failure
            if reply is not None:
                which, events = replies.integers(reply, "cone"), observations.to_positions(reply)
                return [
                    {name: values[which == k] for name, values in events.items()}
                    for k in range(len(batch))
                ]
        found = [self._single(cone) for cone in batch]
        if isinstance(error, replies.Rejected) and all(isinstance(each, dict) for each in found):
            refused[queries.SEVERAL_CONES] = error.args[0]
        return found

    def _single(self, cone: Cone) -> Columns | MastError:
        query = queries.photons(self.band, cone.shape, self.span, ya=False)
        pieces = query.split(int(np.ceil(cone.rows / observations.ROWS_PER_QUERY)))
        try:
            with self.outages.watching(self.transport):
                return observations.to_positions(join(self.transport.run_all(pieces)))
        except MastError as error:
            self.outages.stop_if_down()
            return error
