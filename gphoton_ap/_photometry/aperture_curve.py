"""Measuring one source in a photon list through time: from apertures to a light curve's sums."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._binning.bins import BinRule
from .._geometry import intervals, regions, sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._inputs.types import Position
from .._instrument.calibration import Recipe
from .._instrument.constants import (
    DETECTOR_DIAMETER,
    GHOST_FRACTION,
    GHOST_OFFSETS,
    MAP_PIXEL,
    MISSION_SPAN,
    Band,
)
from .._instrument.events import Events
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns, ratio
from .._support.errors import NoCoverageWarning, warn
from . import aperture_sums, cleaning, extent, mask_tiles, rates, rebinning, track
from .artefacts import ghost_times, ghosts_reach
from .cleaning import GHOSTS_MASKED
from .fitting import misses
from .fitting.cells import Cells
from .fitting.choice import choose_regions
from .fitting.field import BEYOND_EDGE, MOST_NEIGHBOURS, fit_field
from .neighbours import Stars, catalogued, warn_of_neighbours, with_detections
from .photon_data import PhotonData
from .rates import Reduction
from .source_profile import SKY_RADII, SourceProfile

_WIDEST = DETECTOR_DIAMETER / 2 * ARCSEC_PER_DEGREE
_SAME_DIRECTION = 10.0  # arcsec; it shifts a barycentric time as much as the unknown orbit does
CHOICE_RADII = (60.0, 55.0, 50.0, 45.0, 40.0, 35.0, 30.0, 25.0, 20.0, 15.0)  # arcsec
_BRIGHT = 50.0  # count/s; such a star's ghosts are as bright as a star of 21st magnitude
_NOTABLE_GHOST = 0.05  # of the target's rate


def measure_aperture(
    photons: PhotonData, aperture: Any, annulus: Any, rule: BinRule, reach: float = misses.NEAR
) -> tuple[Columns, dict[str, Any]]:
    """A light curve's sums and ``meta``, for the arguments of `PhotonList.to_lightcurve`.

    If an aperture is chosen, a star within ``reach`` arcsec may be the target, moved.
    """
    chosen, missed = {}, ""
    if aperture is None:
        centre = centre_of(photons, None, "an aperture")
        sky = None if annulus is None else apertures.to_shape(annulus, "annulus", centre)
        recipe = photons.measuring()
        source, own_sky, recipe, missed = _chosen_regions(photons, recipe, centre, reach)
        sky = sky or own_sky
        chosen = {"chosen": describe_choice(source, sky)}
        fetched = fetched_time(photons.observation, source, sky)
    else:
        source = apertures.to_shape(aperture, "aperture", photons.target)
        annulus = apertures.ds9_background(aperture) if annulus is None else annulus
        sky = None if annulus is None else apertures.to_shape(annulus, "annulus", source)
        fetched, recipe = fetched_time(photons.observation, source, sky), photons.measuring()
    warn_if_barycentred_elsewhere(photons, source)
    observation = recipe.observation
    profile = SourceProfile(source, _surroundings(observation, source, fetched))
    events = partial(profile.watch, partial(photons.events, recipe))
    measured = aperture_sums.measure(
        events, observation, recipe.calibration, source, sky, rule, fetched
    )
    sums = measured.columns
    sums["flags"] |= _nonlinear(observation.band, source, sums)
    extended = not missed and profile.is_extended(observation.band, sums)
    sums["coverage"] = profile.coverage(recipe, measured.timeline, sums, extended)
    notes: dict[str, Any] = chosen | ({"extended": True} if extended else {})
    reduction = Reduction(
        observation.band_name,
        source,
        sky,
        None if sky is None else "annulus",
        max_gap=observation.max_gap,
    )
    curve = finish_curve(photons, recipe, measured, reduction, rule, "to_lightcurve", **notes)
    if missed:
        warn(missed)
    if chosen and extended:
        warn(extent.ADVICE)
    return curve


def _surroundings(observation: Observation, source: Shape, fetched: Array) -> Shape | None:
    """The circle that shows whether the source is a star, if the list holds one for long enough."""
    for circle in (around(source, radius) for radius in SKY_RADII):
        held = observation.fetched_time([circle])
        if held is not None and not len(intervals.subtract(fetched, held)):
            return circle
    return None


def centre_of(photons: PhotonData, position: Position | None, remedy: str) -> Shape:
    if position is not None:
        return apertures.circle_around(arguments.sky_position(position, "position"), 0.0)
    if photons.target is None:
        raise ValueError(f"these photons have no single target to measure; give {remedy}")
    return photons.target


def _chosen_regions(
    photons: PhotonData, recipe: Recipe, centre: Shape, reach: float
) -> tuple[Shape, Shape, Recipe, str]:
    """With them comes a recipe whose catalogue has the neighbours that the photons show.

    Last comes any reason to think that the aperture misses the star.
    """
    observation, least = recipe.observation, around(centre, CHOICE_RADII[-1])
    if (fetched := observation.fetched_time([least])) is None:
        raise ValueError(
            f"choosing an aperture needs the photons within {least.reach:g} arcsec of the "
            "target; query a larger radius, or give an aperture"
        )
    region = widest_circle(observation, least, CHOICE_RADII)
    timeline = aperture_sums.timeline_for(observation, region, BinRule(), fetched)
    events = photons.events(recipe, region)
    cells = Cells(events, observation, recipe.calibration, region, timeline)
    known = listed_neighbours(observation, region)
    field = fit_field(cells, observation.band, known, True)
    times = timeline.visits if len(timeline) else np.array(MISSION_SPAN)
    found = field.neighbours.take(slice(len(known), None))
    recipe = replace(recipe, observation=with_detections(observation, found))
    aperture, annulus = choose_regions(region, field, times)
    return aperture, annulus, recipe, misses.why_missed(field, region, reach, aperture.reach)


def finish_curve(
    photons: PhotonData,
    recipe: Recipe,
    measured: aperture_sums.Measurement,
    reduction: Reduction,
    rule: BinRule,
    step: str,
    **notes: Any,
) -> tuple[Columns, dict[str, Any]]:
    """Warn of what bears on a measurement, and give its sums and ``meta``."""
    observation, columns, source = recipe.observation, measured.columns, reduction.aperture
    assert source is not None
    if not columns["exposure"].any():
        warn(_why_empty(observation, measured, rule), NoCoverageWarning)
    else:
        whole = rebinning.joined_whole(columns)
        whole |= rates.derive(whole, reduction)
        if reduction.background != "fit":
            warn_of_neighbours(observation, source, reduction.annulus, whole)
        _warn_of_ghosts(photons, source, reduction.annulus, whole)
    where = track.positions(observation, measured.timeline.records, [source])
    unusable = ~recipe.calibration.usable(observation)
    tiles = mask_tiles.pack(unusable, where.col, where.row, source.reach / MAP_PIXEL)
    if photons.axis.fold is not None:
        # An empty bin of phase has no time of its own, so it takes the observation's start.
        columns["time_mean"][columns["counts"] == 0] = measured.timeline.visits[:1, 0].sum()
    return columns, photons.product_meta(
        recipe, step, reduction=reduction, mask_tiles=tiles, **notes
    )


def _warn_of_ghosts(photons: PhotonData, source: Shape, sky: Shape | None, whole: Columns) -> None:
    observation, rate = photons.observation, float(whole["rate"][0])
    if GHOSTS_MASKED in photons.meta.get("steps", ()) or not len(ghost_times(observation)):
        return
    stars = catalogued(observation, source, (sky or source).reach + GHOST_OFFSETS[1])
    ra, dec = source.centre_at(whole["time_mean"][0])
    stars = Stars.concatenate([stars, Stars(ra[None], dec[None], whole["rate"])])
    has_ya = cleaning.has_ya(photons).all()
    for name, shape in (("aperture", source), ("annulus", None if has_ya else sky)):
        matters = (name == "aperture") & (stars.rate * GHOST_FRACTION > _NOTABLE_GHOST * rate)
        bright = stars.take((stars.rate > _BRIGHT) | (matters & (stars.rate > _BRIGHT / 10)))
        if shape and len(bright) and ghosts_reach(observation, bright.ra, bright.dec, shape).any():
            remedy = "mask_ghosts() removes it" if has_ya else "with no 'ya' it cannot be masked"
            warn(
                f"the ghost of a bright star may fall in the {name}, with up to "
                f"{GHOST_FRACTION:.0%} of that star's flux; {remedy}"
            )


def warn_if_barycentred_elsewhere(photons: PhotonData, source: Shape) -> None:
    if (target := photons.axis.barycentre) is None:
        return
    when = np.mean(MISSION_SPAN)
    apart = float(sphere.separation(*source.centre_at(when), *target.centre_at(when)))
    if apart > _SAME_DIRECTION:
        warn(
            f"these photons were barycentred for a position {apart:.0f} arcsec from the "
            "aperture, so times may be off by 2.4 ms for each arcsec; give barycenter the "
            "source's own position"
        )


def counted_events(photons: PhotonData, aperture: Any) -> tuple[Events, Array, Observation]:
    """The calibrated events of an aperture, its good time, and the calibrated observation."""
    recipe, shape = photons.measuring(), None
    observation = recipe.observation
    good = observation.good_time
    if aperture is not None:
        shape = apertures.to_shape(aperture, "aperture", photons.target)
        good = intervals.intersect(good, fetched_time(observation, shape, None))
        warn_if_barycentred_elsewhere(photons, shape)
    if (centre := shape or photons.target) is not None:
        in_field = aperture_sums.in_field(observation, [centre])[0]
        good = intervals.intersect(good, observation.aspect.during(in_field))
    none = Events(*[np.empty(0)] * 6)
    events = Events.concatenate([none, *photons.events(recipe, shape)])
    events = events.take(np.argsort(events.t, kind="stable"))
    return events.take(intervals.contains(good, events.t)), good, observation


def _nonlinear(band: Band, aperture: Shape, sums: Columns) -> Array:
    limit = extent.nonlinear_limit(band, (regions.area(aperture) / np.pi) ** 0.5)
    return aperture_sums.is_nonlinear(ratio(sums["weighted_counts"], sums["exposure"]), limit)


def around(centre: Shape, radius: float) -> Shape:
    return Shape.ring(centre.ra, centre.dec, radius, motion=centre.motion)


def widest_circle(observation: Observation, least: Shape, radii: Sequence[float]) -> Shape:
    """The first circle whose photons the list has for as long as it has those of ``least``."""
    wanted = observation.fetched_time([least])
    for circle in (around(least, radius) for radius in radii):
        held = observation.fetched_time([circle])
        if held is not None and wanted is not None and np.array_equal(held, wanted):
            return circle
    return least


def listed_neighbours(observation: Observation, region: Shape) -> Stars:
    """The catalogue's stars to fit in a region: those that bear most on its centre."""
    stars = catalogued(observation, region, region.reach + BEYOND_EDGE)
    t = float(np.mean(observation.span if len(observation.span) else MISSION_SPAN))
    bearing = stars.rate / np.sum(stars.offsets(region, t) ** 2, axis=1)
    return stars.take(np.sort(np.argsort(-bearing)[:MOST_NEIGHBOURS]))


