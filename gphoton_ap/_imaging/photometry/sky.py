"""The sky about a target: the mean of an annulus, with its sources masked, in each visit.

A median or a clipped mean would be biased, often to zero, where most pixels have no photon.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._geometry.ellipses import Ellipse
from ..._support.arrays import Array, ratio
from ..detection import poisson_significance
from .cutouts import Cutout

SMOOTHING = 2.5  # arcsec; the sigma of the filter that finds sources, about the PSF's core
SOURCE_SIGMAS, _OUTSKIRT_SIGMAS = 4.0, 2.0
_CONFUSED = 1.5  # times the scatter from counting; a small annulus can show nearly that by chance
_MARGIN = 4.5  # arcsec about a source's outskirts
_PASSES, _SETTLED = 4, 0.05  # of finding sources; the change in the sky at which they stop
LEAST_LEFT = 0.1  # of an annulus, once its sources are masked
# The default annulus. Its gap from the aperture lets a galaxy's outskirts and the PSF's wings fade.
_GAP, _LEAST_WIDTH, _PER_RADIUS = 15.0, 25.0, 0.5  # arcsec; arcsec; more of each, in semi-axes
_SQUEEZES = (1.0, 0.6, 0.3, 0.1)  # of the gap, where the data end too soon
_ENOUGH = 0.25  # of the annulus's area
_BLOCK = (9.0, 45.0)  # arcsec; the range of sides of the blocks whose scatter is measured
_FEWEST_BLOCKS, _CLEAR_SCATTER = 8, 3.0  # blocks; sigmas by which they must scatter too much


class Annulus(NamedTuple):
    inner: Ellipse
    outer: Ellipse

    @classmethod
    def beyond(cls, aperture: Ellipse, squeeze: float = 1.0) -> "Annulus":
        inner = aperture.grown((_GAP + _PER_RADIUS * aperture.a) * squeeze)
        return cls(inner, inner.grown(max(_LEAST_WIDTH, _PER_RADIUS * aperture.a)))

    def contains(self, east: Array, north: Array) -> Array:
        return np.asarray(self.outer.contains(east, north) & ~self.inner.contains(east, north))


def default_annulus(cutout: Cutout, aperture: Ellipse) -> tuple[Annulus, Array, bool]:
    """The annulus and its pixels; and whether the data end so soon that it may hold the target."""
    for squeeze in _SQUEEZES:
        annulus = Annulus.beyond(aperture, squeeze)
        pixels = annulus.contains(*cutout.offsets)
        exposed = np.count_nonzero(cutout.seconds[pixels]) * cutout.pixel_area
        if exposed >= _ENOUGH * (annulus.outer.area - annulus.inner.area):
            break
    return annulus, pixels, squeeze < _SQUEEZES[1]


class Smoothed:
    """Weighted counts and exposure, smoothed so that the sources in them can be found."""

    def __init__(self, counts: Array, seconds: Array, width: float, photon_weight: float) -> None:
        """``width`` is the sigma of a Gaussian, in pixels."""
        from scipy.ndimage import gaussian_filter

        width = max(width, 0.5)
        both = gaussian_filter(
            np.array([counts, seconds]), (0, width, width), mode="constant", truncate=3
        )
        # The filter's sum is like a count in this much exposure, to its variance.
        self.counts, self.depth = both * (4 * np.pi * width**2 / photon_weight)

    def significance(self, sky: float, where: Array) -> Array:
        """Of each pixel's excess over a sky of so many count/s a pixel.

        A deep image is limited by the confusion of faint sources, and not by counting. The scatter
        of the blank pixels ``where`` is then the unit; its lower half is free of bright sources.
        """
        excess = poisson_significance(np.maximum(self.counts, 1e-9), sky * self.depth + 1e-9)
        low, middle = np.quantile(excess[where], [0.16, 0.5])
        if middle - low < _CONFUSED:
            return excess
        return np.asarray((excess - middle) / (middle - low))


def connected(pixels: Array, seeds: Array) -> Array:
    """Those groups of touching ``pixels`` that hold a seed."""
    from scipy.ndimage import label

    labels, count = label(pixels)
    seeded = np.bincount(labels[seeds & pixels], minlength=count + 1) > 0
    return np.asarray(seeded[labels])


def find_sources(significance: Array, scale: float, seeds: Array | bool = True) -> Array:
    """The pixels of significant sources, with their outskirts and a margin."""
    from scipy.ndimage import binary_dilation

    seeds = (significance > SOURCE_SIGMAS) & seeds
    if not np.any(seeds):
        return np.asarray(seeds)
    sources = connected(significance > _OUTSKIRT_SIGMAS, np.asarray(seeds))
    return np.asarray(binary_dilation(sources, iterations=max(round(_MARGIN / scale), 1)))


@dataclass(frozen=True, eq=False)
class Sky:
    """The sky of each visit, in count/s a pixel."""

    levels: Array
    exposure: Array  # pixel-seconds behind each level
    pixels: Array  # those that were used
    sources: Array  # those of the annulus that were left out for holding a source
    counts: Array  # the weighted counts to expect in each pixel, in all the visits

    @property
    def mean(self) -> float:
        return float(np.average(self.levels, weights=self.exposure))


def measure_sky(cutout: Cutout, annulus: Array, wings: Array, masked: Array) -> Sky | None:
    """None if no pixel of the annulus was exposed."""
    seconds = cutout.seconds * ~masked
    counts = (cutout.total - wings * cutout.seconds) * ~masked
    pixels = annulus = annulus & (seconds > 0)
    if not annulus.any():
        return None
    smoothed = Smoothed(counts, seconds, SMOOTHING / cutout.scale, cutout.photon_weight)
    level = np.inf
    for _ in range(_PASSES):
        before, level = level, max(counts[pixels].sum(), 0.5) / seconds[pixels].sum()
        if level > before * (1 - _SETTLED):
            break
        left = annulus & ~find_sources(smoothed.significance(level, annulus), cutout.scale)
        if left.sum() < LEAST_LEFT * annulus.sum():
            break
        pixels = left
    visits, chosen = len(cutout.exposure), pixels.ravel().astype(np.float32)
    exposure, weighted = (v.reshape(visits, -1) for v in (cutout.exposure, cutout.weighted))
    behind = (exposure @ chosen).astype(float)
    sums = weighted @ chosen - exposure @ (chosen * wings.ravel().astype(np.float32))
    # A visit that missed the annulus takes the others' mean.
    levels = np.where(behind > 0, ratio(sums, behind), sums.sum() / behind.sum())
    expected = (levels.astype(np.float32) @ exposure).reshape(pixels.shape)
    return Sky(levels, behind, pixels, annulus & ~pixels, expected)


def structure(cutout: Cutout, sky: Sky, wings: Array, area: float) -> float:
    """The scatter of the sky beyond counting, in count/s, over an aperture of ``area`` arcsec2.

    It comes of faint sources, cirrus and gradients. It is zero unless the annulus clearly shows it.
    """
    side = np.clip(area**0.5, *_BLOCK)
    rows, columns = np.nonzero(sky.pixels)
    step = max(side / cutout.scale, 1)
    block = (rows // step * sky.pixels.shape[1] + columns // step).astype(np.intp)
    exposure, expected = cutout.seconds[sky.pixels], sky.counts[sky.pixels]
    expected = expected + wings[sky.pixels] * exposure
    planes = (np.ones(len(block)), exposure, expected, cutout.total[sky.pixels] - expected)
    size, exposure, expected, excess = (np.bincount(block, plane) for plane in planes)
    full = (size > step**2 / 2) & (expected > cutout.photon_weight)
    if (count := np.count_nonzero(full)) < _FEWEST_BLOCKS:
        return 0.0
    variance = expected[full] * cutout.photon_weight
    extra = np.sum(excess[full] ** 2 / variance) - (count - 1)
    if extra < _CLEAR_SCATTER * np.sqrt(2 * count):
        return 0.0
    scatter = np.sqrt(extra / np.sum(exposure[full] ** 2 / variance))  # count/s a pixel
    # An aperture of many blocks averages over them.
    return float(scatter * np.sqrt(area * min(area, side**2)) / cutout.pixel_area)
