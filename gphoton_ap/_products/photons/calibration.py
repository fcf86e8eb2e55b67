"""A photon list's selections and calibration steps."""

from dataclasses import replace
from typing import Self

import astropy.units as u
import numpy as np

from ..._geometry import intervals, regions
from ..._inputs import apertures, arguments
from ..._inputs.types import Aperture, DeadTime, DetectorMap, Moment, TimeRange
from ..._instrument import clock
from ..._instrument.calibration import Recipe
from .artefacts import PhotonArtefacts

_FOUND = "mask_hotspots(find=True)"


class PhotonCalibration(PhotonArtefacts):
    """Methods of `PhotonList` that return a new list."""

    def select_good(self, *, hotspots: bool = False) -> Self:
        """Keep the events of flag 0.

        Parameters
        ----------
        hotspots : bool, optional
            Also keep those of flag 6, under the mission's mask, so that it can be lifted.
        """
        state = self._recipe.calibration
        if not hotspots and state.has_hotspot_events:
            mask = None if state.mask is None else state.mask & self._observation.mask()
            state = replace(
                state, has_hotspot_events=False, mask=mask, hotspots=None if mask is None else ~mask
            )
        return self._keeping(
            state.counts_event(self._plain("flag")), ["select_good"], calibration=state
        )

    def select_time(self, time_range: TimeRange, stop: Moment | None = None) -> Self:
        """Keep the events of some span of time, and cut the exposure to match.

        Slicing the rows instead leaves the exposure as it was.

        Parameters
        ----------
        time_range : `~astropy.time.Time` or pair of them
            ``(start, stop)``, a Time of shape (N, 2), or the starts alone if ``stop`` is given;
            or a table of coverage, flares or dips, or one row of it.
            On a barycentred list, times in TDB are barycentric; all others are the spacecraft's.
        stop : `~astropy.time.Time`, optional
            The end of each, which is excluded.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> minute = example_field().select_time("2005-07-28T22:01", "2005-07-28T22:02")
        >>> print(minute.exposure.round())
        60.0 s
        """
        given = self._on_clock(time_range)
        if stop is not None:
            starts = arguments.moments(given, "time_range")
            stops = arguments.moments(self._on_clock(stop), "stop")
            if starts.shape != stops.shape:
                raise ValueError(f"there are {starts.size} starts but {stops.size} stops")
            given = clock.to_time(np.stack([starts, stops], axis=-1))
        times = intervals.merge(arguments.time_pairs(given, "time_range"))
        step = f"select_time({clock.to_iso(times[0, 0])} to {clock.to_iso(times[-1, 1])})"
        rows = intervals.contains(times, self._seconds())
        return self._keeping(rows, [step], observation=self._observation.during(times))

    def select_region(self, region: Aperture) -> Self:
        """Keep the events in a region; later apertures must lie inside it.

        Parameters
        ----------
        region : sky aperture, sky region, path-like or `~astropy.units.Quantity`
            Anything that `to_lightcurve` takes as an aperture.
        """
        shape = apertures.to_shape(region, "region", self._target)
        rows = regions.select(
            shape, self._plain("ra", u.deg), self._plain("dec", u.deg), self._seconds()
        )
        step = f"select_region({shape.describe()})"
        return self._keeping(rows, [step], observation=self._observation.within(shape))

    def _applying(self, recipe: Recipe, only_good: bool = False) -> Self:
        stays, factor = np.ones(len(self), dtype=bool), np.ones(len(self))
        xi, eta, flag = self._plain("xi"), self._plain("eta"), self._plain("flag")
        for run in self._runs():
            stays[run], factor[run] = recipe.run(self._seconds(run), xi[run], eta[run])
        before, after = self._recipe.calibration, recipe.calibration
        if only_good:
            stays &= after.counts_event(flag)
        elif after.mask is not before.mask:
            stays &= after.counts_event(flag) == before.counts_event(flag)
        steps = ["select_good"] * only_good + [
            step for step in after.steps if step not in before.steps
        ]
        photons = self._keeping(stays, steps, observation=recipe.observation, calibration=after)
        if recipe.flat is not None or recipe.sensitivity:
            earlier = photons._plain("response") if "response" in photons.colnames else 1.0
            photons["response"] = factor[stays] * earlier
        return photons

    def mask_hotspots(self, mask: DetectorMap | bool | None = None, *, find: bool = False) -> Self:
        """Drop the events on masked detector. Areas, coverage and flags follow the same mask.

        Parameters
        ----------
        mask : array-like, path-like or False, optional
            An 800 x 800 map indexed [column, row], zero on a hotspot; by default the mission's.
            On a list from telemetry it replaces the mission's, and False lifts that. MAST has no
            events under the mission's mask, so there it can only add to it.
        find : bool, optional
            Also mask the hotspots that these photons show: places where events gather on the
            detector while the dither spreads them over the sky. This may follow `calibrate`.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field().mask_hotspots(find=True).calibrate()
        """
        if not find:
            return self._applying(self._recipe.with_mask(mask))
        if _FOUND in self.meta.get("steps", ()):
            raise ValueError(f"{_FOUND} has already been applied to these photons")
        recipe = self._recipe
        if mask is not None or recipe.calibration.mask is None:
            recipe = recipe.with_mask(mask)
        found = self._found_hotspots(recipe.calibration.unmasked(recipe.observation))
        photons = self._applying(recipe.with_more_hotspots(found))
        photons.meta = photons._meta_after([_FOUND])
        return photons

    def apply_flat(self, flat: DetectorMap | None = None) -> Self:
        """Put the flat field in ``response``.

        Events are dropped where the flat is zero, and outside the effective field.

        Parameters
        ----------
        flat : array-like or path-like, optional
            An 800 x 800 map indexed [column, row]; by default the mission's.
        """
        return self._applying(self._recipe.with_flat(flat))

    def apply_sensitivity(self) -> Self:
        """Scale ``response`` for the detector's change in sensitivity over the mission."""
        return self._applying(self._recipe.with_sensitivity())

    def apply_dead_time(self, model: DeadTime | None = None) -> Self:
        """Shorten the exposure by the time that the electronics were busy.

        Parameters
        ----------
        model : {"linear", "stim"} or callable, optional
            "linear", the default, is the fit of Million et al. (2016) to the global rate. "stim"
            is the mission's method, and needs a list from telemetry. A function takes an array of
            global rates in count/s and returns the share of time lost at each.
        """
        return self._applying(self._recipe.with_dead_time(model))

    def calibrate(
        self,
        *,
        flat: DetectorMap | None = None,
        mask: DetectorMap | bool | None = None,
        dead_time: DeadTime | None = None,
    ) -> Self:
        """Keep the good events, and apply each calibration step that has not been applied.

        Parameters
        ----------
        flat, mask, dead_time : optional
            Passed to `apply_flat`, `mask_hotspots` and `apply_dead_time`.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> "response" in example_field().calibrate().colnames
        True
        """
        recipe = self._recipe.completed(mask, flat, dead_time)
        if recipe.calibration.steps == self._recipe.calibration.steps:
            raise ValueError("these photons have already been calibrated")
        return self._applying(recipe, only_good=True)
