"""The columns of a source list that give apertures, reddening and redshift."""

import re

import astropy.units as u
import numpy as np

from ..._geometry.ellipses import Ellipse
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from .sheets import Sheet

# Headings in lower case, without their unit, spaces or punctuation.
_HEADINGS = {
    "radius": ("radius", "apertureradius", "aperture", "aperradius", "rap", "raper"),
    "a": ("a", "semimajor", "semimajoraxis", "sma", "smaj"),
    "b": ("b", "semiminor", "semiminoraxis", "smb", "smin"),
    "theta": ("theta", "pa", "positionangle", "posang"),
}
_CARRIED = re.compile(r"(\w*ebv\w*|z|redshift|zspec|specz)")
_UNIT = re.compile(r"[\s_(\[]+(arcsec|arcmin|deg|rad)(?:ond|ute|ree|ian)?s?[)\]]?$")
_SMALLEST = 0.5  # arcsec; a size under it must be in some other unit
WANTED = "a column 'radius', or the semi-axes 'a' and 'b' with the position angle 'theta'"


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", heading.lower().strip()))


def _column(sheet: Sheet, kind: str, unit: u.UnitBase) -> Array | None:
    """In ``unit``, which is assumed if neither the file nor the heading states another."""
    names = [name for word in _HEADINGS[kind] for name in sheet.names if _plain(name) == word]
    if not names:
        return None
    named = _UNIT.search(names[0].lower().strip())
    stated = sheet.labels[names[0]].unit or (named and named[1]) or unit
    try:
        scale = u.Unit(stated).to(unit)
    except ValueError:
        raise ValueError(f"{sheet.source}: {names[0]} must be an angle, not in {stated}") from None
    values = sheet.numbers(names[0]) * scale
    for row in np.flatnonzero(np.isinf(values) | ((values < _SMALLEST) & (kind != "theta"))):
        sheet.fault(
            int(row),
            f"{names[0]} is {values[row]:g} {unit}, and must be {_SMALLEST} arcsec or more; state "
            f"any other unit in the heading, as in {kind}_arcmin",
        )
    return np.asarray(values)


def has_sizes(sheet: Sheet) -> bool:
    return any(_plain(name) in _HEADINGS["radius"] + _HEADINGS["a"] for name in sheet.names)


def ellipses(sheet: Sheet) -> list[Ellipse | None]:
    """Each row's aperture; None where its sizes are blank. Semi-axes outrank a radius."""
    radius, a = (_column(sheet, kind, u.arcsec) for kind in ("radius", "a"))
    b = None if a is None else _column(sheet, "b", u.arcsec)
    theta = None if a is None else _column(sheet, "theta", u.deg)
    if radius is None and (a is None or b is None):
        raise ValueError(f"{sheet.source} must have {WANTED}; it has {', '.join(sheet.names)}")
    radius, a, b, theta = (
        np.full(len(sheet), np.nan) if values is None else values
        for values in (radius, a, b, theta)
    )
    a, b = np.where(np.isnan(a) & np.isnan(b), radius, [a, b])
    for row in np.flatnonzero(np.isnan(a) != np.isnan(b)):
        sheet.fault(int(row), "only one of the semi-axes is given")
    for row in np.flatnonzero((np.abs(a - b) > 0) & np.isnan(theta)):
        sheet.fault(int(row), "an ellipse needs its position angle, 'theta', east of north")
    sheet.refuse_faults()
    if blank := np.count_nonzero(np.isnan(a)):
        warn(f"{blank} of the rows of {sheet.source} have no size, so their apertures are chosen")
    sizes = np.column_stack([a, b, np.nan_to_num(theta)]).tolist()
    return [None if np.isnan(row[0]) else Ellipse(*row) for row in sizes]


def carried(sheet: Sheet) -> Columns:
    """The columns that an SED needs, under their own names. A cell that is no number is NaN."""
    names = [name for name in sheet.names if _CARRIED.fullmatch(_plain(name))]
    columns = {name: sheet.numbers(name) for name in names if np.ndim(sheet.columns[name]) == 1}
    sheet.faults.clear()
    return columns
