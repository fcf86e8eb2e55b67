"""Finding point sources in an image, and matching them between images."""

import warnings

import numpy as np

from .._geometry import sphere
from .._inputs.targets import Targets
from .._instrument.constants import IMAGE_PIXEL, PSF_FWHM
from .._photometry.neighbours import SAME_SOURCE
from .._support.arrays import Array, ratio

_CORE, _SURROUND = 4.0, (9.0, 20.0)  # arcsec; the regions that a candidate is tested in
_SKY_BLOCK = 64  # pixels


def _sky_level(weighted: Array, exposure: Array) -> float:
    """The median over blocks, each large enough to have photons where single pixels have none."""
    starts = [np.arange(0, size, _SKY_BLOCK) for size in weighted.shape]
    light, seconds = (
        np.add.reduceat(np.add.reduceat(plane, starts[0], 0), starts[1], 1)
        for plane in (weighted, exposure)
    )
    return float(np.median(ratio(light, seconds)[seconds > 0]))


def find_sources(
    threshold: float, rate: Array, counts: Array, exposure: Array, mask: Array
) -> tuple[Array, Array, Array]:
    """Pixel positions and significances, in an image of the usual pixel size.

    DAOStarFinder proposes candidates. Its threshold takes noise for Gaussian, which a sky of
    under a photon a pixel is not, so each must then pass a test on the counts themselves.
    """
    from photutils.aperture import CircularAnnulus, CircularAperture
    from photutils.detection import DAOStarFinder
    from photutils.utils import NoDetectionsWarning

    exposure, none = np.where(mask, 0, exposure), np.empty(0)
    if not (counts * exposure).any():
        return none, none, none
    sky = _sky_level(rate * exposure, exposure)
    signal = (rate - sky) * exposure / np.sqrt(sky * exposure + 0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoDetectionsWarning)
        candidates = DAOStarFinder(0.7 * threshold, PSF_FWHM / IMAGE_PIXEL)(signal, mask=mask)
    if candidates is None:
        return none, none, none
    x, y = (np.asarray(candidates[name]) for name in candidates.colnames[1:3])
    places = np.column_stack([x, y])
    regions = (
        CircularAperture(places, _CORE / IMAGE_PIXEL),
        CircularAnnulus(places, *np.divide(_SURROUND, IMAGE_PIXEL)),
    )
    (on, on_time), (off, off_time) = (
        [region.do_photometry(plane, method="center", mask=mask)[0] for plane in (counts, exposure)]
        for region in regions
    )
    significance = _significance(on, off, ratio(on_time, off_time))
    real = significance >= threshold
    return x[real], y[real], significance[real]


def _significance(on: Array, off: Array, scale: Array) -> Array:
    """Of counts in a region against those around it (Li & Ma 1983, equation 17)."""
    from scipy.special import xlogy

    share = ratio(1 + scale, on + off)
    likelihood = xlogy(on, ratio(share * on, scale)) + xlogy(off, share * off)
    return np.asarray(np.sign(on - scale * off) * np.sqrt(2 * np.maximum(likelihood, 0)))


def merge_detections(found: Array) -> Targets:
    """A target for each star, at its most significant detection, and named by its position."""
    import astropy.units as u
    from astropy.coordinates import Angle
    from scipy.spatial import KDTree

    found = found[np.argsort(-found[:, 2], kind="stable")]
    pairs = KDTree(sphere.unit_vectors(found[:, 0], found[:, 1])).query_pairs(
        SAME_SOURCE / sphere.ARCSEC_PER_RADIAN, output_type="ndarray"
    )
    ra, dec, _ = np.delete(found, pairs.max(axis=1), axis=0).T
    hours = Angle(ra, u.deg).to_string(u.hour, sep="", precision=1, pad=True)
    degrees = Angle(dec, u.deg).to_string(sep="", precision=0, pad=True, alwayssign=True)
    return Targets.from_degrees(ra, dec, [f"J{h}{d}" for h, d in zip(hours, degrees, strict=True)])
