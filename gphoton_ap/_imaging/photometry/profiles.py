"""A galaxy's surface brightness and curve of growth, in elliptical bins."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._geometry.ellipses import Ellipse
from ..._geometry.shapes import Shape
from ..._inputs.photometry_request import WIDEST_APERTURE, PhotometryRequest, Target
from ..._inputs.settings import positive_number
from ..._support.arrays import Array, Columns
from ..._support.errors import LimitError, warn
from . import kron, run, sky
from .cutouts import Cutout
from .masks import MaskIndex
from .sums import aperture_sum, overlap
from .suppliers import ImageData
from .target import prepare

MOST_BINS = 1000
_PAST_KRON = 1.5  # Kron semi-axes to which the default bins reach
_SMALLEST, _BIN, _GROWTH = 18.0, 3.0, 0.06  # arcsec in all; arcsec a bin; more, for each arcsec out
_IMAGE_FRACTION = 0.75  # of the image's radius that the default bins may take
_OUTER_PART, _FEWEST_FITTED = 0.5, 3  # of the last radius, from which the growth is fitted; bins
_CONVERGED = 0.1  # of the total flux, that may be extrapolated without a warning


class Profile(NamedTuple):
    columns: Columns  # in arcsec and count/s
    form: Ellipse
    centre: Shape
    total: tuple[float, float]  # the asymptotic rate and its error
    half_light: tuple[float, float]  # the semi-major axis and its error


def parse_form(axis_ratio: Any, theta: Any) -> Ellipse:
    if positive_number(axis_ratio, "axis_ratio") > 1:
        raise ValueError(f"axis_ratio is minor over major, so at most 1, got {axis_ratio}")
    if not isinstance(theta, u.Quantity) or not theta.unit.is_equivalent(u.deg):
        raise u.UnitTypeError(f"theta needs units, such as 30 * u.deg, got {theta!r}")
    if not (theta.isscalar and np.isfinite(theta)):
        raise ValueError(f"theta must be a single finite angle, got {theta}")
    return Ellipse(1.0, float(axis_ratio), float(theta.to_value(u.deg)))


def _cutout(image: ImageData, circle: Shape) -> Cutout:
    [cutout] = image.cutouts([circle])
    if cutout is None or not cutout.seconds.any():
        raise ValueError(f"the image has no exposure at {circle.ra:.5f} {circle.dec:+.5f}")
    return cutout


def _default_radii(
    image: ImageData, target: Target, masks: MaskIndex, form: Ellipse
) -> tuple[Array, Callable[[Cutout], Array | bool]]:
    """With them comes a function that gives the pixels of separate sources on any cutout."""
    circle: Shape | None = run.circle_for(target)
    while circle is not None:
        cutout = _cutout(image, circle)
        choice = kron.choose_ellipse(cutout, masks.apply(cutout, target))
        ellipse = kron.SMALL_CIRCLE if choice is None else choice.ellipse
        circle = run.wider_circle(target, circle, ellipse)
    last = max(_PAST_KRON * ellipse.a, _SMALLEST)
    if target.annulus is None:
        wide = _cutout(image, run.circle_for(target, last / _IMAGE_FRACTION))
        room = _IMAGE_FRACTION * np.hypot(*wide.offsets)[wide.seconds > 0].max()
    else:
        fraction = overlap(cutout, target.annulus)
        room = form.radius(*cutout.offsets)[fraction > 0].min(initial=np.inf)
    last, radii = max(min(last, room, WIDEST_APERTURE), _BIN), [0.0]
    while radii[-1] < last:
        radii.append(radii[-1] * (1 + _GROWTH) + max(_BIN, cutout.scale))
    edges = np.array(radii[1:]) * last / radii[-1]
    return edges, lambda other: choice is not None and cutout.resampled(choice.neighbours, other)


def measure_profile(
    image: ImageData, request: PhotometryRequest, form: Ellipse, radii: Array | None
) -> Profile:
    [target], masks, notes = request.targets, MaskIndex(request.mask), list[str]()
    neighbours = None
    if radii is None:
        radii, neighbours = _default_radii(image, target, masks, form)
    if len(radii) > MOST_BINS or radii[-1] > WIDEST_APERTURE:
        raise LimitError(
            f"a profile may have {MOST_BINS:,} bins and reach {WIDEST_APERTURE:g} arcsec, got "
            f"{len(radii):,} bins to {radii[-1]:g} arcsec"
        )
    shapes = [form.scaled(radius).at(target.centre) for radius in radii.tolist()]
    cutout = _cutout(image, run.circle_for(replace(target, aperture=shapes[-1])))
    masking = masks.apply(cutout, target)
    if neighbours is not None:
        masking = replace(masking, pixels=masking.pixels | neighbours(cutout))
    scene, _ = prepare(cutout, masking, shapes[-1], target.annulus, notes)
    columns = {"radius": radii} | {name: np.full(len(radii), np.nan) for name in _MEASURED}
    inner: Array | float = 0.0
    for k, shape in enumerate(shapes):
        fraction = overlap(cutout, shape)
        between, inner = np.where(fraction - inner > 1e-9, fraction - inner, 0), fraction
        if (whole := aperture_sum(scene, shape, fraction)) is not None:
            columns["enclosed_rate"][k], columns["enclosed_rate_err"][k] = whole.rate, whole.error
        if (ring := aperture_sum(scene, shape, between)) is not None:
            columns["surface_brightness"][k] = ring.rate / ring.area
            columns["surface_brightness_err"][k] = ring.error / ring.area
        columns["masked_fraction"][k] = 1.0 if ring is None else ring.masked_fraction
    if whole is None:
        raise ValueError("every pixel of the profile is masked or unexposed")
    if not whole.has_centre:
        notes.append("the centre is masked or unexposed, so the enclosed flux may be low")
    structure = sky.structure(cutout, scene.sky, scene.wings, whole.area)
    total = asymptotic_rate(columns, structure)
    if total[0] - whole.rate > max(_CONVERGED * total[0], 2 * whole.error):
        notes.append("the curve of growth is still rising at its last bin; give larger radii")
    for note in notes:
        warn(f"profile at {target.centre.ra:.5f} {target.centre.dec:+.5f}: {note}")
    return Profile(columns, form, target.centre, total, half_light_radius(columns, *total))


_MEASURED = (
    "surface_brightness", "surface_brightness_err", "enclosed_rate", "enclosed_rate_err",
    "masked_fraction",
)  # fmt: skip


def asymptotic_rate(columns: Columns, structure: float) -> tuple[float, float]:
    """The enclosed rate at which the curve of growth would become flat, and its error.

    In the outer bins the rate is nearly linear in its own gradient, and the intercept is the total
    (Cairos et al. 2001; Munoz-Mateos et al. 2009). Half of what is extrapolated counts as error.
    """
    known = np.isfinite(columns["enclosed_rate"])
    radius, rate = np.r_[0, columns["radius"][known]], np.r_[0, columns["enclosed_rate"][known]]
    gradient, middle = np.diff(rate) / np.diff(radius), (rate[1:] + rate[:-1]) / 2
    outer = radius[:-1] >= _OUTER_PART * radius[-1]
    total = rate[-1]
    if outer.sum() >= _FEWEST_FITTED and np.ptp(gradient[outer]) > 0:
        slope, intercept = np.polyfit(gradient[outer], middle[outer], 1)
        # Otherwise the curve shows no sign of flattening, or only noise.
        total = intercept if slope < 0 else max(total, middle[outer].mean())
    errors = columns["enclosed_rate_err"][known][-1], structure, (total - rate[-1]) / 2
    return float(total), float(np.linalg.norm(errors))


def half_light_radius(columns: Columns, total: float, error: float) -> tuple[float, float]:
    """NaN unless the total is measured to a third."""
    if not total > 3 * error:
        return np.nan, np.nan
    known = np.isfinite(columns["enclosed_rate"])
    rate = np.maximum.accumulate(np.r_[0, columns["enclosed_rate"][known]])
    halves = (total + np.array([-error, 0, error])) / 2
    low, middle, high = np.interp(halves, rate, np.r_[0, columns["radius"][known]], right=np.nan)
    return float(middle), float(high - low) / 2
