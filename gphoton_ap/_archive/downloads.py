"""What an ingest will fetch from MAST, estimated before it fetches anything."""

import logging
from collections.abc import Iterable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Row, Table

from .._inputs import arguments
from .._instrument.visits import mission_visits
from .._support.errors import LimitError

log = logging.getLogger("gphoton_ap")

DEFAULT_LIMIT = 10e9  # bytes, for the eclipses of a table of visits

# Of gzipped raw6. A whole NUV eclipse has some 30 million events, of about 7 bytes each. FUV is
# taken to have a sixth as many, as its sky does.
_BYTES_PER_SECOND = {"NUV": 125e3, "FUV": 21e3}
_LONGEST_ECLIPSE = 1700.0  # seconds


def eclipses_in(visits: Table | Row, band_name: str | None) -> list[tuple[int, str]]:
    """The eclipse and band of each exposure in a table of visits."""
    columns = {band.name: f"{band.name.lower()}_exposure" for band in arguments.bands(band_name)}
    if missing := {"eclipse", *columns.values()} - set(visits.colnames):
        raise ValueError(
            f"a table to ingest must come from Galex.query_visits, but has no {min(missing)} column"
        )
    numbers = np.atleast_1d(visits["eclipse"])
    return sorted(
        (arguments.eclipse_number(number), band)
        for band, column in columns.items()
        for number in np.unique(numbers[np.atleast_1d(visits[column]) > 0]).tolist()
    )


def raw6_bytes(eclipse: int, band_name: str) -> float:
    """A rough size, from the eclipse's length. A bright field may be twice as large."""
    visits = mission_visits()
    legs = slice(*np.searchsorted(visits.eclipse, [eclipse, eclipse + 1]))
    seconds = _LONGEST_ECLIPSE
    if legs.stop > legs.start:  # the file also has the slews between the legs
        was_on = visits.exposure(band_name)[legs].any()
        seconds = (visits.stop[legs][-1] - visits.start[legs][0]) * was_on
    return float(seconds * _BYTES_PER_SECOND[band_name])


def byte_limit(max_download: Any, from_table: bool) -> float:
    if max_download is None:
        return DEFAULT_LIMIT if from_table else np.inf
    if not (isinstance(max_download, u.Quantity) and max_download.unit.is_equivalent(u.byte)):
        raise u.UnitTypeError(f"max_download needs units, such as 50 * u.GB, got {max_download!r}")
    if not (max_download.isscalar and max_download.value >= 0):
        raise ValueError(f"max_download must be a single size of 0 or more, got {max_download}")
    return float(max_download.to_value(u.byte))


def describe(eclipses: Iterable[object], size: float) -> str:
    count = len(set(eclipses))
    return (
        f"{count:,} eclipse{'s' * (count != 1)}, about {size / 1e9:,.{1 if size >= 1e9 else 2}f} GB"
    )


def announce(eclipses: list[object], size: float, limit: float) -> None:
    """Log what will be fetched, or refuse it."""
    if size > limit:
        raise LimitError(
            f"this would fetch {describe(eclipses, size)}, past the limit of {limit / 1e9:g} GB; "
            "choose one band or a shorter time, or raise max_download (--max-gb)"
        )
    if eclipses:
        log.info("fetching %s from MAST", describe(eclipses, size))
