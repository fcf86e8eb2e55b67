"""A photon list's columns and state, on which its methods are built."""

from collections.abc import Iterator
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.timeseries import TimeSeries

from ..._geometry import intervals, regions
from ..._geometry.shapes import Shape
from ..._instrument import clock
from ..._instrument.calibration import STEPS, Calibration, Recipe
from ..._instrument.events import Events
from ..._instrument.observation import Observation
from ..._photometry import aperture_sums
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from ..series import CLOCK_COLUMN, Steps
from ..timed_series import TimedSeries

# xi and eta are plain numbers, in the mission's tenths of an arcsecond.
UNITS = {"ra": u.deg, "dec": u.deg, "x": u.micron, "y": u.micron, CLOCK_COLUMN: u.s}

_SLICED = "slice"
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


class PhotonBase(TimedSeries, TimeSeries):
    """The table underneath `PhotonList`."""

    @classmethod
    def _from_arrays(cls, arrays: Columns, meta: dict[str, Any]) -> Self:
        """Wrap plain arrays, with ``time`` in GALEX seconds, without copying them."""
        columns = {"time": clock.to_time(arrays["time"])}
        for name, values in arrays.items():
            if name != "time":
                columns[name] = values << UNITS[name] if name in UNITS else values
        return cls._from_columns(columns, meta)

    # TimeSeries would index `time` in these two, at 1.5 s and 560 MB for ten million rows.
    def add_column(self, *args: object, **kwargs: object) -> None:
        """See `astropy.table.Table.add_column`."""
        QTable.add_column(self, *args, **kwargs)
        self._check_required_columns()

    def add_columns(self, *args: object, **kwargs: object) -> None:
        """See `astropy.table.Table.add_columns`."""
        with self._delay_required_column_checks():
            QTable.add_columns(self, *args, **kwargs)

    @property
    def _observation(self) -> Observation:
        return self._state("observation")

    @property
    def _recipe(self) -> Recipe:
        """A recipe of no steps, starting from this list's state."""
        return Recipe(self._observation, self._state("calibration"))

    @property
    def _target(self) -> Shape | None:
        """What the photons were fetched for, if that was one position."""
        return self._observation.target

    def _heading(self) -> str:
        observation, target = self._observation, self._target
        kind = f"{'simulated ' * bool(self.meta.get('simulated'))}{observation.band_name}"
        where = "" if target is None else f" in a {target.describe()}"
        seconds = (
            ""
            if observation.no_exposure
            else f"{intervals.length(observation.good_time):,.0f} s open; "
        )
        steps = self._recipe.calibration.steps
        state = "calibrated" if steps == STEPS else ", ".join(steps) or "not calibrated"
        return f"{len(self):,} {kind} photons{where}\n{seconds}{state}"

    def _seconds(self, rows: slice | Array = slice(None)) -> Array:
        """The events' times on the spacecraft's clock, in GALEX seconds."""
        if CLOCK_COLUMN in self.colnames:
            return np.asarray(self._plain(CLOCK_COLUMN, u.s)[rows])
        return clock.to_seconds(self["time"][rows])

    def _keeping(self, rows: Array, steps: list[str], **state: Any) -> Self:
        photons: Self = self[rows]
        photons.meta = self._meta_after(steps, **state)
        return photons

    def _runs(self) -> Iterator[slice]:
        return (slice(start, start + _RUN) for start in range(0, len(self), _RUN))

    def _measuring(self) -> Recipe:
        """The calibration that a product is made with; pass it to `_events`."""
        recipe = self._recipe.for_measuring()
        if recipe.observation.stacked:
            self._refuse_duplicates()
        if seconds := self._missing_seconds():
            warn(
                f"rows were dropped from this list, and {seconds:.0f} s of its exposure now hold "
                "no photons, so rates there read low; select_time cuts the exposure too"
            )
        return recipe

    def _product_meta(self, recipe: Recipe, step: str, **state: Any) -> dict[str, Any]:
        """The ``meta`` of something made from these photons: their provenance, not their state."""
        applied = [
            name for name in recipe.calibration.steps if name not in self._recipe.calibration.steps
        ]
        meta = self._meta_after(
            [*applied, step], dead_time_model=recipe.calibration.dead_time or "none"
        )
        return state | {
            key: value for key, value in meta.items() if key not in ("observation", "calibration")
        }

    def _events(self, recipe: Recipe, within: Shape | None = None) -> Iterator[Events]:
        """The events that count, calibrated a run at a time so that memory stays bounded."""
        ra, dec = self._plain("ra", u.deg), self._plain("dec", u.deg)
        xi, eta, flag = self._plain("xi"), self._plain("eta"), self._plain("flag")
        response = self._plain("response") if "response" in self.colnames else None
        if response is None and (
            self._recipe.calibration.flat is not None or self._recipe.calibration.sensitivity
        ):
            raise ValueError(
                "these photons were calibrated, but their 'response' column has been removed"
            )
        for run in self._runs():
            t = self._seconds(run)
            rows = slice(None) if within is None else regions.select(within, ra[run], dec[run], t)
            part = [column[run][rows] for column in (ra, dec, xi, eta)]
            stays, factor = recipe.run(t[rows], part[2], part[3])
            stays &= recipe.calibration.counts_event(flag[run][rows])
            if response is not None:
                factor *= response[run][rows]
            kept = slice(None) if stays.all() else np.flatnonzero(stays)
            yield Events(t[rows][kept], *(column[kept] for column in part), 1 / factor[kept])  # type: ignore[call-arg]

    def _new_from_slice(self, rows: Any) -> Self:
        photons = super()._new_from_slice(rows)
        if len(photons) < len(self) and "steps" in photons.meta:
            photons.meta["steps"] = photons.meta["steps"].merged(Steps([_SLICED]))
        return photons

    def _missing_seconds(self) -> float:
        """After slicing: the exposure in stretches that are too long to be empty by chance."""
        if _SLICED not in self.meta.get("steps", ()) or self._observation.no_exposure:
            return 0.0
        good = self._observation.good_time
        if self._target is not None:  # calibration drops the events outside the field
            inside = aperture_sums.in_field(self._observation, [self._target])[0]
            good = intervals.intersect(good, self._observation.aspect.during(inside))
        total = intervals.length(good)
        elapsed = intervals.overlap(good, np.zeros(len(self)), np.sort(self._seconds()))
        gaps = np.diff(np.r_[0.0, elapsed, total])
        return float(gaps[gaps > max(_IMPOSSIBLE_GAP * total / max(len(self), 1), 2.0)].sum())

    def _refuse_duplicates(self) -> None:
        """Stacked lists share one exposure, so an event that is there twice doubles a rate."""
        located = np.isfinite(ra := self._plain("ra", u.deg))
        key = self._seconds()[located].view(np.uint64)
        for values in (ra, self._plain("dec", u.deg)):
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
