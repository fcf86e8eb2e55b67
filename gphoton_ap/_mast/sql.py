"""The SQL that the client sends. Only numbers and the names of bands are ever put into it.

It keeps to what the live service is known to take: comparisons, arithmetic, subqueries,
``union all``, ``count`` and ``group by``. Whatever goes beyond has a plainer form to fall back to.
"""

from collections.abc import Iterable, Sequence

from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._geometry.sphere import ra_reach
from .._instrument.constants import Band
from .._instrument.exposure import TICK_MS

_PHOTONS, _CATALOG = "GPFCore.dbo.", "GR6Plus7.dbo."

Span = tuple[int, int]  # milliseconds of GALEX time
# A web server may refuse a query string of over 2,048 characters. These keep under that.
MOST_SPANS, MOST_COUNTS, MOST_CONES, MOST_CATALOG_CONES, MOST_IDS = 25, 12, 12, 18, 60

ASPECT_COLUMNS = ("eclipse", "time", "ra", "dec", "twist", "flag", "ra0", "dec0", "twist0", "band")
POINTING_COLUMNS = ("time", "band", "distance")
PHOTON_COLUMNS = ("time", "ra", "dec", "xi", "eta", "x", "y", "q")
CONE_COLUMNS = ("cone", "time", "ra", "dec", "xi", "eta")
VISIT_COLUMNS = (
    "photoextractid",
    "mpstype",
    "eclipse",
    "leg",
    "nexpstar",
    "nexpend",
    "fexpstar",
    "fexpend",
    "nexptime",
    "fexptime",
)
SOURCE_COLUMNS = ("objid", "photoextractid", "ra", "dec", "fov_radius")
BAD_OFFSET = 100  # milliseconds, longer than a tick, by which each unit of a flag moves its event


def _number(value: float, places: int = 10) -> str:
    """Digits, since the server refuses an exponent."""
    return f"{value:.{places}f}"


def _cone(ra: float, dec: float, radius: float) -> str:
    return ", ".join(map(_number, (ra, dec, radius)))


def _during(span: Span) -> str:
    return f"time >= {span[0]:d} and time < {span[1]:d}"


def _near_boresight(cone: Shape, span: Span) -> str:
    """Radii are in arcseconds here, and in whatever unit each function wants in the SQL."""
    arguments = f"{_cone(cone.ra, cone.dec, cone.reach / 60)}, {span[0]:d}, {span[1]:d}"
    return f"{_PHOTONS}fGetNearbyAspectEq({arguments})"


def distinct_pointings(cone: Shape, span: Span) -> str:
    return f"select distinct {', '.join(POINTING_COLUMNS)} from {_near_boresight(cone, span)}"


def pointings(cone: Shape, bands: Iterable[Band], span: Span) -> str:
    names = (*(band.name for band in bands), "FUV/NUV")
    within = " or ".join(f"band = '{name}'" for name in names)
    return f"select {', '.join(POINTING_COLUMNS)} from {_near_boresight(cone, span)} where {within}"


def pointing_extent(cone: Shape, span: Span) -> str:
    return (
        "select band, min(time) as earliest, max(time) as latest "
        f"from {_near_boresight(cone, span)} group by band"
    )


def aspect_during(spans: Iterable[Span], span: Span) -> str:
    within = " or ".join(map(_during, spans))
    return f"select {', '.join(ASPECT_COLUMNS)} from aspect where {_during(span)} and ({within})"


def aspect_of_eclipse(eclipse: int) -> str:
    return f"select {', '.join(ASPECT_COLUMNS)} from aspect where eclipse = {eclipse:d}"


def photons(band: Band, cone: Shape, columns: Iterable[str], span: Span) -> str:
    place = _cone(cone.ra, cone.dec, cone.reach / ARCSEC_PER_DEGREE)
    return (
        f"select {', '.join(columns)} from {_PHOTONS}fGetNearbyObjEq{band.name}AllColumns("
        f"{place}, {span[0]:d}, {span[1]:d}, 0) where {_during(span)}"
    )


def photons_in_cones(band: Band, cones: Sequence[Shape], span: Span) -> str:
    """Each cone's photons, marked with its place in the list. Positions are good to 0.001"."""
    places = (
        ",".join(_number(value, 7) for value in (c.ra, c.dec, c.reach / ARCSEC_PER_DEGREE))
        for c in cones
    )
    parts = " union all ".join(
        f"select {k}{'' if k else ' as cone'},* from "
        f"{_PHOTONS}fGetNearbyObjEq{band.name}AllColumns({place},{span[0]:d},{span[1]:d},0)"
        for k, place in enumerate(places)
    )
    return f"select {', '.join(CONE_COLUMNS)} from ({parts}) as cones where {_during(span)}"


