"""Images of exponential discs and stars, with Poisson noise, whose true fluxes are known."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from gphoton_ap import SkyImage

CENTRE = SkyCoord(150.0, 2.0, unit="deg")
PIXEL = 1.5  # arcsec
# The mission's NUV aperture corrections, as radii in arcsec and the flux within each.
PSF_RADII = np.array([0, 1.5, 2.3, 3.8, 6.0, 9.0, 12.8, 17.3, 30.0, 60.0])
PSF_FLUX = np.r_[0, 10 ** (-0.4 * np.array([2.09, 1.33, 0.59, 0.23, 0.13, 0.09, 0.07, 0.04, 0]))]


def at(east, north):
    return CENTRE.spherical_offsets_by(east * u.arcsec, north * u.arcsec)


def offsets(side):
    line = (np.arange(side) - (side - 1) / 2) * PIXEL
    return np.meshgrid(-line, line)


def disc(rate, half_light, ratio=1.0, theta=0.0, side=241):
    east, north = offsets(side)
    sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
    radius = np.hypot(east * sin + north * cos, (east * cos - north * sin) / ratio)
    model = np.exp(-1.678 * radius / half_light)
    return rate * model / model.sum()


def disc_inside(rate, half_light, a):
    x = 1.678 * a / half_light
    return rate * (1 - (1 + x) * np.exp(-x))


def star(rate, east=0.0, north=0.0, side=241):
    rng, count = np.random.default_rng(0), 400_000
    radius = np.sqrt(np.interp(rng.random(count), PSF_FLUX, PSF_RADII**2))
    angle, edges = rng.uniform(0, 2 * np.pi, count), (np.arange(side + 1) - side / 2) * PIXEL
    y, x = north + radius * np.sin(angle), -east + radius * np.cos(angle)
    return rate * np.histogram2d(y, x, [edges, edges])[0] / count


def wcs_for(side):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [CENTRE.ra.deg, CENTRE.dec.deg]
    wcs.wcs.crpix, wcs.wcs.cdelt = [(side + 1) / 2] * 2, [-PIXEL / 3600, PIXEL / 3600]
    return wcs


def observe(model, seconds=2000.0, sky=1e-3, band="NUV", seed=1):
    """``seconds`` may be a plane; ``sky`` is in count/s per square arcsecond."""
    seconds = np.broadcast_to(seconds, model.shape).astype(float)
    counts = np.random.default_rng(seed).poisson((model + sky * PIXEL**2) * seconds)
    return SkyImage(
        counts / np.maximum(seconds, 1e-9),
        unit="ct / s",
        wcs=wcs_for(len(model)),
        counts=counts,
        exposure=seconds,
        mask=seconds == 0,
        meta={"band": band},
    )
