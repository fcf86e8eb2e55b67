"""The coordinate system that a source list declares, and the way from it to ICRS."""

import re
from dataclasses import dataclass

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time

from ..._support.arrays import Array
from ..._support.errors import warn
from .headings import Axis, find
from .sheets import Sheet

_FRAME_KEYS = ("radesys", "radecsys", "frame", "coordsys", "coosys", "csys")
_EQUINOX_KEYS = ("equinox", "equin", "eq")
_FIRST_JULIAN = 1984  # FITS takes an earlier equinox for FK4's
_OLD_EQUINOXES = (1855, 1875, 1900, 1950, 1975)
_GAIA_EPOCHS = (2015.0, 2015.5, 2016.0)
_FRAME = re.compile(
    r"(?<![a-z])(icrs|fk4.?no.?e|fk[45]|gal(?:actic)?|ecl(?:iptic)?|supergalactic|gappt)(?![a-z])"
)
_YEAR = re.compile(r"(?<![\d.])([bj]?)((?:1[89]|20)\d\d(?:[.,]\d+)?)0?(?!\d)")
# In a description, most years are epochs or citations.
_IN_PROSE = re.compile(
    r"\b(icrs|fk[45]|j2000|b1[89]\d\d|equinox\W*[bj]?\d{4}(?:\.\d+)?"
    r"|(?:ascension|declination)\W*1[89]\d\d)"
)
_EPOCH_IN_PROSE = re.compile(r"\bep(?:och)?\s*[=:]?\s*([bj]?\d{4}(?:\.\d+)?)")
_EPOCH_IN_NAME = re.compile(r"([bj]?\d{4}(?:\.\d+)?)/")  # SIMBAD's (frame,epoch/equinox)


@dataclass(frozen=True)
class System:
    frame: str = "icrs"
    equinox: float | None = None

    def __str__(self) -> str:
        return f"{self.frame.upper()} {self.equinox or ''}".strip()


ICRS = System()


def parse(text: str) -> System | None:
    """The system in text such as "FK4", "B1950" or "1950.0"; None if it names none."""
    named, dated = _FRAME.search(text := text.lower()), _YEAR.search(text)
    frame, year = named[1] if named else "", float(dated[2].replace(",", ".")) if dated else None
    if frame.startswith(("ecl", "super", "gappt")):
        raise ValueError(f"positions in the system {text!r} cannot be read; convert them to ICRS")
    if frame.startswith(("icrs", "gal")):
        return ICRS if frame == "icrs" else System("galactic")
    if not frame and year in _GAIA_EPOCHS:
        raise ValueError(
            f"the equinox {year} is one of Gaia's epochs; call it ref_epoch if the positions are "
            f"ICRS, or write FK5 J{year} if they are precessed"
        )
    if not frame and dated and year:
        frame = "fk4" if dated[1] == "b" or (not dated[1] and year < _FIRST_JULIAN) else "fk5"
    if frame == "fk5":  # at J2000 it is within 0.03 arcsec of ICRS
        return ICRS if year in (None, 2000) else System(frame, year)
    return System("fk4" if frame == "fk4" else "fk4noeterms", year or 1950.0) if frame else None


def stated_epoch(sheet: Sheet, axis: Axis) -> str:
    """The epoch that this very column's description or name gives, if any."""
    in_prose = _EPOCH_IN_PROSE.search(sheet.labels[axis.name].description.lower())
    found = in_prose or _EPOCH_IN_NAME.search(axis.system)
    return found[1] if found else ""


def _in_description(sheet: Sheet, name: str) -> System | None:
    said = _IN_PROSE.findall(_EPOCH_IN_PROSE.sub("", sheet.labels[name].description.lower()))
    if said[:1] in (["fk4"], ["fk5"]) and re.search(r"\d{4}", "".join(said[1:2])):
        said = [" ".join(said[:2]), *said[2:]]  # a frame, and its equinox
    if len(found := {parse(text) for text in said}) > 1:
        raise ValueError(
            f"{sheet.source}: the description of {name} names several systems "
            f"({', '.join(said)}); rename the column for its own, as in RAJ2000 or RAB1950"
        )
    return found.pop() if found else None


def _of_column(sheet: Sheet, axes: tuple[Axis, ...]) -> System | None:
    for axis in axes:
        named = parse(_EPOCH_IN_NAME.sub("", axis.system))
        stated = parse(sheet.labels[axis.name].system)
        if named and stated and (named == ICRS) != (stated == ICRS):
            raise ValueError(f"{sheet.source}: {axis.name} is declared to be {stated}; rename it")
        if system := stated or named or _in_description(sheet, axis.name):
            return system
    return None


