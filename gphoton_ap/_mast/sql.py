"""The SQL that the client sends. Only numbers and the names of bands are ever put into it."""

from collections.abc import Iterable

from .._geometry.sphere import ARCSEC_PER_DEGREE, ra_reach
from .._instrument.constants import Band
from .._instrument.exposure import TICK_MS

_PHOTONS, _CATALOG = "GPFCore.dbo.", "GR6Plus7.dbo."

Span = tuple[int, int]  # milliseconds of GALEX time
ASPECT_COLUMNS = "eclipse, time, ra, dec, twist, flag, ra0, dec0, twist0, band"
VISIT_COLUMNS = (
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


def _number(value: float) -> str:
    """Digits, since the server refuses an exponent."""
    return f"{value:.10f}"


def _cone(ra: float, dec: float, radius: float) -> str:
    return ", ".join(map(_number, (ra, dec, radius)))


def _during(span: Span) -> str:
    return f"time >= {span[0]:d} and time < {span[1]:d}"


def nearby_aspect(ra: float, dec: float, radius: float, span: Span) -> str:
    """Radii are in arcseconds here, and in whatever unit each function wants in the SQL."""
    arguments = f"{_cone(ra, dec, radius / 60)}, {span[0]:d}, {span[1]:d}"
    return f"select distinct time, band, distance from {_PHOTONS}fGetNearbyAspectEq({arguments})"


def aspect_during(spans: Iterable[Span], span: Span) -> str:
    within = " or ".join(f"time between {start:d} and {stop:d}" for start, stop in spans)
    return f"select {ASPECT_COLUMNS} from aspect where {_during(span)} and ({within})"


def aspect_of_eclipse(eclipse: int) -> str:
    return f"select {ASPECT_COLUMNS} from aspect where eclipse = {eclipse:d}"


def photons(band: Band, ra: float, dec: float, radius: float, span: Span) -> str:
    arguments = f"{_cone(ra, dec, radius / ARCSEC_PER_DEGREE)}, {span[0]:d}, {span[1]:d}, 0"
    return (
        "select time, ra, dec, xi, eta, x, y, q "
        f"from {_PHOTONS}fGetNearbyObjEq{band.name}AllColumns({arguments}) where {_during(span)}"
    )


def load(band: Band, span: Span) -> str:
    """For each tick: all its events, and where in it the good ones start and end.

    Replies are slow by the cell, so ``good`` is 100 times the first millisecond plus the last.
    """
    good = f"case when flag = 0 then time % {TICK_MS} else"
    return (
        f"select time/{TICK_MS} as tick, count(*) as n, "
        f"cast(100 * min({good} 99 end) + max({good} 0 end) as int) as good from ("
        f"select time, flag from {_PHOTONS}{band.name}PhotonsV where {_during(span)} union all "
        f"select time, 1 as flag from {_PHOTONS}{band.name}PhotonsNULLV where {_during(span)}"
        f") as events group by time/{TICK_MS}"
    )


def any_good_event(band: Band, spans: Iterable[Span]) -> str:
    """One event's time for each span that has any."""
    return " union all ".join(
        f"select time from (select top 1 time from {_PHOTONS}{band.name}PhotonsV "
        f"where {_during(span)} and flag = 0) as run{k}"
        for k, span in enumerate(spans)
    )


def sources(
    table: str, columns: Iterable[str], ra: float, dec: float, radius: float, *, indexed: bool
) -> str:
    """Catalogue rows in a cone; without the index function, in a box that holds it."""
    listed = ", ".join(f"s.{name}" for name in (*SOURCE_COLUMNS, *columns))
    select = f"select {listed} from {_CATALOG}{table} as s"
    if indexed:
        function = "fGetNearbyVisitObjEq" if table == "visitphotoobjall" else "fGetNearbyObjEq"
        arguments = _cone(ra, dec, radius / 60)
        return (
            f"{select} inner join {_CATALOG}{function}({arguments}) as near on s.objid = near.objid"
        )
    height, width = radius / ARCSEC_PER_DEGREE, ra_reach(dec, radius)
    turns = [turn for turn in (-360, 0, 360) if ra + turn + width >= 0 and ra + turn - width <= 360]
    strips = " or ".join(
        f"s.ra between {_number(ra + k - width)} and {_number(ra + k + width)}" for k in turns
    )
    return (
        f"{select} where s.dec between {_number(dec - height)} and {_number(dec + height)} and "
        f"({strips})"
    )


def visits(column: str, values: Iterable[int]) -> str:
    """The catalogue's visits whose ``photoextractid`` or ``eclipse`` is among the values."""
    listed = ", ".join(f"{value:d}" for value in values)
    return (
        f"select photoextractid, {', '.join(VISIT_COLUMNS)} from {_CATALOG}visitphotoextract where "
        f"{column} in ({listed})"
    )


def raw_urls(eclipse: int) -> str:
    return f"spGetRawUrls {eclipse:d}"
