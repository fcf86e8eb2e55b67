"""An eclipse's pointing, from the mission's asprta files or from a table like MAST's."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._instrument import clock
from ..._instrument.aspect import Aspect
from ..._instrument.constants import SECONDS_PER_DAY
from ..._support.arrays import Array
from ..._support.files import check_readable
from ..._support.fits_structure import open_stream, read_header
from ..fits_files import open_whole

ASPRTA_COLUMNS = ("t", "ra", "dec", "roll", "status_flag")
CENTRE_KEYWORDS = ("RA_CENT", "DEC_CENT", "ROLL")
_ANGLES = ("ra", "dec", "roll", "ra0", "dec0", "roll0")


def load_aspect(given: Any, eclipse: int) -> Aspect:
    """An eclipse's records, from a path, several, a table or an `Aspect`."""
    if isinstance(given, Aspect):
        parts = [("the aspect", given)]
    elif hasattr(given, "colnames"):
        parts = [("the aspect table", _from_table(given, eclipse))]
    else:
        parts = [(str(path), _read_asprta(path, eclipse)) for path in _paths(given)]
    for source, part in parts:
        if len(part) and eclipse not in part.eclipse:
            raise ValueError(
                f"{source} is from eclipse {part.eclipse[0]}, but the raw6 file is from eclipse "
                f"{eclipse}; give that eclipse's aspect"
            )
    aspect = Aspect.concatenate([Aspect.empty(), *(part for _, part in parts)])
    with np.errstate(invalid="ignore", over="ignore"):
        aspect = aspect.take((aspect.eclipse == eclipse) & (np.abs(aspect.dec) <= 90))
        aspect = replace(aspect, t=clock.snap(aspect.t)).tidy()
    if not len(aspect):
        raise ValueError(
            f"the aspect has no usable record for eclipse {eclipse}; give its asprta files"
        )
    # A wild time would otherwise count as the eclipse's first or last record.
    return aspect.take(np.abs(aspect.t - aspect.t[len(aspect) // 2]) < SECONDS_PER_DAY)


def _paths(given: Any) -> list[Path]:
    if isinstance(given, str) and "," in given and not os.path.exists(given):
        given = [word.strip() for word in given.split(",") if word.strip()]
    try:
        return [
            check_readable(p) for p in ([given] if isinstance(given, str | os.PathLike) else given)
        ]
    except TypeError:
        raise TypeError(
            "aspect must be an asprta file, a list of them, or a table from Galex.query_aspect, "
            f"got {given!r}"
        ) from None


def _flags(values: Any) -> Array:
    """Whole numbers, with a blank taken as bad."""
    return np.nan_to_num(np.ma.filled(values * 1.0, 1), nan=1, posinf=1, neginf=1).astype(np.int64)


def _read_asprta(path: Path, eclipse: int) -> Aspect:
    with open_stream(path) as stream:
        header = read_header(stream, path, "an asprta")
    try:
        centre = [float(header[keyword]) for keyword in CENTRE_KEYWORDS]
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{path} is not an asprta file: its header lacks {', '.join(CENTRE_KEYWORDS)}"
        ) from None
    with open_whole(path) as hdus:
        try:
            *pointing, flag = (np.array(hdus[1].data[name], dtype=float) for name in ASPRTA_COLUMNS)
        except (IndexError, KeyError, TypeError, ValueError):
            raise ValueError(
                f"{path} is not an asprta file: it has no table of {', '.join(ASPRTA_COLUMNS)}"
            ) from None
    stated = header.get("ECLIPSE")
    constants = (stated if isinstance(stated, int) else eclipse, *centre)
    return Aspect(*pointing, _flags(flag), *(np.full(len(flag), value) for value in constants))  # type: ignore[call-arg]


def _from_table(table: Any, eclipse: int) -> Aspect:
    import astropy.units as u

    if missing := [name for name in ("time", "flag", *_ANGLES) if name not in table.colnames]:
        raise ValueError(
            f"the aspect table has no column {missing[0]!r}; give one like Galex.query_aspect's"
        )
    time = table["time"]
    angles = {
        name: np.where(
            np.ma.getmaskarray(table[name]), np.nan, u.Quantity(table[name], u.deg).value
        ).astype(float)
        for name in _ANGLES
    }
    numbers = table["eclipse"] if "eclipse" in table.colnames else np.full(len(table), eclipse)
    return Aspect(
        t=clock.to_seconds(time) if hasattr(time, "jd1") else np.array(time, dtype=float),
        flag=np.asarray(_flags(table["flag"])),
        eclipse=np.array(numbers, dtype=np.int64),
        **angles,
    )