def describe_choice(aperture: Shape, annulus: Shape) -> str:
    holes = 0
    while annulus.kind == "and" and annulus.parts[1].kind == "not":
        annulus, holes = annulus.parts[0], holes + 1
    cut = f", less {holes} neighbour{'s' * (holes > 1)}" * (holes > 0)
    return f"a {aperture.reach:g} arcsec aperture and a {annulus.describe().split(' at ')[0]}{cut}"


def fetched_time(observation: Observation, source: Shape, sky: Shape | None) -> Array:
    """Check the regions, and find the times for which the list has all of their photons."""
    named = {"aperture": source} | ({} if sky is None else {"annulus": sky})
    for name, shape in named.items():
        apertures.check_bounded(shape, name, _WIDEST)
        if regions.area(shape) == 0:
            raise ValueError(f"the {name} has no area: {shape.describe()}")
        if observation.fetched_time([shape]) is None:
            held = " or ".join(patch.shape.describe() for patch in observation.footprint)
            raise ValueError(
                f"the {name} ({shape.describe()}) reaches outside the photons that were "
                f"fetched ({held}); query a larger radius"
            )
    if sky is not None and regions.overlap(source, sky):
        warn(
            "the annulus overlaps the aperture, so the target's own flux is subtracted as "
            "background"
        )
    fetched = observation.fetched_time(list(named.values()))
    if fetched is None:
        raise ValueError("the aperture and the annulus lie in photons fetched for different times")
    lost = intervals.intersect(
        observation.good_time,
        observation.aspect.during(aperture_sums.in_field(observation, [source])[0]),
    )
    if seconds := intervals.length(intervals.subtract(lost, fetched)):
        warn(
            f"{seconds:.0f} s are left out, since the photons fetched for them do not hold all of "
            "the aperture and annulus"
        )
    return fetched


def _why_empty(observation: Observation, measured: aperture_sums.Measurement, rule: BinRule) -> str:
    if not len(observation.good_time):
        reason = "the photon list has no exposure"
    elif not len(measured.timeline.visits):
        reason = (
            f"the aperture was never inside the {observation.field_diameter:g} deg effective field"
        )
    elif rule.given is not None:
        reason = "none of time_bins overlaps the exposure"
    else:
        reason = "the detector was shuttered whenever the aperture was in the field"
    return f"the light curve is empty: {reason}"
