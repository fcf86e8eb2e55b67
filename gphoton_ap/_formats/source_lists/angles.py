"""A source list's coordinates as degrees, from numbers or sexagesimal text."""

import re
from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ..._support.arrays import Array
from ..._support.errors import warn
from ..text_table import TextTable
from .headings import Axis, find, simplify
from .sheets import Sheet

_DEGREES_IN = {"deg": 1.0, "hour": 15.0, "rad": 180 / np.pi}
_SPELLINGS = {
    "deg": "deg|degs|degrees?|d|decimaldegrees?",
    "hour": "h|hrs?|(decimal)?hours?|hourangle|hms|hhmmss+",
    "rad": "rad|radians?",
    "": "|dms|s?ddmmss+|sexagesimal|none",
}
_NUMBER = r"\d+(?:\.\d*)?"
_SEXAGESIMAL = re.compile(
    rf"([-+]?) ?({_NUMBER}) ?(?:([hd°])|:| |$) ?"
    rf"(?:({_NUMBER}) ?(?:[m':]| |$) ?(?:({_NUMBER}) ?[s\"]?)?)?"
)
_LOOKS_SEXAGESIMAL = re.compile(r"[-+]? ?\d+ ?[:hd° ] ?\d.*|.*\d ?[hd°]")
_PLAIN_MARKS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{PRIME}": "'",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{DOUBLE PRIME}": '"',
        "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
        "\N{MASCULINE ORDINAL INDICATOR}": "°",
    }
)
_SAID_OF_HOURS = re.compile(r"(?i)\b(ra|right ascension)\b.{0,30}\bhours\b")
# A spreadsheet shows the time 16:17:05.4 as 17:05.4, and saves what it shows.
_CLIPPED = re.compile(r"\d\d:\d\d[.,]\d")


def known_unit(text: str) -> str | None:
    """One of "deg", "hour" and "rad", or "" for a unit that says nothing; None for any other."""
    simple = simplify(text)
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, simple)), None)


def _tidy(cell: str) -> str:
    return " ".join(cell.translate(_PLAIN_MARKS).removeprefix("'").replace("''", '"').split())


