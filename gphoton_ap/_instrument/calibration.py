"""Which calibration steps a photon list has had, and what each does to its events."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from .._geometry import intervals
from .._support.arrays import Array
from .._support.errors import warn
from . import detector
from .constants import DEAD_TIME_RATE_LIMIT, GOOD_EVENT, HOTSPOT_EVENT, MAP_SIZE
from .exposure import TICK, linear_dead_time
from .observation import Observation, Shared

STEPS = ("mask_hotspots", "apply_flat", "apply_sensitivity", "apply_dead_time")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shared):
    """The state of a photon list's calibration."""

    has_hotspot_events: bool = False  # events of flag 6 are in the list, with sky positions
    mask: Array | None = None  # false where events have been removed
    hotspots: Array | None = None  # true where a measurement is flagged
    flat: Array | None = None  # coarsened, for flags and limits; events have the exact value
    sensitivity: bool = False
    dead_time: str | None = None  # the model's name

    def __repr__(self) -> str:
        return f"<calibration: {', '.join(self.steps) or 'none'}>"

    @property
    def steps(self) -> tuple[str, ...]:
        done = (
            self.mask is not None,
            self.flat is not None,
            self.sensitivity,
            bool(self.dead_time),
        )
        return tuple(step for step, is_done in zip(STEPS, done, strict=True) if is_done)

    def usable(self, observation: Observation) -> Array:
        """The map of pixels whose events count: unmasked, responsive and in the field."""
        return np.asarray(self.unmasked(observation) & self.responsive(observation))

    def unmasked(self, observation: Observation) -> Array:
        return observation.mask() if self.mask is None else self.mask

    def responsive(self, observation: Observation) -> Array:
        field = detector.field_map(observation.field_radius)
        return field if self.flat is None else np.asarray(field & (self.flat > 0))

    def flagged_hotspots(self, observation: Observation) -> Array:
        return ~observation.mask() if self.hotspots is None else self.hotspots

    def counts_event(self, flag: Array) -> Array:
        """Whether events of these flags can be measured."""
        if self.has_hotspot_events:
            return np.asarray((flag == GOOD_EVENT) | (flag == HOTSPOT_EVENT))
        return np.asarray(flag == GOOD_EVENT)

    def without_hotspot_events(self, observation: Observation) -> Self:
        """The state once the events under the mission's mask have been dropped."""
        if not self.has_hotspot_events:
            return self
        mask = None if self.mask is None else self.mask & observation.mask()
        hotspots = None if mask is None else ~mask
        return replace(self, has_hotspot_events=False, mask=mask, hotspots=hotspots)

    def merged(self, other: "Calibration") -> Self:
        joined = self
        if self.flat is not None and other.flat is not None:
            # Each may know only its own part of the flat; they must agree where both do.
            joined = replace(self, flat=np.where(np.isnan(self.flat), other.flat, self.flat))
            other = replace(other, flat=np.where(np.isnan(other.flat), self.flat, other.flat))
        for name in (f.name for f in fields(self)):
            left, right = getattr(joined, name), getattr(other, name)
            if not np.array_equal(
                left, right, equal_nan=isinstance(left, np.ndarray) and right is not None
            ):
                raise ValueError(
                    f"cannot stack photon lists that were calibrated differently (in {name}); "
                    "stack them first, then calibrate"
                )
        return joined

    def trimmed(self, observation: Observation) -> Self:
        """With NaN for the part of the flat that the footprint never crossed, to save space."""
        if self.flat is None:
            return self
        return replace(
            self, flat=np.where(observation.crossed_pixels(), self.flat, np.float32("nan"))
        )