def _of_table(sheet: Sheet) -> System | None:
    keyed = (re.match(r"\W*(\w+)\s*[=:]\s*(.*)", note.lower()) for note in sheet.notes)
    keywords = {found[1]: found[2] for found in keyed if found} | sheet.keywords
    said = [keywords.get(key, "") for key in (*_FRAME_KEYS, "equinox")]
    return parse(" ".join(said))


def _of_rows(sheet: Sheet) -> list[System | None]:
    """What the columns of frame and equinox say of each row."""
    frame, equinox = (find(sheet.names, keys) for keys in (_FRAME_KEYS, _EQUINOX_KEYS))
    # A "frame" may number exposures, a "system" name a binary, and an "epoch" date the position.
    loose = [find(sheet.names, [key]) for key in ("system", "epoch")]
    patterns = (r"(?i)icrs|fk[45].*|galactic|[bj]\d{4}(\.\d*)?", r"(?i)b1[89]\d\d(\.0*)?")
    said = [[""] * len(sheet)]
    for name, pattern in zip((frame, *loose), (patterns[0], *patterns), strict=True):
        if name and not (name == loose[1] and equinox):
            strict = name == frame and name.lower() != "frame"
            said.append([c if strict or re.fullmatch(pattern, c) else "" for c in sheet.text(name)])
    if equinox:
        said.append(["" if cell.lower() == "nan" else cell for cell in sheet.text(equinox)])
    texts = [" ".join(cells).strip() for cells in zip(*said, strict=True)]
    systems = {text: parse(text) for text in set(texts)}
    if any(systems.values()) or (equinox or "").lower() != "eq":
        mixed = any(system not in (None, ICRS) for system in systems.values())
        for row, text in enumerate(texts):
            if systems[text] is None and (text or mixed):
                sheet.fault(row, f"the equinox or frame is {text!r}; give J2000, B1950 or ICRS")
    return [systems[text] for text in texts]


def _check_undeclared(sheet: Sheet) -> None:
    """Hints of an old equinox, too weak to act on, must not pass in silence."""
    name = find(sheet.names, ["epoch"])
    years = {*(sheet.text(name) if name else ()), sheet.keywords.get("epoch", "")}
    for year in _OLD_EQUINOXES:
        if any(re.fullmatch(rf"[bB]?{year}([.,]0*)?", text) for text in years):
            raise ValueError(
                f"{sheet.source} has the epoch {year}, which may be the equinox of its positions "
                "or only their date; call it equinox if they are FK4, or ref_epoch if they are ICRS"
            )
    if hint := re.search(r"(?i)\b(B1950|FK4)", " ".join(sheet.notes)):
        warn(
            f"a comment in {sheet.source} mentions {hint[0]}, but the positions are read as ICRS; "
            "if they are not, add a column equinox"
        )


def declared(sheet: Sheet, axes: tuple[Axis, ...], has_other_positions: bool) -> list[System]:
    """Each row's system. A column's own word outranks the table's, which may be about others."""
    own = _of_column(sheet, axes)
    if own and (has_other_positions or own.frame == "galactic"):
        return [own] * len(sheet)
    rows, table = _of_rows(sheet), _of_table(sheet)
    if own:
        for other in {system or table or own for system in rows} - {own}:
            raise ValueError(
                f"{sheet.source}: {axes[0].name} is said to be {own}, but the table says {other}; "
                "remove whichever is wrong"
            )
    elif not table and not any(rows):
        _check_undeclared(sheet)
    return [system or own or table or ICRS for system in rows]


def to_icrs(east: Array, north: Array, systems: list[System], years: Array) -> tuple[Array, Array]:
    """``years`` date the positions, since FK4 turns; where they are NaN, the equinox does."""
    ra, dec = east.copy(), north.copy()
    for system in set(systems) - {ICRS}:
        rows = np.array([each == system for each in systems])
        options = {}
        if system.equinox is not None:
            form = "jyear" if system.frame == "fk5" else "byear"
            options["equinox"] = Time(system.equinox, format=form, scale="tt")
            if form == "byear":
                dates = np.nan_to_num(years[rows], nan=system.equinox)
                options["obstime"] = Time(dates, format=form, scale="tt")
        icrs = SkyCoord(east[rows], north[rows], unit="deg", frame=system.frame, **options).icrs
        ra[rows], dec[rows] = icrs.ra.deg, icrs.dec.deg
    return ra, dec
