"""Finding point sources in an image, and matching them between images."""

import numpy as np

from .._geometry import sphere
from .._inputs.targets import Targets
from .._instrument.constants import GHOST_FRACTION, GHOST_OFFSETS, IMAGE_PIXEL, NUV, PSF_REACH
from .._photometry.neighbours import SAME_SOURCE
from .._support.arrays import Array, ratio

_SKY_BLOCK = 32  # pixels
_SIGMA = NUV.profile[0][0] / IMAGE_PIXEL  # of the filter, in pixels; FUV's is little narrower
_TURNS = np.linspace(0, np.pi, 24, endpoint=False)
_ALONG = np.array([12.0, 18.0, 24.0, 30.0]) / IMAGE_PIXEL  # where a line is looked for, each way
_LINE_SIGMAS = 2.0
# The fraction of a star's flux that a lump may have, out to each distance in arcsec: its wings, the
# images that a jump of the pointing leaves, and its ghosts.
_LUMPS = ((20.0, 0.06), (PSF_REACH, 0.001))
_GHOST_REACH = 6.0  # arcsec either side of eta's direction


def _sky(weighted: Array, exposure: Array) -> Array:
    """Medians over blocks, each large enough to have photons where single pixels have none."""
    from scipy.ndimage import median_filter

    starts = [np.arange(0, size, _SKY_BLOCK) for size in weighted.shape]
    flux, seconds = (
        np.add.reduceat(np.add.reduceat(plane, starts[0], 0), starts[1], 1)
        for plane in (weighted, exposure)
    )
    level = ratio(flux, seconds)
    usual = max(float(np.nanmedian(level)), 0.5 / seconds.max())
    level = np.maximum(median_filter(np.nan_to_num(level, nan=usual), 5), usual / 2)
    rows, columns = (np.arange(size) // _SKY_BLOCK for size in weighted.shape)
    return np.asarray(level.astype(np.float32)[rows][:, columns])


def find_sources(
    threshold: float,
    rate: Array,
    counts: Array,
    exposure: Array,
    mask: Array,
    ghost_axis: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Pixel positions and significances, in an image of the usual pixel size.

    Peaks of a filter matched to the profile are the candidates. Each must stand out, in Poisson's
    statistics, from the sky about it and from any line that it lies on, such as a satellite's
    trail. ``ghost_axis`` is the direction (x, y) in which stars have ghosts, if they do.
    """
    from scipy.ndimage import gaussian_filter, maximum_filter

    exposure, none = np.where(mask, 0, exposure).astype(np.float32), np.empty(0)
    if not (counts * exposure).any():
        return none, none, none
    weighted = np.where(exposure > 0, rate * exposure, 0).astype(np.float32)
    flux, seconds = (gaussian_filter(v, _SIGMA, mode="constant") for v in (weighted, exposure))
    level, sky = flux / np.maximum(seconds, 1e-3 * seconds.max()), _sky(weighted, exposure)
    # The filter's sum is like a count in this much exposure, to its variance and nearly its skew.
    depth = seconds * (4 * np.pi * _SIGMA**2 * float(counts[exposure > 0].sum() / weighted.sum()))
    possible = (level - sky) * np.sqrt(depth / sky) > threshold
    y, x = np.nonzero(possible & (level == maximum_filter(level, 3)) & (exposure > 0))
    peak, sky, depth = (plane[y, x].astype(float) for plane in (level, sky, depth))
    base = _surroundings(level, x, y, sky, np.sqrt(sky / depth))
    significance = poisson_significance(peak * depth, base * depth)
    real = significance >= threshold
    positions = np.column_stack([x + _vertex(level, y, x, 1), y + _vertex(level, y, x, 0)])[real]
    alone = ~_are_lumps(positions * IMAGE_PIXEL, (peak - base)[real], ghost_axis)
    return positions[alone, 0], positions[alone, 1], significance[real][alone]


def _surroundings(level: Array, x: Array, y: Array, sky: Array, noise: Array) -> Array:
    """The level that each peak stands on: the sky's, a wing's or a line's, whichever is highest."""
    from scipy.ndimage import map_coordinates

    steps = np.multiply.outer([np.sin(_TURNS), np.cos(_TURNS)], np.r_[-_ALONG, _ALONG])
    around = map_coordinates(level, np.array([y, x])[..., None, None] + steps[:, None], order=1)
    # Medians, so that a neighbour or two on the way do not count.
    ring = np.median(around[:, :, [0, len(_ALONG)]].reshape(len(x), 2 * len(_TURNS)), axis=1)
    line = np.median(around, axis=2).max(axis=1, initial=0)
    base = np.where(ring > sky + noise, ring, sky)
    return np.asarray(np.where(line > base + _LINE_SIGMAS * noise, line, base))


def poisson_significance(counts: Array, expected: Array) -> Array:
    """Of a Poisson count over what is expected, by the ratio of likelihoods."""
    deviance = 2 * (counts * np.log(counts / expected) - counts + expected)
    return np.asarray(np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0)))


def _vertex(level: Array, y: Array, x: Array, axis: int) -> Array:
    """How far along an axis the top of a parabola through each peak lies."""
    last = level.shape[axis] - 1
    before, top, after = (
        level[y, np.clip(x + k, 0, last)] if axis else level[np.clip(y + k, 0, last), x]
        for k in (-1, 0, 1)
    )
    return np.nan_to_num(ratio((after - before) / 2, 2 * top - before - after))


def _are_lumps(positions: Array, height: Array, ghost_axis: Array | None) -> Array:
    """Whether each peak is faint enough to be a part of a brighter one's light."""
    from scipy.spatial import KDTree

    pairs = KDTree(positions).query_pairs(PSF_REACH, output_type="ndarray")
    faint, bright = np.take_along_axis(pairs, np.argsort(height[pairs], axis=1), 1).T
    step, fraction = positions[faint] - positions[bright], height[faint] / height[bright]
    apart = np.hypot(*step.T)
    lump = np.any([(apart < reach) & (fraction < most) for reach, most in _LUMPS], axis=0)
    if ghost_axis is not None:
        across = np.abs(step[:, 0] * ghost_axis[1] - step[:, 1] * ghost_axis[0])
        in_range = (apart > GHOST_OFFSETS[0]) & (apart < GHOST_OFFSETS[1])
        lump |= in_range & (across < _GHOST_REACH) & (fraction < 1.5 * GHOST_FRACTION)
    return np.isin(np.arange(len(positions)), faint[lump])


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