def _events(band: Band, span: Span) -> str:
    return (
        f"(select time, flag from {_PHOTONS}{band.name}PhotonsV where {_during(span)} union all "
        f"select time, 1 as flag from {_PHOTONS}{band.name}PhotonsNULLV where {_during(span)}"
        ") as events"
    )


def load(band: Band, span: Span) -> str:
    """For each tick: all its events, and where in it the good ones start and end.

    A flag pushes its event out of reach of both min and max. Replies are slow by the cell, so
    ``good`` holds both: `BAD_OFFSET` times the first millisecond of the tick, plus the last.
    """
    push, start = f"{BAD_OFFSET}*flag", f"time/{TICK_MS}*{TICK_MS * (BAD_OFFSET + 1)}"
    return (
        f"select time/{TICK_MS} as tick, count(*) as n, "
        f"{BAD_OFFSET}*min(time + {push}) + max(time - {push}) - {start} as good "
        f"from {_events(band, span)} group by time/{TICK_MS}"
    )


def load_by_counts(band: Band, span: Span) -> str:
    """The same facts with counts alone, in ten times the rows: by time stamp and flag."""
    return f"select time, flag, count(*) as n from {_events(band, span)} group by time, flag"


def good_events(band: Band, spans: Iterable[Span]) -> str:
    """How many each span has."""
    return " union all ".join(
        f"select {k} as part, count(*) as n from {_PHOTONS}{band.name}PhotonsV "
        f"where {_during(span)} and flag = 0"
        for k, span in enumerate(spans)
    )


def _select_sources(table: str, columns: Iterable[str]) -> str:
    listed = ", ".join(f"s.{name}" for name in (*SOURCE_COLUMNS, *columns))
    return f"select {listed} from {_CATALOG}{table} as s"


def sources_in_cone(table: str, columns: Iterable[str], cone: Shape) -> str:
    function = "fGetNearbyVisitObjEq" if table == "visitphotoobjall" else "fGetNearbyObjEq"
    near = f"{_CATALOG}{function}({_cone(cone.ra, cone.dec, cone.reach / 60)})"
    return f"{_select_sources(table, columns)} inner join {near} as near on s.objid = near.objid"


def sources_in_box(table: str, columns: Iterable[str], cone: Shape) -> str:
    """Catalogue rows in a box that holds the cone."""

    def within(name: str, middle: float, reach: float) -> str:
        return f"s.{name} >= {_number(middle - reach)} and s.{name} <= {_number(middle + reach)}"

    width = ra_reach(cone.dec, cone.reach)
    middles = [cone.ra + turn for turn in (-360, 0, 360)]
    strips = " or ".join(within("ra", ra, width) for ra in middles if -width <= ra <= 360 + width)
    rows = within("dec", cone.dec, cone.reach / ARCSEC_PER_DEGREE)
    return f"{_select_sources(table, columns)} where {rows} and ({strips})"


def sources_in_cones(table: str, columns: Iterable[str], cones: Sequence[Shape]) -> str:
    """Positions are cut to 0.4 arcsec, to fit many in a request; the radii allow for that."""
    function = "fGetNearbyVisitObjEq" if table == "visitphotoobjall" else "fGetNearbyObjEq"
    near = " union all ".join(
        f"select objid from {_CATALOG}{function}({c.ra:.4f},{c.dec:.4f},{c.reach / 60 + 0.02:.2f})"
        for c in cones
    )
    return f"{_select_sources(table, columns)} inner join ({near}) as near on s.objid = near.objid"


def sources_in_boxes(table: str, columns: Iterable[str], cones: Sequence[Shape]) -> str:
    """Catalogue rows in boxes that hold the cones, with limits to 3.6 arcsec."""

    def within(name: str, middle: float, reach: float) -> str:
        return f"s.{name}>{middle - reach - 0.001:.3f} and s.{name}<{middle + reach + 0.001:.3f}"

    boxes = [
        f"{within('dec', cone.dec, cone.reach / ARCSEC_PER_DEGREE)} and {within('ra', ra, width)}"
        for cone in cones
        for width in [ra_reach(cone.dec, cone.reach)]
        for ra in (cone.ra - 360, cone.ra, cone.ra + 360)
        if -width <= ra <= 360 + width
    ]
    return f"{_select_sources(table, columns)} where {' or '.join(boxes)}"


def visits(column: str, values: Iterable[int]) -> str:
    """The catalogue's visits whose ``photoextractid`` or ``eclipse`` is among the values."""
    listed = ", ".join(f"{value:d}" for value in values)
    return (
        f"select {', '.join(VISIT_COLUMNS)} from {_CATALOG}visitphotoextract "
        f"where {column} in ({listed})"
    )


def raw_urls(eclipse: int) -> str:
    return f"spGetRawUrls {eclipse:d}"
