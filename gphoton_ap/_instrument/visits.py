"""The mission's table of visits, which ships with the package.

It comes from MAST's GR6/7 tables, by way of the ``vasca`` package; visits.txt has the credit.
``scripts/pack_visits.py`` adds the eclipse numbers and writes the file.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from .._geometry import intervals
from .._support.arrays import Array, Columns, Rows
from .constants import MISSION_SPAN

PATH = Path(__file__).with_name("visits.npz")
TABLE_END = "February 2012"

# Each number is stored as a whole count of these steps for each unit, less the previous row's.
_STEPS = {"ra": 100_000, "dec": 100_000, "nuv_exposure": 20, "fuv_exposure": 20}


@dataclass(frozen=True, eq=False)
class Visits(Rows):
    """A row for each visit, or for each leg of an eclipse that had several, in time order."""

    eclipse: Array
    survey: Array
    tile: Array
    start: Array  # GALEX seconds, to the whole second
    stop: Array
    ra: Array  # the mean pointing, in degrees
    dec: Array
    nuv_exposure: Array  # seconds, before dead time; 0 if the detector was off
    fuv_exposure: Array

    def exposure(self, band_name: str) -> Array:
        return self.nuv_exposure if band_name == "NUV" else self.fuv_exposure

    def during(self, times: Array) -> Self:
        """The visits cut to some time intervals, with their exposures cut in proportion."""
        times = intervals.intersect(times, np.array([MISSION_SPAN]))
        seconds = np.round(intervals.overlap(times, self.start, self.stop), 6)
        kept = self.take(seconds > 0)
        fraction = seconds[seconds > 0] / (kept.stop - kept.start)
        first = np.searchsorted(times[:, 1], kept.start, side="right")
        last = np.searchsorted(times[:, 0], kept.stop) - 1
        return replace(
            kept,
            start=np.maximum(kept.start, times[first, 0]),
            stop=np.minimum(kept.stop, times[last, 1]),
            nuv_exposure=kept.nuv_exposure * fraction,
            fuv_exposure=kept.fuv_exposure * fraction,
        )


def pack(visits: Visits) -> Columns:
    """The arrays to store, in a form that compresses well."""
    numbers = visits.columns()
    survey = numbers.pop("survey").astype("U3")
    return {"survey": survey} | {
        name: np.diff(np.rint(values * _STEPS.get(name, 1)), prepend=0).astype("<i4")
        for name, values in numbers.items()
    }


@cache
def mission_visits() -> Visits:
    with np.load(PATH) as file:
        columns = {name: file[name] for name in file.files}
    for name in columns.keys() - {"survey"}:
        counts = np.cumsum(columns[name], dtype=np.int64)
        columns[name] = counts if name in ("eclipse", "tile") else counts / _STEPS.get(name, 1)
    return Visits(**columns)
