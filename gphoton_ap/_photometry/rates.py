"""From the sums in each bin to rates, fluxes, magnitudes and limits."""

from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np

from .._geometry import regions
from .._geometry.shapes import Shape
from .._instrument import psf
from .._instrument.constants import BANDS, MAX_GAP, Band
from .._instrument.fitted import NUV_LOSS, REPEATABILITY
from .._instrument.observation import Shared
from .._instrument.position_loss import STANDARD_RADIUS
from .._support.arrays import Array, Columns, ratio
from . import systematics

UPPER_LIMIT_CONFIDENCE = 0.95
MAGNITUDES_PER_LOG = 2.5 / np.log(10)
_FAINTEST_LOSS = 10.0  # count/s; a fainter star loses under 0.1% anywhere
_MAP_BATCH = 20_000  # bins whose polynomial terms are held at a time


@dataclass(frozen=True, repr=False)
class Reduction(Shared):
    """How a light curve's rates follow from its sums."""

    band_name: str
    aperture: Shape | None = None  # None where a file does not say
    annulus: Shape | None = None
    background: str | None = None  # "annulus", "mcat" or "fit"
    # "coverage", "detector_position", "dither", "aperture", "nonlinearity", "baseline" and
    # "extinction", in the order asked
    corrections: tuple[str, ...] = ()
    aperture_correction: float = 0.0  # magnitudes
    max_gap: float = MAX_GAP
    faulty_annulus: bool = False  # its sums are of the response, not the inverse, as gPhoton's are
    confidence: float = field(default=UPPER_LIMIT_CONFIDENCE, metadata={"newer": True})  # of limits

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
                    f"{left} and {right}; to stack or join them as plain tables, use their "
                    "to_table()"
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


def poisson_upper_limit(
    counts: Array, background: Array, confidence: float = UPPER_LIMIT_CONFIDENCE
) -> Array:
    """The limit on a source's counts over a known background (Kraft, Burrows & Nousek 1991)."""
    from scipy.special import gammaincc, gammainccinv

    # The floor stands in where the background is so far above the counts that the tail underflows.
    tail = (1 - confidence) * gammaincc(counts + 1, background)
    limit = gammainccinv(counts + 1, np.where(tail > 1e-290, tail, np.nan)) - background
    return np.where(tail <= 1e-290, -np.log(1 - confidence), limit)


@dataclass(frozen=True, eq=False)
class PositionEffect:
    """What a bin's position on the detector does to its rate; see `position_loss`."""

    loss: Array  # the standard star's
    strength: Array  # this star's loss over that
    slope: Array  # of the strength, against the logarithm of the rate


def aperture_radius(sums: Columns, reduction: Reduction) -> Array | float:
    """Arcsec; of a circle of the same area, or the standard's where a file does not say."""
    if "radius" in sums:
        return sums["radius"]
    shape = reduction.aperture
    return STANDARD_RADIUS if shape is None else float(np.sqrt(regions.area(shape) / np.pi))


def position_effect(sums: Columns, reduction: Reduction, rate: Array) -> PositionEffect:
    """For net rates in the aperture. FUV has none, and a faint star too little to work out."""
    effect = PositionEffect(*np.zeros((3, len(rate))))
    if reduction.band_name != "NUV":
        return effect
    band = reduction.band
    radii, which = np.unique(aperture_radius(sums, reduction), return_inverse=True)
    held = 1.0 if reduction.background == "fit" else psf.fraction_within(band, radii)[which]
    standard = rate * psf.fraction_within(band, STANDARD_RADIUS) / held
    bright = np.flatnonzero(standard > _FAINTEST_LOSS)
    for rows in np.split(bright, range(_MAP_BATCH, len(bright), _MAP_BATCH)):
        effect.loss[rows] = (
            sums["position_loss"][rows] if "position_loss" in sums else standard_loss(sums, rows)
        )
    effect.strength[bright], effect.slope[bright] = NUV_LOSS.strength(
        standard[bright], np.nan_to_num(effect.loss[bright])
    )
    return effect


def position_factor(sums: Columns, effect: PositionEffect) -> Array:
    """What the position correction multiplies a rate by."""
    return np.asarray(np.exp(effect.loss * effect.strength) * sums.get("position_spread", 1.0))


def standard_loss(sums: Columns, rows: Array | slice = slice(None)) -> Array:
    """The standard star's loss at each bin's mean position and time."""
    return NUV_LOSS.loss(*(sums[name][rows] for name in ("detector_x", "detector_y", "time_mean")))


def _background(sums: Columns, reduction: Reduction, weight: Array) -> tuple[Columns, Array, Array]:
    """The columns of background; its variance in weighted counts; and that to allow in a limit."""
    exposure, none = sums["exposure"], np.zeros(len(weight))
    out = {"mcat_rate": sums["mcat_sky"] * sums["aperture_area"], "background_rate": none}
    variance, least = none, none
    if "annulus_area" in sums:
        areas = ratio(sums["aperture_area"], sums["annulus_area"])
        out["annulus_rate"] = ratio(areas * sums["background_weighted_counts"], exposure)
        if reduction.background == "annulus":
            out["background_rate"] = out["annulus_rate"]
            variance, least = areas**2 * sums["background_weighted_variance"], (areas * weight) ** 2
    if reduction.background == "mcat":
        out["background_rate"] = out["mcat_rate"]
    if reduction.background == "fit":
        out["background_rate"] = sums["fitted_background"]
    out["background_rate_err"] = ratio(np.sqrt(variance), exposure)
    return out, variance, np.maximum(variance, least)


def net_rate(sums: Columns, reduction: Reduction) -> Array:
    """Before any correction."""
    sky = _background(sums, reduction, np.ones(len(sums["exposure"])))[0]["background_rate"]
    return np.asarray(ratio(sums["weighted_counts"], sums["exposure"]) - sky)


