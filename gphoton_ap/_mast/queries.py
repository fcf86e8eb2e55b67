"""Each kind of query: its SQL, a plainer form if it needs one, and the check of its reply."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from .._geometry import sphere
from .._geometry.shapes import Shape
from .._instrument.constants import CSP_RECOVERY, MISSION_SPAN, NUV, Band
from .._instrument.exposure import TICK_MS
from .._support.arrays import Array, Columns
from . import replies, sql
from .replies import Garbled
from .sql import Span

WHOLE_MISSION = int(MISSION_SPAN[0] * 1000), int(MISSION_SPAN[1] * 1000)
SHORTEST_SPLIT = 1000  # milliseconds
SEVERAL_CONES = "several cones at once"  # what `photons_in_cones` risks
_CONE_MARGIN = 0.01  # arcsec, so that this package's region test decides the edge
# The checks look for another query's reply, and forgive a server whose edges differ from ours.
_CONE_SLACK, _TIME_SLACK = 1.05, 1000


@dataclass(frozen=True)
class Query:
    """SQL, as a function of its span of time if it can be split."""

    sql: Callable[[Span], str]
    check: Callable[[Columns, Span], None]  # raises Garbled at rows that were not asked for
    span: Span = (0, 0)
    risks: str = ""  # what `sql` uses that the live service is not known to take
    fallback: Callable[[Span], str] | None = None  # does without that
    on_rows: Callable[[int], None] | None = None  # told of rows as they come; may raise
    control: "Query | None" = None  # with no fallback, a plain query that should work if this does

    @property
    def text(self) -> str:
        return self.sql(self.span)

    @property
    def plainer(self) -> "Query | None":
        return self.fallback and replace(self, sql=self.fallback, risks="", fallback=None)

    @property
    def can_split(self) -> bool:
        return self.span[1] - self.span[0] >= SHORTEST_SPLIT

    def split(self, ways: int) -> list["Query"]:
        """Cut on tick boundaries, so that no tick is counted in two replies."""
        inner = np.linspace(*self.span, ways + 1)[1:-1] // TICK_MS * TICK_MS
        edges = sorted({*self.span, *(int(edge) for edge in inner if edge > self.span[0])})
        return [replace(self, span=span) for span in pairwise(edges)]


def _require(held: Array | bool, what: str) -> None:
    if not np.all(held):
        raise Garbled(f"a reply that does not match the query, in its {what}")


def _has(reply: Columns, names: Iterable[str]) -> None:
    missing = [name for name in names if name not in reply]
    _require(not missing, f"columns: it has no {', '.join(missing)}")


def _during(times: Array, span: Span, slack: int = 0) -> Array:
    return np.asarray((times >= span[0] - slack) & (times < span[1] + slack))


def _check_cone(
    reply: Columns, ra: Array | float, dec: Array | float, reach: Array | float
) -> None:
    apart = sphere.separation(replies.floats(reply, "ra"), replies.floats(reply, "dec"), ra, dec)
    _require(~(apart > reach * _CONE_SLACK + 1), "positions")


def _widened(cone: Shape) -> Shape:
    return Shape.ring(cone.ra, cone.dec, cone.reach + _CONE_MARGIN)


def pointings(cone: Shape, bands: Sequence[Band], span: Span) -> Query:
    """The seconds when the boresight was in a cone. One cached reply serves every band."""

    def check(reply: Columns, span: Span) -> None:
        _has(reply, sql.POINTING_COLUMNS)
        _require(_during(replies.integers(reply, "time"), span, _TIME_SLACK), "times")
        _require(~(replies.floats(reply, "distance") * 60 > cone.reach * _CONE_SLACK), "distances")

    return Query(
        partial(sql.distinct_pointings, cone),
        check,
        span,
        "select distinct, unfiltered",
        partial(sql.pointings, cone, bands),
    )


def pointing_extent(cone: Shape) -> Query:
    return Query(
        lambda _: sql.pointing_extent(cone, WHOLE_MISSION),
        lambda reply, _: _has(reply, ("band", "earliest", "latest")),
    )


def aspect_during(spans: Sequence[Span]) -> Query:
    def check(reply: Columns, span: Span) -> None:
        _has(reply, sql.ASPECT_COLUMNS)
        times = replies.integers(reply, "time")
        listed = np.any([_during(times, each) for each in spans], axis=0)
        _require(_during(times, span) & listed, "times")

    return Query(partial(sql.aspect_during, spans), check, (spans[0][0], spans[-1][1]))


def aspect_of_eclipse(eclipse: int) -> Query:
    def check(reply: Columns, _: Span) -> None:
        _has(reply, sql.ASPECT_COLUMNS)
        _require(replies.integers(reply, "eclipse") == eclipse, "eclipse")

    return Query(lambda _: sql.aspect_of_eclipse(eclipse), check)


def photons(band: Band, footprint: Shape, span: Span, *, ya: bool | None = None) -> Query:
    """By default with ``ya`` after the anomaly of 2010, when it tells NUV ghosts from stars."""

    def check(reply: Columns, span: Span) -> None:
        _has(reply, sql.PHOTON_COLUMNS)
        _require(_during(replies.integers(reply, "time"), span), "times")
        _check_cone(reply, cone.ra, cone.dec, cone.reach)

    cone = _widened(footprint)
    plain = partial(sql.photons, band, cone, sql.PHOTON_COLUMNS)
    if not (band is NUV and span[1] > CSP_RECOVERY[0] * 1000 if ya is None else ya):
        return Query(plain, check, span)
    full = partial(sql.photons, band, cone, (*sql.PHOTON_COLUMNS, "ya"))
    return Query(full, check, span, "the ya column", plain)


def photons_in_cones(band: Band, cones: Sequence[Shape], span: Span) -> Query:
    wide = [_widened(cone) for cone in cones]
    positions = np.array([(cone.ra, cone.dec, cone.reach) for cone in wide])

    def check(reply: Columns, span: Span) -> None:
        _has(reply, sql.CONE_COLUMNS)
        which = replies.integers(reply, "cone")
        _require((which >= 0) & (which < len(cones)), "cones")
        _require(_during(replies.integers(reply, "time"), span), "times")
        _check_cone(reply, *positions[which].T)

    single = photons(band, cones[0], span, ya=False)
    return Query(
        partial(sql.photons_in_cones, band, wide), check, span, SEVERAL_CONES, control=single
    )


def load(band: Band, span: Span) -> Query:
    def check(reply: Columns, span: Span) -> None:
        by_tick = "tick" in reply
        _has(reply, ("tick", "n", "good") if by_tick else ("time", "flag", "n"))
        times = replies.integers(reply, "tick" if by_tick else "time") * (TICK_MS if by_tick else 1)
        _require(_during(times, span), "times")

    return Query(
        partial(sql.load, band), check, span, "min and max", partial(sql.load_by_counts, band)
    )


def good_events(band: Band, spans: Sequence[Span]) -> Query:
    def check(reply: Columns, _: Span) -> None:
        _has(reply, ("part", "n"))
        _require(sorted(replies.integers(reply, "part")) == list(range(len(spans))), "rows")

    return Query(lambda _: sql.good_events(band, spans), check)


def sources(table: str, columns: Sequence[str], cone: Shape) -> Query:
    def check(reply: Columns, _: Span) -> None:
        _has(reply, (*sql.SOURCE_COLUMNS, *columns))
        _check_cone(reply, cone.ra, cone.dec, 3 * cone.reach)  # a box about a pole is that wide

    return Query(
        lambda _: sql.sources_in_cone(table, columns, cone),
        check,
        risks=f"the cone search of {table}",
        fallback=lambda _: sql.sources_in_box(table, columns, cone),
    )


def sources_in_cones(table: str, columns: Sequence[str], cones: Sequence[Shape]) -> Query:
    def check(reply: Columns, _: Span) -> None:
        _has(reply, (*sql.SOURCE_COLUMNS, *columns))
        ra, dec = (replies.floats(reply, name) for name in ("ra", "dec"))
        near = [sphere.separation(ra, dec, c.ra, c.dec) <= 3 * c.reach + 10 for c in cones]
        _require(np.any(near, axis=0), "positions")

    return Query(
        lambda _: sql.sources_in_cones(table, columns, cones),
        check,
        risks=f"several cone searches of {table}",
        fallback=lambda _: sql.sources_in_boxes(table, columns, cones),
    )


def visits(column: str, values: Sequence[int]) -> Query:
    def check(reply: Columns, _: Span) -> None:
        _has(reply, sql.VISIT_COLUMNS)
        _require(np.isin(replies.integers(reply, column), values), column)

    return Query(lambda _: sql.visits(column, values), check)


def raw_urls(eclipse: int) -> Query:
    def check(reply: Columns, _: Span) -> None:
        _require(len(reply) >= 3 and list(reply.values())[2].dtype.kind == "U", "columns")

    return Query(lambda _: sql.raw_urls(eclipse), check)
