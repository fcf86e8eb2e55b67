"""One target's row of the table, from its cutout in one band."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._geometry import sphere
from ..._geometry.ellipses import Ellipse
from ..._geometry.shapes import Shape
from ..._inputs.photometry_request import Target
from ..._instrument import psf
from ..._instrument.constants import (
    APERTURE_RADII,
    FLAG_MARGIN,
    MAP_PIXEL,
    OUTER_FIELD_RADIUS,
    PSF_REACH,
    Band,
)
from ..._instrument.fitted import REPEATABILITY
from ..._photometry import extent
from ..._photometry.flags import Flag
from ..._support.arrays import Array, ratio
from . import limits, sky
from .cutouts import Cutout
from .masks import Masking
from .sums import ApertureSum, Scene, aperture_sum, as_ellipse, holds, overlap

DETECTED, UPPER_LIMIT, NO_COVERAGE, FAILED = "detected", "upper limit", "no coverage", "failed"
_MOSTLY_FILLED = 0.5  # of the aperture; more raises a warning
_LEAST_COVERAGE = 0.1  # of the aperture; with less, the profile cannot stand for the rest
_LONGEST_TRAIL = 2.0  # arcsec in one visit, whose photons are laid on one fixed grid
_MODEL_ERROR = 0.2  # of the flux that is filled in or taken out by a model
_HOTSPOT_LOSS = 0.002  # of a visit's exposure in a region, from which it is flagged
_ANGLES = np.linspace(0, 2 * np.pi, 72, endpoint=False) + 0.02

# What each pixel of a stamp was used for.
MASKED, SKY_SOURCE = 1, 2


class Stamp(NamedTuple):
    """A picture of a measurement, for checking by eye."""

    rate: Array  # count/s a pixel, net of the sky and the stars' wings; NaN where unexposed
    use: Array
    matrix: Array  # as in `Cutout`
    origin: Array
    centre: Shape
    aperture: Shape
    annulus: Shape

    @property
    def reach(self) -> float:
        """Arcseconds from the centre that a picture should show."""
        return min(1.1 * (self.aperture | self.annulus).reach, self.centre.reach)


@dataclass(eq=False)
class Row:
    """One target in one band."""

    status: str
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # each raises a warning
    stamp: Stamp | None = None


def prepare(
    cutout: Cutout, masking: Masking, aperture: Shape, annulus: Shape | None, notes: list[str]
) -> tuple[Scene, Shape]:
    """The scene with its sky, and the annulus that was used. Raises ValueError if it has none."""
    centre, (east, north) = cutout.centre, cutout.offsets
    if annulus is None:
        ring, pixels, is_close = sky.default_annulus(cutout, Ellipse.enclosing(aperture))
        annulus = ring.outer.at(centre) & ~ring.inner.at(centre)
        if is_close:
            notes.append(
                "the data end close to the aperture, so the background annulus may hold some of "
                "the target's flux"
            )
    else:
        pixels = holds(annulus, centre, east, north)
        if (shared := pixels & holds(aperture, centre, east, north)).any():
            notes.append("the part of the background annulus inside the aperture is left out")
            pixels &= ~shared
    if masking.skipped:
        notes.append("the mask lists the target's own centre, and that entry is skipped")
    level = sky.measure_sky(cutout, pixels, masking.wings, masking.pixels)
    if level is None:
        raise ValueError(
            "no part of the background annulus is exposed and unmasked; give another annulus, or "
            "data that reach further"
        )
    return Scene(cutout, level, masking.wings, masking.pixels), annulus


def measure(cutout: Cutout, target: Target, masking: Masking, sigma: float) -> Row:
    """``target`` has its aperture by now."""
    aperture, notes = target.aperture, list[str]()
    assert aperture is not None
    fraction = overlap(cutout, aperture)
    if not fraction.any():
        return Row(FAILED, notes=["the aperture has no area"])
    if any(visit.trail > _LONGEST_TRAIL for visit in cutout.conditions):
        return Row(FAILED, notes=["it moves during a visit; measure it with a light curve"])
    if (coverage := fraction[cutout.seconds > 0].sum() / fraction.sum()) < _LEAST_COVERAGE:
        reason = f"only {coverage:.0%} of" if coverage else "no part of"
        return Row(NO_COVERAGE, {"coverage": coverage}, [f"{reason} the aperture was exposed"])
    try:
        scene, annulus = prepare(cutout, masking, aperture, target.annulus, notes)
    except ValueError as error:
        return Row(FAILED, {"coverage": coverage}, [str(error)])
    stamp = _stamp(scene, aperture, annulus)
    if (found := aperture_sum(scene, aperture, fraction)) is None:
        values = {"coverage": coverage, "masked_fraction": 1.0}
        return Row(FAILED, values, ["all of the aperture is masked"], stamp)
    if not found.has_centre:
        notes.append("the centre is masked or unexposed, so the flux that is filled in may be low")
    elif found.masked_fraction > _MOSTLY_FILLED:
        notes.append("most of the aperture is masked or unexposed, and is filled from the profile")
    structure = sky.structure(cutout, scene.sky, scene.wings, found.area)
    significance = limits.significance(found, structure)
    flags = _flags(scene, fraction, aperture, annulus) | _nonlinear(stamp, fraction, cutout.band)
    if flags & Flag.NONLINEAR:
        notes.append("a source in the aperture is bright enough to read low by 10% or more")
    is_extended = _is_extended(cutout, stamp)
    values = {
        "exposure": found.exposure,
        "rate": found.rate,
        "rate_err": found.error,
        "rate_sys_err": np.hypot(_systematic(cutout, found, flags, is_extended), structure),
        "rate_limit": limits.upper_limit(found, structure, sigma),
        "significance": significance,
        "background_rate": found.background,
        "coverage": found.coverage,
        "masked_fraction": found.masked_fraction,
        "flags": flags,
        "extended": is_extended,
        "psf_fraction": psf_fraction(cutout.band, aperture, target.position),
    }
    return Row(DETECTED if significance >= sigma else UPPER_LIMIT, values, notes, stamp)


def _stamp(scene: Scene, aperture: Shape, annulus: Shape) -> Stamp:
    cutout = scene.cutout
    rate = ratio(cutout.total - scene.sky.counts, cutout.seconds) - scene.wings * ~scene.masked
    use = (scene.masked * MASKED + scene.sky.sources * SKY_SOURCE).astype(np.uint8)
    geometry = cutout.matrix, cutout.origin, cutout.centre
    return Stamp(rate.astype(np.float32), use, *geometry, aperture, annulus)


def _is_extended(cutout: Cutout, stamp: Stamp) -> bool:
    near = cutout.window((0.0, 0.0), extent.SURROUNDINGS)
    usable = (cutout.seconds[near] > 0) & (stamp.use[near] != MASKED)
    east, north, rate, variance, seconds = (
        plane[near][usable]
        for plane in (*cutout.offsets, stamp.rate, cutout.variance, cutout.seconds)
    )
    return extent.is_extended(cutout.band, extent.zones(east, north), rate, variance / seconds**2)


def _nonlinear(stamp: Stamp, fraction: Array, band: Band) -> int:
    """The flag of a light curve, for the brightest star-sized part of the aperture."""
    from scipy.ndimage import uniform_filter

    rate = np.nan_to_num(stamp.rate) * (fraction > 0) * (stamp.use != MASKED)
    if rate.sum() < band.nonlinear_rate / 10:
        return 0
    scale = abs(np.linalg.det(stamp.matrix)) ** 0.5
    side = max(round(2 * extent.CORE / scale), 1)
    radius = min(side**2, fraction.sum()) ** 0.5 * scale / np.pi**0.5
    peak = uniform_filter(rate, side, mode="constant").max() * side**2
    return int(Flag.NONLINEAR) * bool(peak >= extent.nonlinear_limit(band, radius))


def _flags(scene: Scene, fraction: Array, aperture: Shape, annulus: Shape) -> int:
    """Those that any visit raises which exposed the aperture. An image has none."""
    cutout, flags = scene.cutout, 0
    if not cutout.conditions:
        return 0
    exposure = cutout.exposure.reshape(len(cutout.conditions), -1)
    weights = np.array([fraction.ravel(), scene.sky.pixels.ravel()], np.float32)
    means = exposure @ weights.T / weights.sum(axis=1)
    kinds = (
        (aperture, Flag.EDGE, Flag.HOTSPOT),
        (annulus, Flag.ANNULUS_EDGE, Flag.ANNULUS_HOTSPOT),
    )
    for visit, own in zip(cutout.conditions, means, strict=True):
        if own[0] == 0:
            continue
        flags |= visit.flags
        for (shape, edge, hotspot), seconds in zip(kinds, own, strict=True):
            furthest = visit.detector_radius + shape.reach
            flags |= int(Flag.OUTER_FIELD) * (furthest > OUTER_FIELD_RADIUS)
            if furthest > visit.field_radius - FLAG_MARGIN * MAP_PIXEL:
                flags |= int(edge)
            elif seconds < visit.seconds * (1 - _HOTSPOT_LOSS):
                flags |= int(hotspot)
    return flags


def _systematic(cutout: Cutout, found: ApertureSum, flags: int, is_extended: bool) -> float:
    """Count/s: a star's repeatability between visits, and the error of what was modelled."""
    band, errors = cutout.band, REPEATABILITY[cutout.band.name]
    radii = [visit.detector_radius for visit in cutout.conditions] or [OUTER_FIELD_RADIUS * 0.75]
    width = errors.width_error(np.array(radii), 0.0).mean()
    fractions = [
        errors.floor,
        psf.width_sensitivity(band, (found.area / np.pi) ** 0.5) * width * (not is_extended),
        errors.early_leg * bool(flags & Flag.EARLY_CALIBRATION_LEG),
        0.1 * bool(flags & Flag.NONLINEAR),
    ]
    modelled = _MODEL_ERROR * np.hypot(found.filled, found.wings)
    return float(np.hypot(np.linalg.norm(fractions) * found.rate, modelled))


def psf_fraction(band: Band, aperture: Shape, position: Shape) -> float:
    """The fraction of a point source's flux that falls in an aperture.

    For a circle about the source it is the mission's aperture correction, as in a light curve.
    """

    def enclosed(radius: Array) -> Array:
        loss = np.interp(radius, (*APERTURE_RADII, PSF_REACH), (*band.aperture_corrections, 0))
        return np.asarray(10 ** (-0.4 * loss) * np.minimum(radius / APERTURE_RADII[0], 1) ** 2)

    east, north = np.sin(_ANGLES), np.cos(_ANGLES)
    if (ellipse := as_ellipse(aperture, position)) is not None:
        return float(enclosed(ellipse.a / ellipse.radius(east, north)).mean())
    furthest = aperture.reach + sphere.separation(
        aperture.ra, aperture.dec, position.ra, position.dec
    )
    edges = np.linspace(0, min(float(furthest), PSF_REACH) ** 0.5, 120) ** 2
    middles = (edges[1:] + edges[:-1])[:, None] / 2
    inside = holds(aperture, position, middles * east, middles * north)
    return float(np.diff(enclosed(edges)) @ inside.mean(axis=1))
