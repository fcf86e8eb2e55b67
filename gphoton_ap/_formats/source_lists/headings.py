"""Telling from their names and UCDs which columns hold positions, names and motions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

WANTED = "columns for RA and Dec, such as ra and dec or RAJ2000 and DEJ2000"

# Names are compared with all but letters and digits taken out. Lists are in order of preference.
_UNITS = {
    "deg": "deg", "degrees": "deg", "degree": "deg", "d": "deg", "decimal": "", "hms": "hour",
    "hhmmss": "hour", "dms": "", "ddmmss": "", "hours": "hour", "hour": "hour", "hrs": "hour",
    "hr": "hour", "h": "hour", "radians": "rad", "rad": "rad", "sexagesimal": "", "sex": "",
    "str": "",
}  # fmt: skip
_SYSTEM = r"icrs|fk[45]|j?20000?|b?1(?:8\d|9[0-7])\d0?|j"
_OWNERS = "source|src|target|targ|object|obj|star|mean|stack|s"
_STEMS = {
    "ra": "rightascension|ra|alpha|\N{GREEK SMALL LETTER ALPHA}",
    "dec": "declination|decl|dec|delta|de|\N{GREEK SMALL LETTER DELTA}",
    "glon": "glon|gallong?|galacticlongitude",
    "glat": "glat|gallat|galacticlatitude",
}
_WORD = re.compile(
    rf"(?P<unit>{'|'.join(sorted(_UNITS, key=len, reverse=True))})|(?P<system>{_SYSTEM})"
    rf"|(?P<owner>{_OWNERS.removesuffix('|s')})"
)
_AXES = {
    axis: re.compile(rf"({_OWNERS})??({stems})((?:{_WORD.pattern})*)")
    for axis, stems in _STEMS.items()
}
_BOTH = re.compile(r"(coord\d?|coords|coordinates?|position|radec|skycoord)(j2000|b1950|icrs)?")
_NAMES = (
    "name", "sourcename", "targetname", "objectname", "starname", "mainid", "designation",
    "target", "object", "star", "sourceid", "source", "objid", "id", "identifier", "objname",
    "iauname", "targetid", "objectid", "starid",
)  # fmt: skip
_MOTIONS = (
    re.compile(r"(?:pm|mu|propermotion)(?:ra|alpha)(?:cosdelta|cosdec?)?(.*)"),
    re.compile(r"(?:pm|mu|propermotion)(?:delta|dec?)(.*)"),
)
_RATE = re.compile(r"(mas|uas|arcsec|as|deg|s)(?:per)?(yr|year|y|a|cy|cen|century)1?")
_LONGEST = 80  # characters of a name that can be one of these
_BRACKETS = re.compile(r"[(\[].*")


def simplify(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("\N{MICRO SIGN}", "u"))


def find(names: Sequence[str], wanted: Sequence[str]) -> str | None:
    simple = {simplify(name): name for name in reversed(names)}
    return next((simple[option] for option in wanted if option in simple), None)


def _without_object(name: str) -> tuple[str, str]:
    """astropy writes a SkyCoord column c as c.ra and c.dec, and databases write table.ra."""
    found = re.fullmatch(r"(.+)\.(ra|dec|l|b|pm_\w+)", name, re.IGNORECASE)
    if found is None:
        return "", name
    return found[1], {"l": "glon", "b": "glat"}.get(found[2].lower(), found[2])


@dataclass(frozen=True)
class Axis:
    """A column of one coordinate, or of both, and what its name says."""

    name: str
    unit: str = ""
    system: str = ""
    owner: str = ""

    @property
    def rank(self) -> tuple[bool, bool, bool, bool]:
        old = bool(re.search(r"1[89]\d\d|fk4", self.system))
        return old, bool(self.owner), "2000" in self.system, bool(self.system)


def _axis(name: str, axis: str) -> Axis | None:
    owner, rest = _without_object(name)
    simple = simplify(rest)
    # DE- is the sign of a declination that is split over columns.
    found = len(simple) < _LONGEST and not name.endswith("-") and _AXES[axis].fullmatch(simple)
    if not found:
        return None
    words = list(_WORD.finditer(found[3]))
    unit = next(filter(None, (_UNITS[word["unit"]] for word in words if word["unit"])), "")
    system = " ".join(word["system"] for word in words if word["system"] not in (None, "j"))
    owner += (found[1] or "") + "".join(word["owner"] or "" for word in words)
    return Axis(name, unit, "galactic" if axis in ("glon", "glat") else system, owner)


def position_pairs(names: Sequence[str]) -> list[tuple[Axis, Axis]]:
    """Every pair of columns that the names offer, the best first."""
    for axes in (("ra", "dec"), ("glon", "glat")):
        east, north = ([a for name in names if (a := _axis(name, axis))] for axis in axes)
        pairs = [
            (x, y)
            for x in east
            for y in north
            if x.owner == y.owner and (x.rank[0] == y.rank[0] or not (x.system and y.system))
        ]
        if pairs:
            return sorted(pairs, key=_preference)
    return []


def _preference(pair: tuple[Axis, Axis]) -> tuple[object, ...]:
    x, y = pair
    units = [("", "deg", "hour", "rad").index(axis.unit) for axis in pair]
    return x.system != y.system, x.rank, y.rank, units, [len(simplify(a.name)) for a in pair]


def pair_by_ucd(ucds: Mapping[str, str]) -> tuple[Axis, Axis] | None:
    """The main position, or the only one."""
    pair = []
    for axis in ("ra", "dec"):
        words = {name: re.split("[;_]main|;", ucd.lower())[0] for name, ucd in ucds.items()}
        names = [name for name, word in words.items() if word.replace("_", ".") == f"pos.eq.{axis}"]
        names = [name for name in names if "main" in ucds[name].lower()] or names
        if len(names) != 1:
            return None
        year = re.search(r"b1[89]\d\d|1950|j?2000|icrs|fk[45]", names[0].lower())
        pair.append(Axis(names[0], system=year[0] if year else ""))
    return pair[0], pair[1]


def position_column(names: Sequence[str]) -> Axis | None:
    """A column of both coordinates, such as SIMBAD's "coord1 (ICRS,J2000/2000)"."""
    found = [
        Axis(name, system=f"{match[2] or ''} {''.join(_BRACKETS.findall(name))}".strip().lower())
        for name in names
        if (match := _BOTH.fullmatch(simplify(_BRACKETS.sub("", name))))
        and name.count("(") == name.count(")")
    ]
    return min(found, key=lambda axis: "icrs" not in axis.system, default=None)