def _sexagesimal(text: str, in_hours: bool) -> float:
    """Degrees, or NaN. Sixty seconds pass, since rounding makes them."""
    found = _LOOKS_SEXAGESIMAL.fullmatch(text) and _SEXAGESIMAL.fullmatch(text)
    if not found:
        return np.nan
    sign, whole, letter, minutes, seconds = found.groups()
    parts = [part for part in (whole, minutes, seconds) if part]
    if any("." in part for part in parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        return np.nan
    value = sum(float(part) / 60**place for place, part in enumerate(parts))
    if letter == "h" or (in_hours and not letter):
        value = value * 15 if value <= 24 and in_hours else np.nan
    return -value if sign == "-" else value


def _from_text(sheet: Sheet, name: str, cells: Sequence[str], in_hours: bool) -> Array:
    degrees = np.array([_sexagesimal(_tidy(cell).replace(",", "."), in_hours) for cell in cells])
    example = "16:17:05.4 (hours)" if in_hours else "+55:16:05"
    for row in np.flatnonzero(np.isnan(degrees)).tolist():
        if cells[row]:
            fault = f"is {cells[row]!r}, in a column of sexagesimal angles such as {example}"
            sheet.fault(row, f"{name} {fault}")
    return degrees


def _joined_parts(sheet: Sheet, name: str, is_ra: bool) -> list[str] | None:
    """Sexagesimal text, if the angle is split over columns such as DE-, DEd, DEm and DEs."""
    stem = re.sub("(hours?|hr|h|degrees|deg|d)$", "", simplify(name))

    def part(*endings: str) -> str | None:
        return find(sheet.names, [stem + ending for ending in endings])

    minutes, seconds = part("m", "min"), part("s", "sec")
    whole = part("h", "hr", "hour", "hours", "d", "deg")
    if minutes is None:
        return None
    if seconds is None and part("m") is None:  # ra_min may be a bound
        fractions = [bool(re.search(r"[.,:]\d*[1-9]", c)) for c in sheet.text(whole or name)]
        if whole is None or part("max") or 2 * sum(fractions) > len(fractions):
            return None
    whole = whole or name
    if is_ra and re.search("d(eg)?$", simplify(whole)):
        raise ValueError(_said_to_be_degrees(sheet, whole))
    sign = next((n for n in sheet.names if n.lower() == f"{stem}-"), part("sign"))
    if sign is None and not sheet.is_text(whole) and not is_ra:
        raise ValueError(
            f"{sheet.source}: {whole} is a number, which cannot hold -00; give Dec in one column"
        )
    columns = [sheet.text(each) for each in (whole, minutes, seconds) if each]
    cells = [
        re.sub(r"\.0(?=:)", "", ":".join(row)).rstrip(":") for row in zip(*columns, strict=True)
    ]
    marks = sheet.text(sign) if sign else [""] * len(cells)
    # A sign given as 1 or -1 must not become a digit.
    marks = [{"1": "+", "+1": "+", "-1": "-"}.get(m, m) if m != "0" else "?" for m in marks]
    return [mark + cell for mark, cell in zip(marks, cells, strict=True)]


def _said_to_be_degrees(sheet: Sheet, name: str) -> str:
    return (
        f"{sheet.source}: {name} is said to be in degrees, but is sexagesimal, which for RA means "
        "hours; rename the column, or give decimal degrees"
    )


def _scale(sheet: Sheet, axis: Axis, is_ra: bool) -> float | None:
    """Degrees in the column's unit, if it or its name states one."""
    stated = sheet.labels[axis.name].unit
    if (unit := known_unit(stated)) is None:
        parsed = u.Unit(stated, parse_strict="silent")
        if not parsed.is_equivalent(u.deg):
            raise ValueError(
                f"{sheet.source}: {axis.name} must be an angle, but its unit is {stated}"
            )
        return float(parsed.to(u.deg))
    return _DEGREES_IN.get(unit or (axis.unit if is_ra or axis.unit != "hour" else ""))


def _checked(sheet: Sheet, name: str, values: Array, is_east: bool) -> Array:
    low, high = (-180, 360) if is_east else (-90, 90)
    for row in np.flatnonzero(~((values >= low) & (values <= high))).tolist():
        found = f"is {values[row]:g} deg, outside {low} to {high}"
        sheet.fault(row, f"{name} {'is blank' if np.isnan(values[row]) else found}")
    return values


def degrees(sheet: Sheet, axis: Axis, is_east: bool) -> Array:
    """One coordinate. Bad rows are noted on the sheet."""
    name, is_ra = axis.name, is_east and axis.system != "galactic"
    if (cells := _joined_parts(sheet, name, is_ra)) is not None:
        return _checked(sheet, name, _from_text(sheet, name, cells, is_ra), is_east)
    scale, cells = _scale(sheet, axis, is_ra), sheet.text(name) if sheet.is_text(name) else []
    odd = [_tidy(cell) for cell in cells if not cell.lstrip("+-").replace(".", "", 1).isdigit()]
    shown = [cell for cell in odd if _LOOKS_SEXAGESIMAL.fullmatch(cell)]
    if shown and 2 * len(shown) >= len(cells) - len(odd):
        if is_ra and scale == 1 and not all(re.search("[hd°]", cell) for cell in shown):
            raise ValueError(_said_to_be_degrees(sheet, name))
        if clipped := next(filter(_CLIPPED.fullmatch, shown), None):
            warn(
                f"{sheet.source}: {name} has {clipped!r}, which is read as "
                f"{'hours' if is_ra else 'degrees'} and minutes. A spreadsheet cuts 16:17:05.4 to "
                "17:05.4; if one has, go back to the original"
            )
        return _checked(sheet, name, _from_text(sheet, name, cells, is_ra), is_east)
    for row, cell in enumerate(cells):
        if re.match(r"[-+]?0\d{3}", cell):
            sheet.fault(row, f"{name} is {cell!r}; put colons or spaces between its parts")
    values = sheet.numbers(name)
    if is_ra and scale is None:
        _warn_if_like_hours(sheet, name, values)
    return _checked(sheet, name, values * (scale or 1.0), is_east)


def _warn_if_like_hours(sheet: Sheet, name: str, values: Array) -> None:
    """For an RA with no unit. One field may lie under 24 degrees, but is not hours wide."""
    if not np.all((values >= 0) & (values <= 24)):
        return
    said = _SAID_OF_HOURS.search("\n".join([sheet.labels[name].description, *sheet.notes]))
    if said or (len(values) >= 5 and np.ptp(values) > 12):
        reason = f"the table says {said[0]!r}" if said else "all its values are from 0 to 24"
        warn(
            f"{sheet.source}: {name} is read as degrees, though {reason}; call it ra_hours if it "
            "is in hours, or ra_deg if not"
        )


def _halves(cell: str) -> tuple[str, str]:
    text = _tidy(cell)
    if signed := re.fullmatch(r"(.*?[\d.hms°'\"])[ ,;]*([-+] ?\d.*)", text):
        return signed[1], signed[2]
    words = re.split(r"[,;] | ", text) if " " in text else re.split("[,;]", text)
    middle = len(words) // 2
    return ("", "") if len(words) % 2 else (" ".join(words[:middle]), " ".join(words[middle:]))


def both_degrees(sheet: Sheet, axis: Axis, is_equatorial: bool) -> tuple[Array, Array]:
    """The two coordinates of a column that has both. Each cell is sexagesimal or in degrees."""
    cells = sheet.text(axis.name)
    halves = dict(zip("xy", zip(*map(_halves, cells), strict=True), strict=True))
    table = TextTable(sheet.source, halves, dict.fromkeys("xy", ""), (), [], ",")
    east, north = (table.numbers(half)[0] for half in "xy")
    for row in np.flatnonzero(np.isnan(east + north)).tolist():
        x, y = (halves[half][row].replace(",", ".") for half in "xy")
        east[row], north[row] = _sexagesimal(x, is_equatorial), _sexagesimal(y, False)
        if cells[row] and np.isnan(east[row] + north[row]):
            sheet.fault(row, f"{axis.name} is {cells[row]!r}, not as in '16 17 05.4 +55 16 05'")
    return _checked(sheet, axis.name, east, True), _checked(sheet, axis.name, north, False)