@dataclass(frozen=True, eq=False)
class Recipe:
    """Steps to take a list from one state to the next, ready to run on any run of its events."""

    observation: Observation
    calibration: Calibration  # the state afterwards
    keep: Array | None = None  # map of the pixels whose events stay
    flat: Array | None = None
    sensitivity: bool = False

    def _refuse_repeat(self, step: str) -> None:
        if step in self.calibration.steps:
            raise ValueError(f"{step} has already been applied to these photons")

    def _keeping(self, pixels: Array) -> Array:
        return pixels if self.keep is None else np.asarray(self.keep & pixels)

    def with_mask(self, mask: Any = None) -> Self:
        """Add the hotspot mask: None for the mission's, False for none, or the user's."""
        self._refuse_repeat("mask_hotspots")
        kept = self.calibration.has_hotspot_events
        if mask is None or mask is True:
            unmasked, kept = self.observation.mask(), False
        elif mask is not False:
            unmasked = detector.as_map(mask, "mask") > 0
            # Without the events under the mission's mask, that mask stays in force.
            unmasked = unmasked if kept else unmasked & self.observation.mask()
        elif kept:
            unmasked = np.ones((MAP_SIZE, MAP_SIZE), dtype=bool)
        else:
            raise ValueError(
                "cannot lift the mask: this list has no hotspot events. MAST gives them no sky "
                "position and select_good drops them; start from PhotonList.from_raw6"
            )
        hotspots = ~(self.observation.mask() if mask is False else unmasked)
        state = replace(self.calibration, has_hotspot_events=kept, mask=unmasked, hotspots=hotspots)
        return replace(self, calibration=state, keep=self._keeping(unmasked))

    def with_more_hotspots(self, found: Array) -> Self:
        """Add these pixels to the mask in force."""
        state, observation = self.calibration, self.observation
        mask = state.unmasked(observation) & ~found
        state = replace(state, mask=mask, hotspots=state.flagged_hotspots(observation) | found)
        return replace(self, calibration=state, keep=self._keeping(mask))

    def with_flat(self, flat: Any = None) -> Self:
        self._refuse_repeat("apply_flat")
        exact = self.observation.flat() if flat is None else detector.as_map(flat, "flat")
        if not exact.any():
            raise ValueError("flat has no pixel above zero, so no event would be left")
        # Dropping the low bits lets the map compress in saved files.
        coarse = (exact.astype(np.float32).view(np.uint32) & np.uint32(0xFFFF0000)).view(np.float32)
        state = replace(self.calibration, flat=coarse)
        return replace(
            self,
            calibration=state,
            flat=exact,
            keep=self._keeping(state.responsive(self.observation)),
        )

    def with_sensitivity(self) -> Self:
        self._refuse_repeat("apply_sensitivity")
        return replace(
            self, calibration=replace(self.calibration, sensitivity=True), sensitivity=True
        )

    def with_dead_time(self, model: Any = None) -> Self:
        """Add dead time: None or "linear", "stim", or a function of the global rate."""
        self._refuse_repeat("apply_dead_time")
        self.observation.check_exposure()
        load = self.observation.load
        if callable(model):
            name, load = getattr(model, "__name__", type(model).__name__), load.with_model(model)
        elif model == "stim":
            name, load = "stim", load.with_stims()
        elif model is None or model == "linear":
            name, load = "linear", load.with_model(linear_dead_time(self.observation.band))
            in_span = intervals.contains(self.observation.span, (load.tick + 0.5) * TICK)
            peak = load.rate_by_second(load.events)[in_span].max(initial=0)
            if peak > DEAD_TIME_RATE_LIMIT:
                warn(
                    f"the detector counted up to {peak:,.0f} count/s; above "
                    f"{DEAD_TIME_RATE_LIMIT:,.0f} the linear dead-time model overestimates "
                    "exposure, so rates read low"
                )
        else:
            raise ValueError(
                f"the dead-time model must be 'linear', 'stim' or a function, got {model!r}"
            )
        return replace(
            self,
            observation=replace(self.observation, load=load),
            calibration=replace(self.calibration, dead_time=name),
        )

    def completed(self, mask: Any = None, flat: Any = None, dead_time: Any = None) -> Self:
        """Add every step that has not been taken, and any for which a choice is given."""
        self.observation.check_exposure()
        done, recipe = self.calibration.steps, self
        if mask is not None or "mask_hotspots" not in done:
            recipe = recipe.with_mask(mask)
        if flat is not None or "apply_flat" not in done:
            recipe = recipe.with_flat(flat)
        if "apply_sensitivity" not in done:
            recipe = recipe.with_sensitivity()
        if dead_time is not None or "apply_dead_time" not in done:
            recipe = recipe.with_dead_time(dead_time)
        return recipe

    def for_measuring(self) -> Self:
        """What a product applies: the usual chain if there has been no calibration."""
        self.observation.check_exposure()
        if not self.calibration.steps:
            return self.completed()
        if missing := [step for step in STEPS if step not in self.calibration.steps]:
            warn(
                f"these photons have not had {', '.join(missing)}; calibrate() applies what is "
                "missing"
            )
        recipe = self.with_mask() if "mask_hotspots" in missing else self
        return replace(recipe, keep=recipe.calibration.usable(self.observation))

    def run(self, t: Array, xi: Array, eta: Array) -> tuple[Array, Array]:
        """Which events stay, and the factor on each one's response."""
        stays, factor = np.ones(len(t), dtype=bool), np.ones(len(t))
        if self.keep is not None:
            pixel = detector.pixel_index(xi, eta)
            stays = self.keep.ravel()[pixel] & np.isfinite(xi)
            if self.flat is not None:
                factor = self.flat.ravel()[pixel].astype(float)
        if self.sensitivity:
            factor *= detector.sensitivity(self.observation.band, t)
        return stays, factor
