"""The parts that all of this package's FITS files share."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ... import __version__
from ..._instrument.constants import EPOCH_MJD
from ..._support.arrays import Array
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


def clock_cards(scale: str = "utc") -> list[Card]:
    return [
        ("TIMESYS", scale.upper(), ""),
        ("MJDREF", float(EPOCH_MJD), "MJD = MJDREF + TIME / 86400; no leap seconds"),
        ("TIMEUNIT", "s", ""),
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


def gti_hdu(good_time: Array) -> fits.BinTableHDU:
    columns = [
        fits.Column(name, "D", "s", array=edge)
        for name, edge in zip(("START", "STOP"), good_time.T, strict=True)
    ]
    return fits.BinTableHDU.from_columns(columns, fits.Header(clock_cards()), name="GTI")


def state_hdu(text: str) -> fits.BinTableHDU:
    """A table of bytes, not an image, so that viewers do not offer to show it."""
    column = fits.Column("JSON", "B", array=np.frombuffer(text.encode(), np.uint8))
    return fits.BinTableHDU.from_columns([column], name=STATE_EXTENSION)


def state_text(hdus: fits.HDUList, path: Path) -> bytes | None:
    """The state's text, or None if another program wrote the file."""
    if STATE_EXTENSION in hdus:
        return bytes(hdus[STATE_EXTENSION].data["JSON"].tobytes())
    if "GPAPVERS" in hdus[0].header:
        raise ValueError(f"{path} is cut short: it has no {STATE_EXTENSION} extension")
    return None
