"""The parts that all of this package's FITS files share."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ... import __version__
from ..._geometry.shapes import Shape
from ..._instrument import clock
from ..._instrument.barycentre import shown_time
from ..._instrument.constants import EPOCH_MJD
from ..._support.arrays import Array
from ..._support.errors import DamagedFileError
from .state import FORMAT_VERSION

STATE_EXTENSION = "GPHOTON_AP"
Card = tuple[str, Any, str]


def header_text(text: object) -> str:
    """Text that a header can hold: printable ASCII, with the rest escaped."""
    return str(text).encode("unicode_escape").decode("ascii")


def identity_cards(meta: dict[str, Any]) -> list[Card]:
    cards: list[Card] = [("TELESCOP", "GALEX", ""), ("INSTRUME", meta.get("band", ""), "")]
    if meta.get("simulated"):
        cards.append(("SIMULATE", True, "these data are simulated"))
    return cards


def clock_cards(target: Shape | None = None) -> list[Card]:
    """The spacecraft's clock; or the barycentre's, for light from ``target``."""
    cards: list[Card] = [
        ("TIMESYS", "UTC" if target is None else "TDB", ""),
        ("MJDREF", float(EPOCH_MJD), "MJD = MJDREF + TIME / 86400; no leap seconds"),
        ("TIMEUNIT", "s", ""),
        ("TIMEZERO", 0.0, "[s]"),
        ("TIMEREF", "LOCAL" if target is None else "SOLARSYSTEM", ""),
    ]
    if target is not None:
        cards += [
            ("TREFPOS", "BARYCENTER", "from the geocentre: good to 23 ms"),
            ("RA_OBJ", target.ra, "[deg] the position that times are corrected for"),
            ("DEC_OBJ", target.dec, "[deg]"),
        ]
    return cards


def span_cards(start: Array, stop: Array, target: Shape | None = None) -> list[Card]:
    """The times are on the clock of `clock_cards`."""
    known = np.isfinite(start + stop)
    if not known.any():
        return []
    span = np.array([start[known].min(), stop[known].max()])
    dates = clock.to_time(span) if target is None else clock.from_scale_seconds(span, "tdb")
    return [
        ("TSTART", float(span[0]), "[s]"),
        ("TSTOP", float(span[1]), "[s]"),
        ("DATE-OBS", dates[0].isot, "the date of TSTART"),
        ("DATE-END", dates[1].isot, "the date of TSTOP"),
    ]


def provenance_cards(meta: dict[str, Any]) -> list[Card]:
    cards: list[Card] = [
        ("CREATOR", f"gphoton_ap {__version__}", ""),
        ("GPAPVERS", FORMAT_VERSION, "gphoton_ap format version"),
        *identity_cards(meta),
    ]
    return cards + [("HISTORY", header_text(step), "") for step in meta.get("steps", ())]


def primary_hdu(meta: dict[str, Any]) -> fits.PrimaryHDU:
    hdu = fits.PrimaryHDU()
    hdu.header.extend(provenance_cards(meta))
    return hdu


def gti_hdu(good_time: Array, target: Shape | None = None) -> fits.BinTableHDU:
    """``good_time`` is in GALEX seconds, and is written on the clock of `clock_cards`."""
    if target is not None:  # by the events' own route, so that one on an edge stays on it
        good_time = clock.to_scale_seconds(shown_time(good_time, target))
    columns = [
        fits.Column(name, "D", "s", array=edge)
        for name, edge in zip(("START", "STOP"), good_time.T, strict=True)
    ]
    classes = [("HDUCLASS", "OGIP"), ("HDUCLAS1", "GTI"), ("HDUCLAS2", "STANDARD")]
    start, stop = good_time.T
    header = fits.Header([*classes, *clock_cards(target), *span_cards(start, stop, target)])
    return fits.BinTableHDU.from_columns(columns, header, name="GTI")


def state_hdu(text: str) -> fits.BinTableHDU:
    """A table of bytes, not an image, so that viewers do not offer to show it."""
    column = fits.Column("JSON", "B", array=np.frombuffer(text.encode(), np.uint8))
    return fits.BinTableHDU.from_columns([column], name=STATE_EXTENSION)


def state_text(hdus: fits.HDUList, path: Path) -> bytes | None:
    """The state's text, or None if another program wrote the file."""
    if STATE_EXTENSION in hdus:
        return bytes(hdus[STATE_EXTENSION].data["JSON"].tobytes())
    if "GPAPVERS" in hdus[0].header:
        raise DamagedFileError(f"{path} is cut short: it has no {STATE_EXTENSION} extension")
    return None
