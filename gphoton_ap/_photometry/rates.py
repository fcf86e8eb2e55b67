"""From the sums in each bin to rates, fluxes, magnitudes and limits."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from .._geometry.shapes import Shape
from .._instrument.constants import BANDS, MAX_GAP, Band
from .._instrument.observation import Shared
from .._support.arrays import Array, Columns, ratio

UPPER_LIMIT_CONFIDENCE = 0.95
MAGNITUDES_PER_LOG = 2.5 / np.log(10)


@dataclass(frozen=True, repr=False)
class Reduction(Shared):
    """How a light curve's rates follow from its sums."""

    band_name: str
    aperture: Shape | None = None  # None where a file does not say
    annulus: Shape | None = None
    background: str | None = None  # "annulus" or "mcat"
    corrections: tuple[str, ...] = ()  # "aperture" and "nonlinearity", in the order applied
    aperture_correction: float = 0.0  # magnitudes
    max_gap: float = MAX_GAP
    faulty_annulus: bool = False  # its sums are of the response, not the inverse, as gPhoton's are

    def __repr__(self) -> str:
        where = "unknown aperture" if self.aperture is None else self.aperture.describe()
        fault = ", gPhoton's annulus unrepaired" if self.faulty_annulus else ""
        return (
            f"<{self.band_name}, {where}{fault}, background {self.background}, corrections "
            f"{list(self.corrections)}>"
        )

    @property
    def band(self) -> Band:
        return BANDS[self.band_name]

    def merged(self, other: "Reduction") -> Self:
        for name in (f.name for f in fields(self)):
            if (left := getattr(self, name)) != (right := getattr(other, name)):
                left, right = (v.describe() if isinstance(v, Shape) else v for v in (left, right))
                raise ValueError(
                    f"cannot stack light curves that differ in {name.removesuffix('_name')}: "
                    f"{left} and {right}; to join them as plain rows, stack their to_table()"
                )
        return self


def magnitude(band: Band, rate: Array) -> Array:
    """AB magnitudes; NaN where the rate is not positive."""
    return np.asarray(band.zero_point - 2.5 * np.log10(np.where(rate > 0, rate, np.nan)))


def linearise(band: Band, measured: Array) -> tuple[Array, Array]:
    """True rates and their slope against the measured; NaN past the curve's top."""
    c0, c1, c2 = band.nonlinearity
    onset = 10 ** np.roots([c2, c1 - 1, c0]).max()
    bright = np.where(measured > onset, measured, onset)
    discriminant = c1**2 - 4 * c2 * (c0 - np.log10(bright))
    steepness = np.sqrt(np.where(discriminant > 0, discriminant, np.nan))
    true = 10 ** ((steepness - c1) / (2 * c2))
    return np.where(measured > onset, true, measured), np.where(
        measured > onset, true / bright / steepness, 1.0
    )


def poisson_upper_limit(counts: Array, background: Array) -> Array:
    """The limit on a source's counts over a known background (Kraft, Burrows & Nousek 1991)."""
    from scipy.special import gammaincc, gammainccinv

    # The floor stands in where the background is so far above the counts that the tail underflows.
    tail = (1 - UPPER_LIMIT_CONFIDENCE) * gammaincc(counts + 1, background)
    limit = gammainccinv(counts + 1, np.where(tail > 1e-290, tail, np.nan)) - background
    return np.where(tail <= 1e-290, -np.log(1 - UPPER_LIMIT_CONFIDENCE), limit)


def derive(sums: Columns, reduction: Reduction) -> Columns:
    """Every column that depends on the choice of background and corrections."""
    band, exposure, counts = reduction.band, sums["exposure"], sums["counts"]
    weight = np.where(
        counts > 0, ratio(sums["weighted_counts"], counts), ratio(1.0, sums["response"])
    )
    gross = ratio(sums["weighted_counts"], exposure)
    # An empty bin is given the error of one count, since an error of zero would claim certainty.
    variance = np.where(counts > 0, sums["weighted_variance"], weight**2)
    out = {"gross_rate": gross, "mcat_rate": sums["mcat_sky"] * sums["aperture_area"]}
    background, background_variance = np.zeros(len(gross)), np.zeros(len(gross))
    if "annulus_area" in sums:
        areas = ratio(sums["aperture_area"], sums["annulus_area"])
        out["annulus_rate"] = ratio(areas * sums["background_weighted_counts"], exposure)
        if reduction.background == "annulus":
            background = out["annulus_rate"]
            background_variance = areas**2 * sums["background_weighted_variance"]
    if reduction.background == "mcat":
        background = out["mcat_rate"]
    rate, error = gross - background, ratio(np.sqrt(variance + background_variance), exposure)
    limit = ratio(
        poisson_upper_limit(counts, ratio(background * exposure, weight)) * weight, exposure
    )
    for correction in reduction.corrections:
        if correction == "aperture":
            factor = 10 ** (0.4 * reduction.aperture_correction)
            rate, error, limit = rate * factor, error * factor, limit * factor
        else:
            rate, slope = linearise(band, rate)
            error, limit = error * slope, linearise(band, limit)[0]
    return out | {
        "rate": rate,
        "rate_err": error,
        "flux": rate * band.flux_per_rate,
        "flux_err": error * band.flux_per_rate,
        "mag": magnitude(band, rate),
        "mag_err": MAGNITUDES_PER_LOG * ratio(error, rate),
        "rate_upper_limit": limit,
        "mag_limit": magnitude(band, limit),
        "background_rate": background,
        "background_rate_err": ratio(np.sqrt(background_variance), exposure),
    }
