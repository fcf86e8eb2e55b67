"""The planes of an image or a cube of a photon list, and the table of a cube's frames."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._binning.bins import BinRule
from .._geometry import intervals
from .._geometry.shapes import Shape
from .._instrument import barycentre, clock
from .._instrument.calibration import Recipe
from .._instrument.events import Events
from .._instrument.observation import Observation
from .._photometry.photon_data import PhotonData
from .._support.arrays import Array, Columns
from .._support.errors import NoCoverageWarning, warn
from .._support.results import ResultTable
from .._support.steps import meta_after
from . import stacking, visit_sky
from .exposure_map import ExposureMapper, time_on_grid
from .sky_grid import Grid


def frame_time(seconds: Array, scale: str = "utc") -> Any:
    """Times for seconds since the GALEX epoch, masked where those are NaN."""
    unknown = np.isnan(seconds)
    seconds = np.where(unknown, 0.0, seconds)
    time = clock.to_time(seconds) if scale == "utc" else clock.from_scale_seconds(seconds, scale)
    if unknown.any():
        time[unknown] = np.ma.masked
    return time


def frame_seconds(time: Any) -> Array:
    """The inverse of `frame_time`."""
    to_seconds = clock.to_seconds if time.scale == "utc" else clock.to_scale_seconds
    return np.where(time.mask, np.nan, to_seconds(time.unmasked))


def frame_table(columns: Columns, target: Shape | None = None) -> QTable:
    """The table of frames, from plain columns; with barycentric times too, given a target."""
    names = ("start", "stop", "time_mean")
    times = {name: frame_time(columns[name]) for name in names}
    for name in () if target is None else names:
        times[f"barycentric_{name}"] = frame_time(
            barycentre.to_uniform(columns[name], target), "tdb"
        )
    return ResultTable(columns | times | {"exposure": columns["exposure"] * u.s})


def time_meta(start: Array, stop: Array, exposure: Array) -> dict[str, Any]:
    """What ``meta`` says of some spans of time taken together, as far as they are known."""
    known: dict[str, Any] = {}
    if len(start) and np.isfinite(start + stop).all():
        known |= {"start": clock.to_iso(start.min()), "stop": clock.to_iso(stop.max())}
    if np.isfinite(exposure).all():
        known["exposure_time"] = float(exposure.sum())
    return known


def image_planes(
    photons: PhotonData, grid: Grid, subtract_sky: bool = False
) -> tuple[Columns, dict[str, Any]]:
    """The planes of one image of all the visits, and its ``meta``."""
    recipe = photons.measuring()
    observation = recipe.observation
    times = time_on_grid(observation, grid)
    mapper = ExposureMapper(observation, recipe.calibration.usable(observation), grid, times)
    planes = stacking.make_image(_events_near(photons, recipe, grid), mapper, grid, times)
    if not planes["counts"].any():
        warn(f"the image is empty: {_why_empty(observation, grid, times)}", NoCoverageWarning)
    start, stop = times.T
    seconds = observation.exposure.effective(start, stop)
    meta = _picture_meta(photons, recipe, "to_image") | time_meta(start, stop, seconds)
    if subtract_sky and planes["counts"].any():
        visit_sky.subtract(planes, _events_near(photons, recipe, grid), mapper, grid, observation)
        meta = meta_after(meta, ["subtract_sky"])
    return planes, meta


def cube_frames(
    photons: PhotonData, grid: Grid, rule: BinRule, in_memory: bool
) -> stacking.StreamedCube:
    """A cube whose frames are made as they are asked for."""
    recipe = photons.measuring()
    observation = recipe.observation
    times = time_on_grid(observation, grid)
    timeline = stacking.lay_out_frames(rule, observation, grid, times, in_memory=in_memory)
    mapper = ExposureMapper(observation, recipe.calibration.usable(observation), grid, times)
    maker = stacking.FrameMaker(_events_near(photons, recipe, grid), mapper, grid, times, timeline)
    frames = frame_table(maker.table(), photons.axis.barycentre)
    if not frames["counts"].any():
        reason = _why_empty(observation, grid, times)
        if len(times) and rule.given is not None and not timeline.exposure.any():
            reason = "none of time_bins overlaps the exposure"
        warn(f"the cube is empty: {reason}", NoCoverageWarning)
    meta = _picture_meta(photons, recipe, "to_cube")
    meta |= time_meta(timeline.start, timeline.stop, timeline.exposure)
    return stacking.StreamedCube(maker, grid.wcs, frames, meta)


def _picture_meta(photons: PhotonData, recipe: Recipe, step: str) -> dict[str, Any]:
    """With the target, where it was at the time, for a plot to draw radii about."""
    meta, span = photons.product_meta(recipe, step), recipe.observation.span
    if photons.target is None or not len(span):
        return meta
    ra, dec = map(float, photons.target.centre_at(span.mean()))
    return meta | {"target": Shape.ring(ra, dec, 0)}


def _events_near(photons: PhotonData, recipe: Recipe, grid: Grid) -> Iterator[Events]:
    """Picking out a cone first pays only if it leaves out most of the list."""
    observation = recipe.observation
    reach = max((patch.shape.reach for patch in observation.footprint), default=0.0)
    small = grid.cone.reach < min(reach, observation.field_radius) / 2
    return photons.events(recipe, grid.cone if small else None)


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
