"""The bins that a search works on, and which of them it can trust."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._photometry.flags import NEAR_MASK
from .._support.arrays import Array, Columns, Rows, ratio

# The columns of a curve that `Bins.build` needs, and all that it uses.
NEEDED = (
    "counts", "exposure", "rate", "rate_err", "background_rate", "background_rate_err", "flags",
)  # fmt: skip
OPTIONAL = (
    "gross_rate", "coverage", "detector_x", "detector_y", "annulus_rate", "aperture_area",
    "annulus_area", "dither_response",
)  # fmt: skip
READ = (*NEEDED, *OPTIONAL)

_WINGS = 0.5  # well over what wings and ghosts give, for an aperture that holds the core
_CORE_AREA = np.pi * 6.0**2  # arcsec2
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
    ripple: Array  # the dither's response that it has been divided by
    detector_x: Array
    detector_y: Array
    photons: Array  # those that the centroid is the mean of
    east: Array  # the centroid, in arcsec from the target
    north: Array
    annulus: Array  # its counts, scaled to the aperture's area
    area_ratio: Array  # the aperture's over the annulus's
    wings: Array  # the most counts that a star puts in the annulus for each in the aperture

    @classmethod
    def build(
        cls, columns: Columns, gain: Array, sky_gain: Array, restored: bool, **rest: Any
    ) -> Self:
        """From a curve's `READ` columns. The sky's rates are uncorrected, hence their own gain."""
        known = dict.fromkeys(READ, np.full(len(gain), np.nan)) | columns
        rate, photons, exposure = known["rate"], known["counts"], known["exposure"]
        sky = known["background_rate"] * sky_gain
        area = known["aperture_area"]  # 1 where a file does not state it
        # Counts follow the rate column, so that a user's detrending or injection takes effect.
        seen = known["gross_rate"] * sky_gain
        counts = np.where(np.isnan(rate), seen, np.maximum(rate * gain + sky, 0))
        return cls(
            **{n: known[n] for n in ("exposure", "rate", "rate_err", "flags", "coverage")},
            **{n: known[n] for n in ("detector_x", "detector_y")},
            gain=gain,
            counts=counts,
            background=sky,
            background_variance=(known["background_rate_err"] * sky_gain) ** 2,
            restored=known["coverage"] if restored else np.ones(len(exposure)),
            ripple=np.nan_to_num(known["dither_response"], nan=1.0),
            photons=photons,
            annulus=known["annulus_rate"] * sky_gain,
            area_ratio=ratio(known["aperture_area"], known["annulus_area"]),
            wings=_WINGS * np.fmax(ratio(_CORE_AREA, np.where(area == 1, np.nan, area)), 1),
            **rest,
        )

    def __len__(self) -> int:
        return len(self.start)

    @property
    def width(self) -> Array:
        return np.asarray(self.stop - self.start)

    @property
    def net(self) -> Array:
        """The rate, even where a correction has no solution."""
        return np.asarray((self.counts - self.background) / self.gain)

    @property
    def measured(self) -> Array:
        return np.asarray((self.gain > 0) & np.isfinite(self.counts + self.background))

    def trusted(self, skipped: int) -> tuple[Array, Self]:
        """The rows of a visit to search, and their bins, with any light lost to the mask restored.

        The flags of hotspots and the edge have a margin, so most bins that bear them lost little.
        Such bins are kept, provided that the visit has others to judge them by.
        """
        flagged = self.flags & skipped > 0
        spared = (self.flags & skipped & ~NEAR_MASK == 0) & (self.coverage >= _LEAST_COVERAGE)
        rows = np.flatnonzero(self.measured & (~flagged | (spared & ~flagged.all())))
        kept = self.take(rows)
        if not flagged[rows].any():
            return rows, kept
        share = np.where(flagged[rows], kept.coverage / kept.restored, 1.0)
        return rows, replace(
            kept,
            rate=kept.rate / share,
            rate_err=kept.rate_err / share,
            gain=kept.gain * share,
            restored=kept.restored * share,
        )

    def plus(self, counts: Array) -> Self:
        """These bins with more light from the target."""
        return replace(
            self, counts=np.maximum(self.counts + counts, 0), rate=self.rate + counts / self.gain
        )