def _neighbours(sums: Columns, reduction: Reduction, net: Array) -> Array:
    """The fraction of the net rate from known neighbours; negative from those in the annulus."""
    if "neighbour_rate" not in sums:
        return np.full(len(net), np.nan)
    flux = sums["neighbour_rate"]
    if reduction.background == "annulus" and "neighbour_annulus_rate" in sums:
        areas = ratio(sums["aperture_area"], sums["annulus_area"])
        flux = flux - areas * sums["neighbour_annulus_rate"]
    return np.where(flux == 0, 0.0, ratio(flux, np.maximum(np.abs(net), np.abs(flux))))


class DetectorFactors(NamedTuple):
    """What the corrections for coverage, position and dither do to a net rate."""

    factor: Array
    slope: Array  # of the corrected rate against the net
    position: PositionEffect
    fitted: Array  # the corrected rate without its noise; NaN if a bin's own is the best measure


def detector_factors(sums: Columns, reduction: Reduction, net: Array) -> DetectorFactors:
    """They are taken in that order, and before the others, in whatever order they were asked."""
    factor = np.ones(len(net))
    if "coverage" in reduction.corrections:
        factor = ratio(factor, sums["coverage"])
    fitted = net * factor - sums.get("noise_rate", np.nan)
    position = position_effect(sums, reduction, np.where(np.isnan(fitted), net * factor, fitted))
    if "dither" in reduction.corrections:
        factor = factor / sums["dither_response"]
    if "detector_position" not in reduction.corrections:
        return DetectorFactors(factor, factor, position, np.full(len(net), np.nan))
    restored, steepness = position_factor(sums, position), position.loss * position.slope
    slope = factor * restored * (1 + np.isnan(fitted) * steepness)
    return DetectorFactors(factor * restored, slope, position, fitted * restored)


def derive(sums: Columns, reduction: Reduction) -> Columns:
    """Every column that depends on the choice of background and corrections."""
    band, exposure, counts = reduction.band, sums["exposure"], sums["counts"]
    weight = np.where(
        counts > 0, ratio(sums["weighted_counts"], counts), ratio(1.0, sums["response"])
    )
    gross = ratio(sums["weighted_counts"], exposure)
    # An empty bin is given the error of one count, since an error of zero would claim certainty.
    variance = np.where(counts > 0, sums["weighted_variance"], weight**2)
    if reduction.background == "fit":  # whose counts may be a fraction
        variance = np.maximum(variance, weight**2)
    out, background_variance, uncertainty = _background(sums, reduction, weight)
    net, error = gross - out["background_rate"], np.sqrt(variance + background_variance)
    # Adding the background's variance to both keeps the net counts, and gives them their variance.
    shift, sky = ratio(uncertainty, weight**2), ratio(out["background_rate"] * exposure, weight)
    limit = poisson_upper_limit(counts + shift, sky + shift, reduction.confidence) * weight
    factor, slope, position, fitted = detector_factors(sums, reduction, net)
    rate, error = net * factor, ratio(error * slope, exposure)
    limit = ratio(limit, exposure) * slope - net * (slope - factor)
    systematic = np.abs(rate) * systematics.fraction(
        band,
        REPEATABILITY[band.name],
        radius=aperture_radius(sums, reduction),
        detector_radius=sums["detector_radius"],
        flags=sums["flags"],
        coverage=sums["coverage"],
        loss=position.loss,
        strength=position.strength,
        corrections=reduction.corrections,
    )
    if "blend_error" in sums:
        systematic = np.hypot(systematic, sums["blend_error"])
    per_count = ratio(weight * slope, exposure)  # the rate that one more count would add
    for correction in reduction.corrections:
        if correction == "aperture":
            scale = 10 ** (0.4 * sums.get("aperture_correction", reduction.aperture_correction))
            rate, limit, fitted = rate * scale, limit * scale, fitted * scale
            error, systematic, per_count = error * scale, systematic * scale, per_count * scale
        elif correction == "nonlinearity":
            own = ~(fitted > 0)
            true, slope = linearise(band, np.where(own, rate, fitted))
            gain = np.where(own, slope, ratio(true, fitted))
            rate = np.where(own, true, rate * gain)
            limit = np.where(own, linearise(band, limit)[0], limit * gain)
            error, systematic, per_count = error * gain, systematic * slope, per_count * gain
        elif correction == "baseline":
            rate, error = rate - sums["baseline_rate"], np.hypot(error, sums["baseline_rate_err"])
            systematic = np.hypot(systematic, sums["baseline_sys_err"])
            # The host is background to the transient, and its errors add to the sky's.
            shift = shift + ratio(sums["baseline_rate_err"] ** 2 + systematic**2, per_count**2)
            expected = np.maximum(counts - ratio(rate, per_count), 0)
            limit = poisson_upper_limit(counts + shift, expected + shift, reduction.confidence)
            limit = limit * per_count
    if "extinction" in reduction.corrections:
        scale = 10 ** (0.4 * sums["extinction"])
        rate, error, limit, systematic = (v * scale for v in (rate, error, limit, systematic))
    return out | {
        "gross_rate": gross,
        "rate": rate,
        "rate_err": error,
        "flux": rate * band.flux_per_rate,
        "flux_err": error * band.flux_per_rate,
        "mag": magnitude(band, rate),
        "mag_err": MAGNITUDES_PER_LOG * ratio(error, rate),
        "rate_upper_limit": limit,
        "mag_limit": magnitude(band, limit),
        "rate_sys_err": systematic,
        "contamination": _neighbours(sums, reduction, net),
    }
