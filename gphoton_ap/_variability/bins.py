"""The bins that a search works on, and which of them it can trust."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._photometry.flags import NEAR_MASK
from .._support.arrays import Array, Columns, Rows, ratio
from .edits import edit_factor, variance_factor

# The columns of a curve that `Bins.build` needs, and all that it uses.
NEEDED = (
    "counts", "exposure", "rate", "rate_err", "background_rate", "background_rate_err", "flags",
)  # fmt: skip
OPTIONAL = (
    "gross_rate", "coverage", "detector_x", "detector_y", "annulus_rate", "aperture_area",
    "annulus_area",
)  # fmt: skip
READ = (*NEEDED, *OPTIONAL)

FEWEST_BINS, FEWEST_BINS_FOR_PERIOD = 5, 8  # that a visit needs to be searched

_LEAST_COVERAGE = 0.9  # dividing by less would misjudge a rate that changes within the bin


@dataclass(frozen=True, eq=False)
class Bins(Rows):
    """Bins in time order. Whatever a curve does not know is NaN."""

    start: Array  # GALEX seconds
    stop: Array
    t: Array  # the centre, on the clock that periods are measured by
    exposure: Array
    rate: Array  # as the curve gives it, with its corrections and edits
    rate_err: Array
    gain: Array  # the counts that one unit of rate gives
    counts: Array  # those that the rate implies, sky included
    background: Array  # counts
    background_variance: Array
    flags: Array
    coverage: Array
    restored: Array  # the coverage that the rate has already been divided by
    response: Array  # that to position and dither, which the rate has been divided by
    detector_x: Array
    detector_y: Array
    photons: Array  # those that the centroid is the mean of
    east: Array  # the centroid, in arcsec from the target
    north: Array
    annulus: Array  # its counts, scaled to the aperture's area
    area_ratio: Array  # the aperture's over the annulus's
    seen: Array  # the counts that were detected, whatever the rate says
    unedited: Array  # the rate that the sums give, with the curve's corrections
    baseline: Array  # the rate that `subtract_baseline` took off; its counts still make noise
    scale: Array  # the change in the rate for a unit change in `net`
    shared_err: Array  # the part of ``rate_err`` that a subtracted baseline gives to every bin
    near_mask: Array  # whether the bin, or one beside it, is flagged for a hotspot or the edge

    @classmethod
    def build(
        cls, columns: Columns, gain: Array, sky_gain: Array, restored: bool, **rest: Any
    ) -> Self:
        """From a curve's `READ` columns. The sky's rates are uncorrected, hence their own gain."""
        known = dict.fromkeys(READ, np.full(len(gain), np.nan)) | columns
        rate, photons = known["rate"], known["counts"]
        sky = known["background_rate"] * sky_gain
        # Counts follow the rate column, so that a user's detrending or injection takes effect.
        seen = known["gross_rate"] * sky_gain
        implied = (rate + rest.get("baseline", 0)) * gain + sky
        counts = np.where(np.isnan(rate), seen, np.maximum(implied, 0))
        ones = np.ones(len(gain))
        return cls(
            **{n: known[n] for n in ("exposure", "rate", "rate_err", "flags", "coverage")},
            **{n: known[n] for n in ("detector_x", "detector_y")},
            gain=gain,
            counts=counts,
            background=sky,
            background_variance=(known["background_rate_err"] * sky_gain) ** 2,
            restored=known["coverage"] if restored else ones,
            photons=photons,
            annulus=known["annulus_rate"] * sky_gain,
            area_ratio=ratio(known["aperture_area"], known["annulus_area"]),
            seen=seen,
            near_mask=known["flags"] & NEAR_MASK > 0,
            **{"unedited": ratio(seen - sky, gain), "scale": ones, "response": ones}
            | {"shared_err": 0 * ones, "baseline": 0 * ones}
            | rest,
        )

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def width(self) -> Array:
        return np.asarray(self.stop - self.start)

    @cached_property
    def step(self) -> float:
        """The usual width."""
        return float(np.median(self.width))

    @property
    def span(self) -> float:
        return float(self.stop[-1] - self.start[0])

    @cached_property
    def missing_exposure(self) -> Array:
        """The fraction of the usual exposure that each bin lacks."""
        exposed = self.exposure / self.width
        return np.asarray(np.maximum(1 - exposed / np.median(exposed), 0))

    @property
    def has_annulus(self) -> bool:
        return bool(np.isfinite(self.annulus).all())

    @property
    def has_positions(self) -> bool:
        return bool(np.isfinite(self.detector_x + self.detector_y).any())

    @cached_property
    def net(self) -> Array:
        """The rate, even where a correction has no solution."""
        return np.asarray((self.counts - self.background) / self.gain)

    @property
    def error(self) -> Array:
        """The counting error of the rate, whatever has been done to ``rate_err``."""
        return np.asarray(
            self.scale * np.sqrt(np.maximum(self.counts, 1) + self.background_variance) / self.gain
        )

    @property
    def measured(self) -> Array:
        """A user's NaN leaves a bin out. That of a correction with no solution does not."""
        blanked = np.isnan(self.rate) & np.isfinite(self.unedited)
        return np.asarray((self.gain > 0) & np.isfinite(self.counts + self.background) & ~blanked)

    def edit(self) -> tuple[Array, float]:
        """The user's change to the rate, without any offset or scale; and that scale."""
        known = np.isfinite(self.rate + self.unedited)
        edit, rate, unedited = np.zeros(len(self)), self.rate[known], self.unedited[known]
        if np.abs(rate - unedited).max(initial=0) <= 1e-6 * np.abs(unedited).max(initial=0):
            return edit, 1.0
        error = self.scale * np.sqrt(self.seen.mean() + self.background_variance) / self.gain
        factor = edit_factor(rate, unedited, error[known])
        change = rate / factor - unedited
        edit[known] = change - np.median(change)
        return edit, factor

    def as_detected(self) -> Self:
        """Measured bins whose counts follow the user's edits, but not an offset or a scale.

        The noise is that of the counts that were detected, whatever units the rate is now in.
        The correction for non-linearity, which magnifies the noise, is left out likewise; so are
        those for position and dither, since the noise model must allow for their uncertainty.
        """
        edit, factor = self.edit()
        counts, gain = self.seen + edit / self.scale * self.gain, self.gain / self.response
        # A bin that an edit has left noisier is given less exposure, and the same rates.
        share = 1 / variance_factor(counts, self.seen, gain) if edit.any() else 1.0
        return replace(
            self,
            counts=counts * share,
            gain=gain * share,
            background=self.background * share,
            background_variance=self.background_variance * share**2,
            annulus=self.annulus * share,
            scale=self.scale * factor / self.response,
        )

    def trusted(self, skipped: int) -> Self:
        """The bins of a visit to search."""
        return (
            (self if self.measured.all() else self.take(self.measured))
            .as_detected()
            .without(skipped)
        )

    def without(self, skipped: int) -> Self:
        """The bins that have none of some flags, with any flux lost to the mask restored.

        The flags of hotspots and the edge have a margin, so most bins that bear them lost little.
        Such bins are kept, provided that the visit has others to judge them by.
        """
        flagged = self.flags & skipped > 0
        if not flagged.any():
            return self
        spared = (self.flags & skipped & ~NEAR_MASK == 0) & (self.coverage >= _LEAST_COVERAGE)
        rows = np.flatnonzero(~flagged | (spared & ~flagged.all()))
        near = np.r_[False, self.near_mask, False]
        kept = replace(self, near_mask=near[:-2] | near[1:-1] | near[2:]).take(rows)
        left = np.where(flagged[rows], kept.coverage / kept.restored, 1.0)
        return replace(
            kept,
            rate=kept.rate + kept.scale * kept.net * (1 / left - 1),
            gain=kept.gain * left,
            restored=kept.restored * left,
        )

    def plus(self, counts: Array) -> Self:
        """These bins with more counts from the target."""
        rate = self.rate + self.scale * counts / self.gain
        return replace(self, counts=self.counts + counts, rate=rate)
