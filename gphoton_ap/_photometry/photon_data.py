"""A photon list as plain arrays, which is what every function on photons works with."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._binning.time_axis import CLOCK_COLUMN, TimeAxis
from .._geometry import intervals, regions
from .._geometry.shapes import Shape
from .._instrument import clock
from .._instrument.calibration import Calibration, Recipe
from .._instrument.events import Events
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from .._support.errors import warn
from .._support.steps import Steps, meta_after
from . import aperture_sums, fingerprint

# xi and eta are plain numbers, in the mission's tenths of an arcsecond.
UNITS = {"ra": u.deg, "dec": u.deg, "x": u.micron, "y": u.micron, CLOCK_COLUMN: u.s}
_IMPOSSIBLE_GAP = 100  # mean intervals between photons; it allows for a flare raising the mean
_RUN = 1 << 17  # events; short enough that a run's temporaries stay in cache


def photon_meta(
    observation: Observation, calibration: Calibration, step: str, **provenance: Any
) -> dict[str, Any]:
    """The ``meta`` of a list fresh from its source."""
    return {
        "observation": observation,  # first, so that its refusal to stack precedes any warning
        "calibration": calibration,
        "band": observation.band_name,
        "steps": Steps([step]),
        **provenance,
    }


@dataclass(frozen=True, eq=False)
class PhotonData:
    """Events, with their observation and the calibration that they have had."""

    columns: Columns  # in `UNITS`
    time: Time | Array  # the spacecraft's; dates are turned into seconds a run at a time
    axis: TimeAxis
    meta: Mapping[str, Any]
    edits: frozenset[str] = frozenset()  # what the user has changed; see `fingerprint`

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise ValueError(f"this needs the {name!r} column, which this {self.axis.owner} lacks")
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.time)

    @property
    def observation(self) -> Observation:
        return self.meta["observation"]

    @property
    def calibration(self) -> Calibration:
        return self.meta["calibration"]

    @property
    def recipe(self) -> Recipe:
        """A recipe of no steps, starting from this list's state."""
        return Recipe(self.observation, self.calibration)

    @property
    def target(self) -> Shape | None:
        """What the photons were fetched for, if that was one position."""
        return self.observation.target

    def runs(self) -> Iterator[slice]:
        return (slice(start, start + _RUN) for start in range(0, len(self), _RUN))

    def seconds(self, rows: slice | None = None) -> Array:
        """The events' times in GALEX seconds."""
        if not isinstance(self.time, Time):
            return self.time[rows or slice(None)]
        if rows is not None:
            return clock.to_seconds(self.time[rows])
        seconds = np.empty(len(self))
        for run in self.runs():  # which keeps the temporaries small
            seconds[run] = self.seconds(run)
        return seconds

    def measuring(self) -> Recipe:
        """The calibration that a product is made with; pass it to `events`."""
        recipe = self.recipe.for_measuring()
        if recipe.observation.stacked:
            self.refuse_duplicates()
        for edit in sorted(self.edits):
            if edit != fingerprint.HOTSPOTS or recipe.calibration.has_hotspot_events:
                warn(fingerprint.explain(edit, self.missing_seconds()))
        return recipe

    def product_meta(self, recipe: Recipe, step: str, **state: Any) -> dict[str, Any]:
        """The ``meta`` of something made from these photons: their provenance, not their state."""
        applied = [name for name in recipe.calibration.steps if name not in self.calibration.steps]
        model = recipe.calibration.dead_time or "none"
        meta = meta_after(self.meta, [*applied, step], dead_time_model=model)
        own = ("observation", "calibration", "fingerprint")
        return state | {key: value for key, value in meta.items() if key not in own}

    def events(self, recipe: Recipe, within: Shape | None = None) -> Iterator[Events]:
        """The events that count, calibrated a run at a time so that memory stays bounded."""
        ra, dec = self["ra"], self["dec"]
        xi, eta, flag = self["xi"], self["eta"], self["flag"]
        response = self.columns.get("response")
        if response is None and (self.calibration.flat is not None or self.calibration.sensitivity):
            raise ValueError(
                "these photons were calibrated, but their 'response' column has been removed"
            )
        for run in self.runs():
            t = self.seconds(run)
            rows = slice(None) if within is None else regions.select(within, ra[run], dec[run], t)
            part = [column[run][rows] for column in (ra, dec, xi, eta)]
            stays, factor = recipe.run(t[rows], part[2], part[3])
            stays &= recipe.calibration.counts_event(flag[run][rows])
            if response is not None:
                factor *= response[run][rows]
            kept = slice(None) if stays.all() else np.flatnonzero(stays)
            yield Events(t[rows][kept], *(column[kept] for column in part), 1 / factor[kept])  # type: ignore[call-arg]

    def missing_seconds(self) -> float:
        """The exposure in stretches that are too long to be empty of photons by chance."""
        if self.observation.no_exposure:
            return 0.0
        good = self.observation.good_time
        if self.target is not None:  # calibration drops the events outside the field
            inside = aperture_sums.in_field(self.observation, [self.target])[0]
            good = intervals.intersect(good, self.observation.aspect.during(inside))
        total = intervals.length(good)
        elapsed = intervals.overlap(good, np.zeros(len(self)), np.sort(self.seconds()))
        gaps = np.diff(np.r_[0.0, elapsed, total])
        return float(gaps[gaps > max(_IMPOSSIBLE_GAP * total / max(len(self), 1), 2.0)].sum())

    def refuse_duplicates(self) -> None:
        """Stacked lists share one exposure, so an event that is there twice doubles a rate."""
        located = np.isfinite(ra := self["ra"])
        key: Array = self.seconds()[located].view(np.uint64)
        for values in (ra, self["dec"]):
            key = (
                key * np.uint64(0x9E3779B97F4A7C15)
                ^ key >> np.uint64(29)
                ^ values[located].astype(float).view(np.uint64)
            )
        key.sort()
        repeats = np.count_nonzero(key[1:] == key[:-1])
        # The readout is digital, so a few separate events in a million do coincide.
        if repeats > 2 + 1e-4 * len(key):
            raise ValueError(
                f"{repeats:,} photons appear twice, since the stacked lists overlap; remove them "
                "with astropy.table.unique(photons, keys=['time', 'ra', 'dec'])"
            )
