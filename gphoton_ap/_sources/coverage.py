"""When targets were in view, and reporting those of a list that have no result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry import intervals
from .._inputs.request import Request
from .._inputs.targets import Targets
from .._instrument import clock
from .._support.arrays import Array
from .._support.errors import GalexWarning, MastError, NoCoverageWarning, warn
from .._support.results import ResultTable

FAILED, UNOBSERVED = "failed", "no coverage"
_MOST_WARNINGS = 10  # of each status
_LONGEST_DITHER_GAP = 120.0  # seconds


def runs_of(on_target: Array) -> Array:
    """Stretches of time, each in one eclipse; a dither at the field's edge does not break them."""
    return intervals.merge(on_target, gap=_LONGEST_DITHER_GAP)


def while_recording(on_target: Array, open_time: Array) -> Array:
    """The part of ``on_target`` that lies in runs in which the detector was ever open."""
    runs = runs_of(on_target)
    return intervals.intersect(on_target, runs[intervals.overlap(open_time, *runs.T) > 0])


@dataclass(frozen=True, eq=False)
class Sighting:
    """When the telescope pointed at one request's target."""

    request: Request
    on_target: Array  # in visits of at least the minimum length
    unseen: str = ""  # the reason to give if that time holds no photons
    error: MastError | None = None  # why the pointing is unknown

    @classmethod
    def from_stamps(cls, request: Request, t: Array, distance: Array, observer: str) -> Self:
        on_target = request.in_visits(request.on_target(t, distance))
        return cls(request, on_target, request.why_empty(t, distance, observer))

    def why_empty(self, with_photons: Array) -> str:
        return self.request.too_short if len(with_photons) else self.unseen


class Absences:
    """The targets of a list that have no result, or only part of one, and why."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._reasons: dict[tuple[str, int], dict[str, None]] = {}

    def add(self, row: int, status: str, reason: object) -> None:
        self._reasons.setdefault((status, int(row)), {})[str(reason)] = None

    def report(self, found: Array) -> list[dict[str, Any]]:
        """Warn of each, and list them. A target in ``found`` is absent only if it failed."""
        excused = set(found.tolist()) | {row for status, row in self._reasons if status == FAILED}
        listed = [
            {
                "source": int(self._targets.source[row]),
                "name": str(self._targets.name[row]),
                "status": status,
                "reason": "; ".join(reasons),
            }
            for (status, row), reasons in sorted(self._reasons.items(), key=lambda item: item[0][1])
            if status == FAILED or row not in excused
        ]
        for status, category, words in (
            (UNOBSERVED, NoCoverageWarning, "no coverage of"),
            (FAILED, GalexWarning, "data are missing, since a request failed, for"),
        ):
            rows = [row for row in listed if row["status"] == status]
            for row in rows[:_MOST_WARNINGS]:
                warn(f"{words} source {row['name']!r}: {row['reason']}", category)
            if more := len(rows[_MOST_WARNINGS:]):
                warn(
                    f"{words} {more:,} more of the {len(self._targets):,} sources; the table's "
                    "meta['missing'] gives each one's reason",
                    category,
                )
        return listed


def visit_table(
    sightings: Sequence[Sighting], with_photons: Sequence[Array]
) -> tuple[QTable, Array]:
    """A row for each visit, and the index of the sighting that each row is from."""
    stays, seconds = [intervals.NEVER], [np.empty(0)]
    for sighting, times in zip(sightings, with_photons, strict=True):
        visits = intervals.visits(times, sighting.request.max_gap, sighting.request.min_exposure)
        stays.append(visits)
        seconds.append(clock.snap(intervals.overlap(times, *visits.T)))
    owner = np.repeat(np.arange(len(sightings)), [len(visits) for visits in stays[1:]])
    start, stop = np.concatenate(stays).T
    columns = {
        "band": np.array([each.request.band.name for each in sightings], dtype="U3")[owner],
        "start": clock.to_time(start),
        "stop": clock.to_time(stop),
        "exposure": np.concatenate(seconds) * u.s,
    }
    return ResultTable(columns), owner
