"""The mission catalogue (MCAT), which may be down or changed while the photons are not."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry import intervals, regions, sphere
from .._geometry.shapes import Shape
from .._instrument.catalog import Catalog
from .._instrument.constants import BANDS, MISSION_SPAN, UNIX_EPOCH_OFFSET, Band
from .._support.arrays import Array, Columns
from .._support.errors import MastError, warn
from .._support.results import ResultTable
from . import cones, queries, replies, sql
from .transport import Transport, join

TABLES = {"visit": "visitphotoobjall", "coadd": "photoobjall"}
_BAND_COLUMNS = (
    "mag", "skybg", "fwhm_world", "artifact",
    *(f"{kind}_aper_{k}" for kind in ("mag", "magerr") for k in range(1, 8)),
)  # fmt: skip
# The mission's own catalogue files have these; the service has not been seen to.
_REDDENING = {"the catalogue's reddening": ["e_bv"]}
_SIZE_COLUMNS = ("a_world", "b_world", "theta_j2000", "kron_radius")
_REDDENING_SEARCH = 180.0  # arcsec; about half the resolution of the map of Schlegel et al. (1998)
_SHARING = (600.0, 1500.0, 4000.0)  # arcsec from a shared cone's first target; the least is best
_BLANKS = (-99, -999, -9999)
_SKY_SEARCH = 120.0  # arcsec; the least distance searched for a source with a sky value


def _measured(reply: Columns, name: str) -> Array:
    values = replies.floats(reply, name)
    return np.where(np.isin(values, _BLANKS) | ((values == 99) & ("_mag" in name)), np.nan, values)


def _source_rows(reply: Columns, names: Sequence[str]) -> Columns:
    """The rows of a reply, without the catalogue's duplicates."""
    rows = {name: replies.integers(reply, name) for name in ("objid", "photoextractid")}
    rows |= {name: replies.floats(reply, name) for name in ("ra", "dec")}
    rows |= {n: _measured(reply, n) for n in (*sql.SOURCE_COLUMNS, *names) if n not in rows}
    once = np.unique(rows["objid"], return_index=True)[1]
    return {name: values[once] for name, values in rows.items()}


def fetch_sources(
    transport: Transport, table: str, names: Sequence[str], ra: float, dec: float, radius: float
) -> Columns:
    """The named columns of the rows in a cone, nearest first, with ``separation`` in arcsec."""
    rows = _source_rows(
        transport.run(queries.sources(table, names, Shape.ring(ra, dec, radius))), names
    )
    rows["separation"] = sphere.separation(rows["ra"], rows["dec"], ra, dec)
    inside = np.flatnonzero(rows["separation"] <= radius)
    order = inside[np.argsort(rows["separation"][inside], kind="stable")]
    return {name: values[order] for name, values in rows.items()}


def _with_any_of(
    transport: Transport,
    fetch: Callable[[Transport, list[str]], Columns],
    groups: dict[str, list[str]],
) -> Columns:
    """Fetch with groups of columns that the service may lack, giving up the last group first.

    The columns that are given up are NaN.
    """
    refused, lacking = transport.memory.refused, dict[str, str]()
    kept, hasty = [group for group in groups if group not in refused], copy(transport)
    hasty.retries = min(transport.retries, 1)
    while True:
        names = [name for group in kept for name in groups[group]]
        try:
            rows = fetch(hasty if kept else transport, names)
            break
        except replies.Unanswered:  # no column is to blame
            if not kept or hasty is transport:
                raise
            hasty = transport
        except replies.Rejected as error:
            if not kept or "Invalid object name" in str(error):
                raise
            lacking[kept.pop()] = error.args[0]
    refused.update(lacking)
    blank = np.full(len(rows["ra"]), np.nan)
    return rows | {name: rows.get(name, blank) for names in groups.values() for name in names}


