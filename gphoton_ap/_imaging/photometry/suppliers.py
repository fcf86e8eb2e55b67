"""The cutouts of a photon list, and of an image."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._geometry import intervals
from ..._geometry.shapes import Shape
from ..._instrument import clock
from ..._instrument.calibration import Recipe
from ..._instrument.constants import BANDS, MISSION_SPAN, Band
from ..._photometry.photon_data import PhotonData
from ..._support.arrays import Array, Columns
from . import cutouts
from .cutouts import Cutout
from .run import Found
from .target import NO_COVERAGE, Row

BATCH_BYTES = 400_000_000  # of cutouts that are gathered together


def batches(circles: Sequence[Shape], sizes: Array) -> list[Array]:
    """Neighbours together, in lots whose ``sizes`` in bytes fit in memory."""
    ra, dec = np.transpose([(circle.ra, circle.dec) for circle in circles])
    order = np.lexsort([ra, dec // 2])
    lot = (np.cumsum(sizes[order]) - sizes[order]) // BATCH_BYTES
    return [np.sort(rows) for rows in np.split(order, np.flatnonzero(np.diff(lot)) + 1)]


def from_photons(
    photons: PhotonData, recipe: Recipe, positions: Sequence[int], circles: Sequence[Shape]
) -> Iterator[tuple[int, Found]]:
    observation = recipe.observation
    band, seconds = observation.band, intervals.length(observation.good_time)
    visits = len(intervals.visits(observation.good_time, observation.max_gap))
    sizes = np.array([cutouts.cutout_bytes(each.reach, band, seconds, visits) for each in circles])
    for rows in batches(circles, sizes):
        runs = ((run.t, run.ra, run.dec, run.weight) for run in photons.events(recipe))
        gathered = cutouts.gather(runs, recipe, [circles[k] for k in rows])
        for k, own in zip(rows, gathered, strict=True):
            absent = Row(NO_COVERAGE, notes=["the photon list has no exposure there"])
            found = Cutout.from_visits(band, circles[k], own) if own else absent
            yield positions[k], {band.name: found}


@dataclass(frozen=True, eq=False)
class ImageData:
    """An image as plain arrays, with all that photometry needs of it."""

    planes: Columns
    wcs: Any
    band: Band
    time: float
    rate_per_unit: float

    @classmethod
    def of(cls, planes: Columns, unit: u.UnitBase, wcs: Any, meta: Mapping[str, Any]) -> Self:
        if wcs is None or not wcs.has_celestial or planes["data"].ndim != 2:
            raise ValueError("photometry needs an image of two axes, with a WCS of the sky")
        if meta.get("band") not in BANDS:
            raise ValueError("this image does not say its band; set meta['band'] to 'FUV' or 'NUV'")
        band = BANDS[meta["band"]]
        if unit.is_equivalent(u.mJy):
            scale = unit.to(u.mJy) / band.mjy_per_rate
        elif unit.is_equivalent(u.ct / u.s):
            scale = unit.to(u.ct / u.s)
        else:
            raise ValueError(f"photometry needs an image in count/s or janskys, not in {unit}")
        if "exposure" not in planes:  # as after arithmetic
            if not meta.get("exposure_time"):
                raise ValueError(
                    "this image has no exposure; set meta['exposure_time'] to its effective seconds"
                )
            seconds = np.broadcast_to(meta["exposure_time"], planes["data"].shape)
            planes = planes | {"exposure": seconds}
        dates = [clock.to_seconds(Time(meta[key])) for key in ("start", "stop") if key in meta]
        return cls(planes, wcs.celestial, band, float(np.mean(dates or MISSION_SPAN)), scale)

    def cutouts(self, circles: Sequence[Shape]) -> Iterator[Cutout | None]:
        return cutouts.from_image(
            self.planes, self.rate_per_unit, self.wcs, self.band, circles, self.time
        )


def from_images(
    images: Sequence[ImageData], positions: Sequence[int], circles: Sequence[Shape]
) -> Iterator[tuple[int, Found]]:
    """There is an image for each band."""
    for k, *found in zip(positions, *(image.cutouts(circles) for image in images), strict=True):
        yield (
            k,
            {
                image.band.name: cutout or Row(NO_COVERAGE, notes=["it is off the image"])
                for image, cutout in zip(images, found, strict=True)
            },
        )
