"""Subtracting each visit's own sky from a coadded image."""

from collections.abc import Iterable

import numpy as np

from .._instrument.events import Events
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns, ratio
from .exposure_map import ExposureMapper
from .photometry import sky
from .photometry.cutouts import pointings
from .sky_grid import Grid

_PASSES = 3  # of finding the sources, each against a better sky
_GALAXY_SMOOTHING = 4 * sky.SMOOTHING  # arcsec; this filter finds their faint outskirts


def subtract(
    planes: Columns,
    runs: Iterable[Events],
    mapper: ExposureMapper,
    grid: Grid,
    observation: Observation,
) -> None:
    """Change ``planes["data"]``. A visit's sky is the mean of its pixels that hold no source."""
    spans = np.array([times[[0, -1], [0, 1]] for times, _ in pointings(observation)])
    parts = []
    for run in runs:
        pixel, visit = grid.pixels(run.ra, run.dec), np.searchsorted(spans.ravel(), run.t, "right")
        kept = (pixel >= 0) & (visit % 2 == 1)
        parts.append((pixel[kept], (visit[kept] // 2).astype(np.int32), run.weight[kept]))
    pixel, visit, weight = map(np.concatenate, zip(*parts, strict=True))
    seconds = planes["exposure"]
    counts, clear = planes["data"] * seconds, seconds > 0
    photon_weight = weight @ weight / weight.sum()
    for remaining in range(_PASSES, -1, -1):
        sums = np.bincount(visit, weight * clear.take(pixel), len(spans))
        expected = np.zeros(grid.shape)
        for total, span in zip(sums, spans, strict=True):
            exposure = mapper.between(*span)
            # A visit that saw nothing but sources takes the others' mean.
            behind = exposure[clear].sum()
            expected += exposure * (total / behind if behind else sums.sum() / seconds[clear].sum())
        if not remaining:
            break
        left = (seconds > 0) & ~_sources(counts, expected, photon_weight, grid.scale)
        if left.sum() < sky.LEAST_LEFT * np.count_nonzero(seconds):
            break
        clear = left
    planes["data"] = np.nan_to_num(ratio(counts - expected, seconds))


def _sources(counts: Array, expected: Array, photon_weight: float, scale: float) -> Array:
    found = [
        sky.find_sources(
            sky.Smoothed(counts, expected, width / scale, photon_weight).significance(
                1.0, expected > 0
            ),
            scale,
        )
        for width in (sky.SMOOTHING, _GALAXY_SMOOTHING)
    ]
    return np.asarray(np.any(found, axis=0))
