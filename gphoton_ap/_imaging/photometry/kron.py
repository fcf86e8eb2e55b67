"""Choosing an elliptical aperture from the image, after Kron (1980, ApJS 43, 305)."""

from typing import NamedTuple

import numpy as np

from ..._geometry.ellipses import Ellipse
from ..._photometry.neighbours import SAME_SOURCE
from ..._support.arrays import Array, ratio
from . import sky
from .cutouts import Cutout
from .masks import Masking

SMALL_CIRCLE = Ellipse(6.0, 6.0)  # the catalogue's APER4, about the best for a faint source
KRON_FACTOR = 2.5  # as in SExtractor (Bertin & Arnouts 1996), and so the mission's catalogue
ROOM = 0.55  # of a cutout's radius, that an aperture may take and leave room for the sky
_WITHIN = 6.0  # isophotal semi-axes, inside which the Kron radius is measured; SExtractor's too
_ISOPHOTE_SIGMAS = 1.5
_FILTERS = (sky.SMOOTHING, 2.5 * sky.SMOOTHING)  # arcsec; the second finds diffuse galaxies


class Choice(NamedTuple):
    ellipse: Ellipse
    neighbours: Array  # the pixels of separate sources, to be masked
    blended: float  # the fraction of the flux in the ellipse that has no mirror image


def _mirrored(plane: Array) -> Array:
    return plane[::-1, ::-1]


def choose_ellipse(cutout: Cutout, masking: Masking) -> Choice | None:
    """None if nothing is detected at the centre.

    The form is that of the part of the image that is symmetric about the target, as in the SDSS
    deblender (Lupton et al. 2001), so that a neighbour which touches it has little effect.
    """
    east, north = cutout.offsets
    apart = np.hypot(east, north)
    _, annulus, _ = sky.default_annulus(cutout, SMALL_CIRCLE.scaled(cutout.centre.reach * 0.35))
    annulus = annulus if cutout.seconds[annulus].any() else apart > SMALL_CIRCLE.a
    level = sky.measure_sky(cutout, annulus, masking.wings, masking.pixels)
    if level is None:
        return None
    seconds = cutout.seconds * ~masking.pixels
    floor = max(level.mean, 0.5 / level.exposure.sum())
    net = (cutout.total - masking.wings * cutout.seconds - level.counts) * ~masking.pixels
    centre = apart <= max(SAME_SOURCE, cutout.scale)
    for width in _FILTERS:
        smoothed = sky.Smoothed(
            net + floor * seconds, seconds, width / cutout.scale, cutout.photon_weight
        )
        significance = smoothed.significance(floor, level.pixels | level.sources)
        known = np.where(smoothed.depth > 0.2 * smoothed.depth[centre].max(), significance, np.nan)
        symmetric = np.fmin(known, _mirrored(known))
        if np.any(symmetric[centre] > sky.SOURCE_SIGMAS):
            break
    else:
        return None
    segment = sky.connected(symmetric > _ISOPHOTE_SIGMAS, centre)
    bright = np.where(np.isnan(known), np.nan, ratio(smoothed.counts, smoothed.depth) - floor)
    form = _moments(east[segment], north[segment], np.fmin(bright, _mirrored(bright))[segment])
    own = sky.connected(significance > _ISOPHOTE_SIGMAS, segment)
    neighbours = sky.find_sources(significance, cutout.scale, ~own) & ~own
    lopsided = sky.find_sources(np.nan_to_num(known - _mirrored(known)), cutout.scale)
    lopsided &= bright > 2 * _mirrored(bright)
    rate = np.where(
        neighbours | (seconds < 0.2 * seconds[segment].mean()), np.nan, ratio(net, seconds)
    )
    clean = np.where(lopsided, np.nan, rate)
    clean = np.nan_to_num(np.where(np.isnan(clean), _mirrored(clean), clean))
    radius = form.radius(east, north)
    inside = radius <= _WITHIN * form.a
    first_moment = ratio(radius[inside] @ clean[inside], clean[inside].sum())
    # Noise can put a faint source's first moment anywhere.
    a = np.clip(KRON_FACTOR * np.nan_to_num(first_moment), KRON_FACTOR * form.a, _WITHIN * form.a)
    ellipse = form.scaled(float(a))
    ellipse = ellipse._replace(a=max(ellipse.a, SMALL_CIRCLE.a), b=max(ellipse.b, SMALL_CIRCLE.b))
    inside = ellipse.contains(east, north)
    extra = np.nansum((rate - clean)[inside & lopsided])
    return Choice(ellipse, neighbours, float(extra / max(extra + clean[inside].sum(), 1e-9)))


def _moments(east: Array, north: Array, brightness: Array) -> Ellipse:
    """The ellipse whose semi-axes are the root-mean-square sizes about the target."""
    points = np.array([east, north])
    least = np.eye(2)  # arcsec2; it keeps a segment of one row from having no width
    squares, axes = np.linalg.eigh((points * brightness) @ points.T / brightness.sum() + least)
    b, a = np.sqrt(squares).tolist()
    return Ellipse(a, b, float(np.degrees(np.arctan2(*axes[:, 1])) % 180))
