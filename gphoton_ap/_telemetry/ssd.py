"""Stim separation tables, in the layout that gPhoton calls SSD."""

from pathlib import Path

import numpy as np

from .._support.files import atomic_path, check_readable
from .._support.text import read_text
from .stims import Separations

_HEADING = "|sct |stim_sep |stim_num |sep_fit"
_LARGEST = 10_000_000  # bytes; an eclipse's table has about 10,000
_PLAUSIBLE = (4900.0, 5400.0)  # arcsec; stims found at their places cannot be outside this


def write_ssd(path: Path, table: Separations) -> None:
    rows = zip(table.t, table.separation, table.count, table.fit(table.t), strict=True)
    lines = [f"{t:.6f} {separation:.9f} {count:d} {fit:.9f}" for t, separation, count, fit in rows]
    with atomic_path(path, overwrite=False) as temporary:
        temporary.write_text("\n".join([_HEADING, *lines, ""]), encoding="ascii")


def read_ssd(path: Path) -> Separations:
    """The table's measurements; the line is fitted to them afresh."""
    remedy = "delete it, or name another, to have one written"
    if check_readable(path).stat().st_size > _LARGEST:
        raise ValueError(f"{path} is too large to be a stim separation table; {remedy}")
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith(("|", "#")):
            continue
        try:
            t, separation, count, _ = (float(word) for word in line.split())
        except ValueError:
            t = separation = count = np.nan
        if not (np.isfinite(t) and _PLAUSIBLE[0] < separation < _PLAUSIBLE[1] and 0 <= count < 1e9):
            raise ValueError(
                f"{path} is not a stim separation table: line {number}, {line[:60]!r}, is not a "
                f"time, a separation in arcsec, a count and a fit; {remedy}"
            )
        rows.append((t, separation, count))
    if not rows:
        raise ValueError(f"the stim separation table {path} has no rows; {remedy}")
    t, separation, count = np.array(rows).T
    return Separations(t, separation, count.astype(int))
