"""When the telescope pointed at each target. Neighbours share their queries."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._geometry import intervals, sphere
from .._geometry.shapes import Shape
from .._inputs.request import Request
from .._instrument.constants import MISSION_SPAN, SECONDS_PER_DAY, Band
from .._sources.coverage import Sighting
from .._support.arrays import Array, Columns
from .._support.errors import MastError
from . import cones, observations, queries, replies
from .outages import Outages
from .queries import WHOLE_MISSION, Query
from .sql import Span
from .transport import Transport, join

_NEIGHBOURHOOD = 4000.0  # arcsec from a group's first target; any two in one field are this near
_FEWEST_SHARING = 3  # a group takes two requests or more
_LONGEST_BRIDGE = 30 * SECONDS_PER_DAY  # between ranges of time that one query covers
_MOST_RANGES = 8
_NEVER = "GALEX never observed"


def _spans(times: Array) -> list[Span]:
    """What the first query must cover. A stamp stands for the second that follows it."""
    wanted = intervals.intersect(
        intervals.merge(times + np.array([-1, 0])), np.array([MISSION_SPAN])
    )
    ranges = intervals.merge(wanted, _LONGEST_BRIDGE)
    if len(ranges) > _MOST_RANGES:
        ranges = intervals.merge(ranges, np.inf)
    return [(int(np.floor(a * 1000)), int(np.ceil(b * 1000))) for a, b in ranges]


def first_query(request: Request) -> Query:
    span = (_spans(request.times) or [WHOLE_MISSION])[0]
    return queries.pointings(request.search_cone, [request.band], span)


def _stamps(transport: Transport, cone: Shape, requests: Sequence[Request]) -> tuple[Columns, bool]:
    """The seconds when the boresight was in the cone, and whether they are the whole mission's."""
    bands = list(dict.fromkeys(request.band for request in requests))
    spans = _spans(requests[0].times)
    if (reply := transport.cached(queries.pointings(cone, bands, WHOLE_MISSION))) is not None:
        return reply, True
    parts = [transport.run(queries.pointings(cone, bands, span)) for span in spans]
    return join(parts), spans == [WHOLE_MISSION]


def _sighting(request: Request, t: Array, distance: Array, whole_mission: bool) -> Sighting:
    rows = distance <= request.search_radius
    if whole_mission:
        return Sighting.from_stamps(request, t[rows], distance[rows], _NEVER)
    rows &= intervals.overlap(request.times, t, t + 1) > 0
    return Sighting.from_stamps(request, t[rows], distance[rows], f"within time_range, {_NEVER}")


def _times(reply: Columns, name: str, band: Band) -> Array:
    return np.asarray(replies.integers(reply, name)[observations.in_band(reply, band)] / 1000)


def _alone(transport: Transport, requests: Sequence[Request], explain: bool) -> list[Sighting]:
    """One target, in one band or both."""
    if requests[0].is_fast:  # the server gives distances only from a fixed position
        return _together(transport, [requests])
    cone = requests[0].search_cone
    reply, whole_mission = _stamps(transport, cone, requests)
    if explain and not whole_mission and not reply:
        try:
            return _outside_range(transport.impatient(), cone, requests)
        except MastError:
            pass  # the reason is then less exact
    distance = replies.floats(reply, "distance") * 60
    return [
        _sighting(
            request,
            _times(reply, "time", request.band),
            distance[observations.in_band(reply, request.band)],
            whole_mission,
        )
        for request in requests
    ]


def _outside_range(
    transport: Transport, cone: Shape, requests: Sequence[Request]
) -> list[Sighting]:
    """For a target with nothing in the range: the first and last stamps say when to look."""
    reply, found = transport.run(queries.pointing_extent(cone)), []
    for request in requests:
        t = np.r_[_times(reply, "earliest", request.band), _times(reply, "latest", request.band)]
        found.append(Sighting(request, intervals.NEVER, request.why_empty(t, 0 * t, _NEVER)))
    return found


def _together(transport: Transport, targets: Sequence[Sequence[Request]]) -> list[Sighting]:
    """Neighbours: one cone finds the seconds, and the aspect table gives each one's distance."""
    requests = [request for target in targets for request in target]
    cone = cones.enclosing([target[0].search_cone for target in targets])
    reply, whole_mission = _stamps(transport, cone, requests)
    t = replies.integers(reply, "time") / 1000
    seconds = intervals.merge(np.column_stack([t, t + 1]))
    aspect = join(transport.run_all(observations.aspect_queries(seconds)))
    if not np.isin(replies.integers(reply, "time"), replies.integers(aspect, "time")).all():
        raise replies.Rejected("MAST's aspect table lacks seconds that its search found")
    boresight = sphere.unit_vectors(replies.floats(aspect, "ra"), replies.floats(aspect, "dec"))
    by_band = {
        band: (_times(aspect, "time", band), boresight[observations.in_band(aspect, band)])
        for band in {request.band for request in requests}
    }
    found = []
    for request in requests:
        t, directions = by_band[request.band]
        chord = directions - sphere.unit_vectors(*request.centre_at(t))
        distance = 2 * np.arcsin(np.linalg.norm(chord, axis=-1) / 2) * sphere.ARCSEC_PER_RADIAN
        found.append(_sighting(request, t, distance, whole_mission))
    return found


def _groups(positions: Sequence[Shape]) -> Iterator[list[int]]:
    free = np.ones(len(positions), dtype=bool)
    for near in cones.neighbourhoods(positions, _NEIGHBOURHOOD, free):
        free[near] = False
        if len(near) >= _FEWEST_SHARING:
            yield near.tolist()
        else:
            yield from ([k] for k in near.tolist())


def sightings(transport: Transport, requests: Sequence[Request]) -> list[Sighting]:
    """Each request's time on target. Of several targets, one that fails does not stop the rest."""
    by_position: dict[Shape, list[Request]] = {}
    for request in requests:
        by_position.setdefault(request.search_cone, []).append(request)
    targets, outages = list(by_position.values()), Outages()
    if len(targets) == 1:
        return _alone(transport, requests, explain=True)

    def alone(transport: Transport, k: int) -> list[Sighting]:
        try:
            with outages.watching(transport):
                return _alone(transport, targets[k], explain=False)
        except MastError as error:
            outages.stop_if_down()
            return [Sighting(each, intervals.NEVER, error=error) for each in targets[k]]

    def find(transport: Transport, group: list[int]) -> list[Sighting]:
        if len(group) > 1:
            try:
                with outages.watching(transport):
                    return _together(transport, [targets[k] for k in group])
            except MastError:
                outages.stop_if_down()
        return [each for found in transport.each(alone, group) for each in found]

    answers = transport.each(find, list(_groups(list(by_position))), "Finding visits")
    found = {sighting.request: sighting for answer in answers for sighting in answer}
    errors = [sighting.error for sighting in found.values() if sighting.error]
    if len(errors) == len(found):
        raise errors[0]
    return [found[request] for request in requests]