def position_names(names: Sequence[str]) -> list[str]:
    if pairs := position_pairs(names):
        return [axis.name for axis in pairs[0]]
    return [both.name] if (both := position_column(names)) else []


def name_column(names: Sequence[str], ucds: Mapping[str, str]) -> str | None:
    main = (name for name, ucd in ucds.items() if ucd.lower() in ("meta.id;meta.main", "id_main"))
    return find(names, _NAMES) or next(main, None)


def rate_unit(text: str) -> tuple[str, str] | None:
    """The angle and the time in a proper motion's unit, however it is spelt."""
    found = _RATE.fullmatch(simplify(re.sub(r"\"(?=\s*/)|''|\N{DOUBLE PRIME}", "arcsec", text)))
    return (found[1], found[2]) if found else None


def motion_columns(names: Sequence[str], ucds: Mapping[str, str]) -> list[tuple[str, str]]:
    """The columns of proper motion that there are, each with the unit that its name gives."""
    columns = []
    for pattern, axis in zip(_MOTIONS, ("ra", "dec"), strict=True):
        found = []
        for name in names:
            match = pattern.fullmatch(simplify(_BRACKETS.sub("", _without_object(name)[1])))
            if match and (not match[1] or rate_unit(match[1])):
                found.append((name, match[1] or "".join(_BRACKETS.findall(name))))
        found += [(n, "") for n, ucd in ucds.items() if ucd.startswith(f"pos.pm;pos.eq.{axis}")]
        columns += found[:1]
    return columns


def is_about_motion(name: str) -> bool:
    simple = simplify(_BRACKETS.sub("", name))
    return bool(re.search(r"^pm$|^(pm|mu)[adlb]$|pm(ra|de)|^(ra|dec?)pm|propermotion", simple))
