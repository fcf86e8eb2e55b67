"""Making images and cubes from a photon list."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
from astropy.io import registry
from astropy.wcs import WCS

from ..._binning.bins import BinRule
from ..._geometry import intervals
from ..._geometry.shapes import Shape
from ..._imaging import stacking
from ..._imaging.exposure_map import ExposureMapper, time_on_grid
from ..._imaging.sky_grid import Grid, choose_grid
from ..._inputs.types import Angles, Duration, Position, TimeBins
from ..._instrument.calibration import Recipe
from ..._instrument.events import Events
from ..._instrument.observation import Observation
from ..._support.arrays import Array
from ..._support.errors import NoCoverageWarning, warn
from ..._support.files import PathLike, check_writable
from ..images.sky_cube import SkyCube, frame_table, time_meta
from ..images.sky_image import SkyImage
from .base import PhotonBase


class PhotonImaging(PhotonBase):
    """`PhotonList.to_image` and `PhotonList.to_cube`."""

    def to_image(
        self,
        center: Position | None = None,
        size: Angles | None = None,
        pixel_scale: u.Quantity | None = None,
        *,
        wcs: WCS | None = None,
        shape: tuple[int, int] | None = None,
    ) -> SkyImage:
        """Make one image of all the visits, with the exposure of each pixel.

        Photons that have had no calibration get the usual chain first.

        Parameters
        ----------
        center : `~astropy.coordinates.SkyCoord` or str, optional
            By default, the middle of the sky that the list holds.
        size : `~astropy.units.Quantity`, optional
            The side of a square, or (width, height), as angles on the sky; rounded up to whole
            pixels. By default, enough for all of the list's sky. At most 100 million pixels.
        pixel_scale : `~astropy.units.Quantity`, optional
            The side of a pixel; by default 1.5 arcsec.
        wcs : `~astropy.wcs.WCS`, optional
            A TAN grid to use exactly, in place of the three above.
        shape : (int, int), optional
            That grid's rows and columns, if ``wcs`` does not hold them.

        Returns
        -------
        SkyImage

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> example_field().to_image(size=1 * u.arcmin).shape
        (40, 40)
        """
        grid = choose_grid(self._observation, center, size, pixel_scale, wcs, shape)
        recipe = self._measuring()
        observation = recipe.observation
        times = time_on_grid(observation, grid)
        mapper = ExposureMapper(observation, recipe.calibration.usable(observation), grid, times)
        planes = stacking.make_image(self._events_near(recipe, grid), mapper, grid, times)
        if not planes["counts"].any():
            warn(f"the image is empty: {_why_empty(observation, grid, times)}", NoCoverageWarning)
        start, stop = times.T
        seconds = observation.exposure.effective(start, stop)
        meta = self._picture_meta(recipe, "to_image") | time_meta(start, stop, seconds)
        return SkyImage._from_planes(planes, wcs=grid.wcs, meta=meta)

    def to_cube(
        self,
        center: Position | None = None,
        size: Angles | None = None,
        pixel_scale: u.Quantity | None = None,
        *,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        wcs: WCS | None = None,
        shape: tuple[int, int] | None = None,
        path: PathLike | None = None,
        overwrite: bool = False,
    ) -> SkyCube:
        """Make an image for each bin of time. Frames without photons are kept.

        Parameters
        ----------
        center, size, pixel_scale, wcs, shape : optional
            As for `to_image`.
        time_bin_size, time_bins : optional
            As for `to_lightcurve`; by default, a frame for each visit. At most 100,000 frames.
        path : path-like, optional
            A FITS file to write the frames to as they are made, from which the cube is then
            read. A cube of over 100 million pixels in all needs one.
        overwrite : bool, optional
            Whether to replace an existing file.

        Returns
        -------
        SkyCube

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> example_field().to_cube(size=1 * u.arcmin, time_bin_size=100 * u.s).shape
        (15, 40, 40)
        """
        self._refuse_folded("make a cube from")
        rule = BinRule.parse(time_bin_size, self._on_clock(time_bins))
        grid = choose_grid(self._observation, center, size, pixel_scale, wcs, shape)
        if path is not None:
            check_writable(path, overwrite)
        recipe = self._measuring()
        observation = recipe.observation
        times = time_on_grid(observation, grid)
        timeline = stacking.lay_out_frames(rule, observation, grid, times, in_memory=path is None)
        mapper = ExposureMapper(observation, recipe.calibration.usable(observation), grid, times)
        maker = stacking.FrameMaker(self._events_near(recipe, grid), mapper, grid, times, timeline)
        frames = frame_table(maker.table(), self._barycentre)
        if not frames["counts"].any():
            reason = _why_empty(observation, grid, times)
            if len(times) and rule.given is not None and not timeline.exposure.any():
                reason = "none of time_bins overlaps the exposure"
            warn(f"the cube is empty: {reason}", NoCoverageWarning)
        meta = self._picture_meta(recipe, "to_cube") | time_meta(
            timeline.start, timeline.stop, timeline.exposure
        )
        if path is None:
            return SkyCube._from_planes(maker.stacked(), wcs=grid.wcs, meta=meta, frames=frames)
        write = registry.get_writer("auto", stacking.StreamedCube)
        write(stacking.StreamedCube(maker, grid.wcs, frames, meta), path, overwrite=overwrite)
        return SkyCube.read(path)

    def _picture_meta(self, recipe: Recipe, step: str) -> dict[str, Any]:
        """With the target, where it was at the time, for a plot to draw radii about."""
        meta, span = self._product_meta(recipe, step), recipe.observation.span
        if self._target is None or not len(span):
            return meta
        ra, dec = map(float, self._target.centre_at(span.mean()))
        return meta | {"target": Shape.ring(ra, dec, 0)}

    def _events_near(self, recipe: Recipe, grid: Grid) -> Iterator[Events]:
        """Picking out a cone first pays only if it leaves out most of the list."""
        observation = recipe.observation
        reach = max((patch.shape.reach for patch in observation.footprint), default=0.0)
        small = grid.cone.reach < min(reach, observation.field_radius) / 2
        return self._events(recipe, grid.cone if small else None)


def _why_empty(observation: Observation, grid: Grid, times: Array) -> str:
    if not len(observation.good_time):
        return "the photon list has no exposure"
    if not len(intervals.intersect(times, observation.good_time)):
        return (
            f"the sky at {grid.cone.ra:.5f} {grid.cone.dec:+.5f} was never inside the "
            f"{observation.field_diameter:g} deg effective field"
        )
    held = " or ".join(patch.shape.describe() for patch in observation.footprint)
    return f"none of the list's photons ({held}) falls in it"
