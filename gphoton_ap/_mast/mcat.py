"""The mission catalogue (MCAT), which may be down or changed while the photons are not."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry import intervals, sphere
from .._geometry.shapes import Shape
from .._instrument.catalog import Catalog
from .._instrument.constants import BANDS, UNIX_EPOCH_OFFSET, Band
from .._support.arrays import Array, Columns
from .._support.errors import MastError, warn
from . import queries, replies, sql
from .transport import Transport, join

TABLES = {"visit": "visitphotoobjall", "coadd": "photoobjall"}
_BAND_COLUMNS = (
    "mag", "skybg", "fwhm_world", "artifact",
    *(f"{kind}_aper_{k}" for kind in ("mag", "magerr") for k in range(1, 8)),
)  # fmt: skip
_BLANKS = (-99, -999, -9999)
_SKY_SEARCH = 120.0  # arcsec; the least distance searched for a source with a sky value


def _measured(reply: Columns, name: str) -> Array:
    values = replies.floats(reply, name)
    return np.where(np.isin(values, _BLANKS) | ((values == 99) & ("_mag" in name)), np.nan, values)


def fetch_sources(
    transport: Transport, table: str, names: Sequence[str], ra: float, dec: float, radius: float
) -> Columns:
    """The named columns of the rows in a cone, nearest first, with ``separation`` in arcsec."""
    columns = (*sql.SOURCE_COLUMNS, *names)
    reply = transport.run(queries.sources(table, names, Shape.ring(ra, dec, radius)))
    rows = {name: replies.integers(reply, name) for name in ("objid", "photoextractid")}
    rows |= {name: replies.floats(reply, name) for name in ("ra", "dec")}
    rows |= {name: _measured(reply, name) for name in columns if name not in rows}
    rows["separation"] = sphere.separation(rows["ra"], rows["dec"], ra, dec)
    once = np.unique(rows["objid"], return_index=True)[1]
    once = once[rows["separation"][once] <= radius]
    order = once[np.argsort(rows["separation"][once], kind="stable")]
    return {name: values[order] for name, values in rows.items()}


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
    transport: Transport, table: str, names: Sequence[str], ra: float, dec: float, radius: float
) -> QTable:
    """The catalogue as users get it."""
    rows = fetch_sources(transport, table, names, ra, dec, radius)
    if table == TABLES["visit"]:
        try:
            rows |= visit_of_each(
                rows, fetch_visits(transport, "photoextractid", rows["photoextractid"])
            )
        except MastError as error:
            warn(
                "the catalogue's visit times (visitphotoextract) are unavailable, so their "
                f"columns are left out. {error}"
            )
    return QTable({name: _with_unit(name, values) for name, values in rows.items()})


def _with_unit(name: str, values: Array) -> Any:
    prefix, _, kind = name.partition("_")
    if kind.startswith("mag_aper"):
        return (values + BANDS[prefix.upper()].zero_point) * u.ABmag
    if kind.startswith("magerr"):
        return values * u.mag
    units = {"mag": u.ABmag, "skybg": u.ct / u.s / u.arcsec**2, "separation": u.arcsec}
    units |= dict.fromkeys(("ra", "dec", "radius", "fwhm_world"), u.deg) | dict.fromkeys(
        ("start", "stop", "exposure"), u.s
    )
    return values * units[kind or name] if (kind or name) in units else values