def sources_around(
    transport: Transport, circles: Sequence[Shape], table: str = TABLES["coadd"]
) -> Columns:
    """`sources_around` fetches the catalogue's rows about many targets, in few requests.

    The columns are ``objid``, ``photoextractid``, ``ra``, ``dec``, ``fuv_mag``, ``nuv_mag`` and
    ``e_bv``, with NaN for blanks. Each row comes once, and some may lie outside the circles. A
    request takes `sql.MOST_CATALOG_CONES` cones, and targets in one field can share a cone.
    Raises MastError if the catalogue cannot be had.
    """
    most = sql.MOST_CATALOG_CONES
    fixed = [regions.swept(circle, MISSION_SPAN) for circle in circles]
    choices = [fixed, *(_shared_cones(fixed, radius) for radius in _SHARING if len(fixed) > most)]
    chosen = min(choices, key=lambda each: -(-len(each) // most))

    def fetch(transport: Transport, optional: list[str]) -> Columns:
        names = ["fuv_mag", "nuv_mag", *optional]
        lots = [chosen[k : k + most] for k in range(0, len(chosen), most)]
        # One at a time, so that a form which is refused is tried only once.
        return _source_rows(
            join([transport.run(queries.sources_in_cones(table, names, lot)) for lot in lots]),
            names,
        )

    return _with_any_of(transport, fetch, _REDDENING)


def _shared_cones(circles: Sequence[Shape], radius: float) -> list[Shape]:
    free, shared = np.ones(len(circles), dtype=bool), []
    for near in cones.neighbourhoods(circles, radius, free):
        free[near] = False
        shared.append(cones.enclosing([circles[k] for k in near]))
    return shared


def reddening_at(transport: Transport, positions: Sequence[Shape]) -> Array:
    """E(B-V) at the nearest source to each position; NaN if there is none, or no catalogue."""
    from scipy.spatial import KDTree

    circles = [Shape.ring(each.ra, each.dec, _REDDENING_SEARCH) for each in positions]
    try:
        rows = sources_around(transport, circles)
    except MastError as error:
        warn(f"the catalogue (MCAT) is unavailable, so correct_extinction needs a value. {error}")
        return np.full(len(positions), np.nan)
    known = rows["e_bv"] >= 0
    tree = KDTree(sphere.unit_vectors(rows["ra"][known], rows["dec"][known]))
    places = sphere.unit_vectors([c.ra for c in circles], [c.dec for c in circles])
    nearest = tree.query(places, distance_upper_bound=_REDDENING_SEARCH / sphere.ARCSEC_PER_RADIAN)
    return np.asarray(np.append(rows["e_bv"][known], np.nan)[nearest[1]])


def fetch_visits(transport: Transport, column: str, values: Array) -> Columns:
    """The catalogue's visits, with each band's start and stop in GALEX seconds."""
    wanted = np.unique(values).tolist()
    batches = [wanted[k : k + sql.MOST_IDS] for k in range(0, len(wanted), sql.MOST_IDS)]
    reply = join([transport.run(queries.visits(column, batch)) for batch in batches])
    visits = {name: replies.integers(reply, name) for name in ("photoextractid", "eclipse", "leg")}
    visits["survey"] = replies.texts(reply, "mpstype")
    for band in ("fuv", "nuv"):
        for name, source in (("start", "expstar"), ("stop", "expend")):
            unix = _measured(reply, band[0] + source)
            visits[f"{band}_{name}"] = np.where(
                unix > UNIX_EPOCH_OFFSET, unix - UNIX_EPOCH_OFFSET, np.nan
            )
        visits[f"{band}_exposure"] = _measured(reply, f"{band[0]}exptime")
    return visits


def visit_of_each(sources: Columns, visits: Columns) -> Columns:
    """The visits' columns, lined up with the sources; blank where a visit is unknown."""
    place = {key: row for row, key in enumerate(visits["photoextractid"].tolist())}
    rows = np.array(
        [place.get(key, -1) for key in sources["photoextractid"].tolist()], dtype=np.intp
    )
    blanks: dict[str, Any] = {"f": np.nan, "i": -1, "U": ""}
    return {
        name: np.append(values, blanks[values.dtype.kind])[rows]
        for name, values in visits.items()
        if name != "photoextractid"
    }


def nearby_rows(transport: Transport, band: Band, footprint: Shape, notes: list[str]) -> Catalog:
    """The rows that travel with a photon list. What cannot be had is added to ``notes``."""
    b = band.name.lower()
    radius = max(footprint.reach, _SKY_SEARCH)
    try:
        rows = fetch_sources(
            transport,
            TABLES["visit"],
            [f"{b}_mag", f"{b}_skybg"],
            footprint.ra,
            footprint.dec,
            radius,
        )
    except MastError as error:
        notes.append(
            "the catalogue (MCAT) is unavailable, so there is no MCAT background or check for "
            f"neighbours. {error}"
        )
        return Catalog.empty()
    try:
        times = visit_of_each(
            rows, fetch_visits(transport, "photoextractid", rows["photoextractid"])
        )
        start, stop = times[f"{b}_start"], times[f"{b}_stop"]
    except MastError as error:
        notes.append(
            "the catalogue's visit times (visitphotoextract) are unavailable, so there is no MCAT "
            f"background. {error}"
        )
        start = stop = np.full(len(rows["ra"]), np.nan)
    sky = np.where(rows[f"{b}_skybg"] > 0, rows[f"{b}_skybg"], np.nan)
    return Catalog(rows["objid"], rows["ra"], rows["dec"], rows[f"{b}_mag"], sky, start, stop)


def early_calibration_legs(transport: Transport, eclipses: Array, notes: list[str]) -> Array:
    """When the FUV detector was in legs 1 to 3 of a calibration eclipse."""
    try:
        visits = fetch_visits(transport, "eclipse", eclipses)
    except MastError as error:
        notes.append(
            "the catalogue's survey types (visitphotoextract) are unavailable, so flag 256 cannot "
            f"be set. {error}"
        )
        return intervals.NEVER
    early = (visits["survey"] == "CAI") & np.isin(visits["leg"], (1, 2, 3))
    return intervals.merge(np.column_stack([visits["fuv_start"], visits["fuv_stop"]])[early])


def band_columns(bands: Sequence[Band]) -> list[str]:
    return [f"{band.name.lower()}_{column}" for band in bands for column in _BAND_COLUMNS]


def source_table(
    transport: Transport,
    table: str,
    names: Sequence[str],
    ra: float,
    dec: float,
    radius: float,
    times: Array | None = None,
) -> QTable:
    """The catalogue as users get it. With ``times``, only the rows of visits that overlap them."""
    if times is not None and np.array_equal(times, intervals.ALWAYS):
        times = None
    if times is not None and table != TABLES["visit"]:
        raise ValueError("time_range needs catalog='visit', since a coadd's sources have no times")
    prefixes = [name.removesuffix("_mag") for name in names if name.endswith("_mag")]
    sizes = {"the catalogue's sizes": [f"{b}_{size}" for b in prefixes for size in _SIZE_COLUMNS]}
    rows = _with_any_of(
        transport,
        lambda own, optional: fetch_sources(own, table, [*names, *optional], ra, dec, radius),
        _REDDENING | sizes,
    )
    if table == TABLES["visit"]:
        try:
            rows |= visit_of_each(
                rows, fetch_visits(transport, "photoextractid", rows["photoextractid"])
            )
        except MastError as error:
            if times is not None:
                raise
            warn(
                "the catalogue's visit times (visitphotoextract) are unavailable, so their "
                f"columns are left out. {error}"
            )
    if times is not None:
        spans = [np.nan_to_num([rows[f"{b}_start"], rows[f"{b}_stop"]]) for b in prefixes]
        during = np.any([intervals.overlap(times, *span) > 0 for span in spans], axis=0)
        rows = {name: values[during] for name, values in rows.items()}
    return ResultTable({name: _with_unit(name, values) for name, values in rows.items()})


def _with_unit(name: str, values: Array) -> Any:
    prefix, _, kind = name.partition("_")
    if kind.startswith("mag_aper"):
        return (values + BANDS[prefix.upper()].zero_point) * u.ABmag
    if kind.startswith("magerr") or name == "e_bv":
        return values * u.mag
    units = {"mag": u.ABmag, "skybg": u.ct / u.s / u.arcsec**2, "separation": u.arcsec}
    angles = ("ra", "dec", "radius", "fwhm_world", "a_world", "b_world", "theta_j2000")
    units |= dict.fromkeys(angles, u.deg) | dict.fromkeys(("start", "stop", "exposure"), u.s)
    return values * units[kind or name] if (kind or name) in units else values
