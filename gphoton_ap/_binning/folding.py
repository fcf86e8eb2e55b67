"""Phases, and bins of phase."""

from dataclasses import dataclass, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from .._geometry.shapes import Shape
from .._inputs.arguments import duration
from .._instrument import barycentre, clock
from .._support.arrays import Array, ramps
from .._support.errors import LimitError
from .._support.pickling import Fields
from .bins import MAX_BINS, SMALLEST_BIN, BinRule, Bins

DEFAULT_PHASE_BINS = 10
_SAME_EPOCH = 1e-3  # seconds


@dataclass(frozen=True, eq=False)
class Fold(Fields):
    """An ephemeris, in seconds. The names of its fields are part of the file format."""

    period: float
    epoch: float  # when the phase is zero, on the scale of `barycentre.to_uniform`
    lowest: float  # phases run from here for one period
    normalized: bool  # whether users see phases in cycles

    @classmethod
    def parse(
        cls, period: Any, epoch: float, epoch_phase: Any, wrap_phase: Any, normalize: bool
    ) -> Self:
        """From the arguments of `astropy.timeseries.TimeSeries.fold`."""
        seconds = duration(period, "period")

        def in_seconds(phase: Any, name: str) -> float:
            try:
                value = phase.to(u.s) if isinstance(phase, TimeDelta) else u.Quantity(phase)
                number = value.to_value(u.one) * seconds if normalize else value.to_value(u.s)
            except (TypeError, ValueError) as error:
                raise u.UnitTypeError(
                    f"{name} must be a time, or with normalize_phase a plain number, got {phase!r}"
                ) from error
            if np.ndim(number) or not np.isfinite(number):
                raise ValueError(f"{name} must be a single finite value, got {phase}")
            return float(number)

        shift = 0.0 if np.all(epoch_phase == 0) else in_seconds(epoch_phase, "epoch_phase")
        wrap = seconds / 2 if wrap_phase is None else in_seconds(wrap_phase, "wrap_phase")
        if not 0 <= wrap <= seconds:
            raise ValueError(f"wrap_phase must be from 0 to one period, got {wrap_phase}")
        return cls(seconds, epoch - shift, wrap - seconds, bool(normalize))

    def merged(self, other: Self) -> Self:
        """That of two tables stacked, whose phases must mean the same."""
        shift = (other.epoch - self.epoch + self.period / 2) % self.period - self.period / 2
        if abs(shift) > _SAME_EPOCH or replace(other, epoch=self.epoch) != self:
            raise ValueError(
                "cannot stack tables that were folded with different periods, epochs or phase "
                "ranges; stack them first and then fold, or give each the same epoch_time"
            )
        return self

    def phase(self, uniform: Array) -> Array:
        return np.asarray((uniform - self.epoch - self.lowest) % self.period + self.lowest)

    def edges(self, time_bin_size: Any, time_bins: Any, phase_bins: Any) -> Array:
        """The edges of the phase bins that a user asked for."""
        if time_bins is not None:
            raise ValueError(
                "folded data take phase_bins or time_bin_size, not time_bins; bin before folding"
            )
        if time_bin_size is not None and phase_bins is not None:
            raise ValueError("give time_bin_size or phase_bins, not both")
        count = DEFAULT_PHASE_BINS if phase_bins is None else phase_bins
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"phase_bins must be a positive whole number, got {phase_bins!r}")
        size = (
            self.period / count
            if time_bin_size is None
            else duration(time_bin_size, "time_bin_size")
        )
        if size < max(SMALLEST_BIN, self.period / MAX_BINS):
            raise LimitError(
                f"phase bins must last at least {SMALLEST_BIN} s and number at most "
                f"{MAX_BINS:,}, got bins of {size:g} s; use fewer"
            )
        steps = np.arange(np.ceil(self.period / size - 1e-6))
        return np.asarray(self.lowest + np.r_[steps * size, self.period])


def refuse_phase_bins(phase_bins: Any) -> None:
    if phase_bins is not None:
        raise ValueError("phase_bins is for folded data; call fold(period) first")


def epoch_seconds(epoch_time: Any, target: Shape | None) -> float:
    """A user's epoch on the scale of `barycentre.to_uniform`, with no light travel time added."""
    try:
        epoch = Time(epoch_time)
    except ValueError as error:
        raise TypeError(f"epoch_time must be a Time or an ISO date, got {epoch_time!r}") from error
    if not epoch.isscalar:
        raise ValueError(f"epoch_time must be a single time, got {epoch.size}")
    return float(clock.to_scale_seconds(epoch.tai if target is None else epoch.tdb))


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseRule(BinRule):
    """Bins of phase, each made of a piece of every cycle that was observed."""

    fold: Fold
    edges: Array
    target: Shape | None  # what the times were barycentred for

    def bins(self, visits: Array) -> Bins:
        fold, count = self.fold, len(self.edges) - 1
        spans = barycentre.to_uniform(visits, self.target)
        cycles = (spans - fold.epoch - fold.lowest) // fold.period
        spanned = (cycles[:, 1] - cycles[:, 0]).astype(np.int64) + 1
        if spanned.sum() * count > MAX_BINS:
            raise LimitError(
                f"{count:,} phase bins over {spanned.sum():,} cycles make more than "
                f"{MAX_BINS:,} pieces of time; use fewer bins or a shorter time range"
            )
        visit = np.repeat(np.arange(len(visits)), spanned)
        cycle = cycles[visit, 0] + ramps(spanned)
        # Clipping first keeps a period of years within the dates that the ephemeris covers.
        uniform = np.clip(
            fold.epoch + (cycle[:, None] * fold.period + self.edges),
            spans[visit, :1],
            spans[visit, 1:],
        )
        cuts = barycentre.from_uniform(uniform, self.target)
        pieces = np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
        real = pieces[:, 1] > pieces[:, 0]
        owner = np.tile(np.arange(count), len(cycle))
        return Bins(self.edges[:-1], self.edges[1:], pieces[real], owner[real])
