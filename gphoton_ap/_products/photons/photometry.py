"""Making a light curve from a photon list."""

from functools import partial
from typing import Any

import numpy as np

from ..._binning import folding
from ..._binning.bins import BinRule
from ..._geometry import intervals, regions, sphere
from ..._geometry.shapes import Shape
from ..._geometry.sphere import ARCSEC_PER_DEGREE
from ..._inputs import apertures
from ..._inputs.types import Aperture, Duration, TimeBins
from ..._instrument.constants import DETECTOR_DIAMETER, MAP_PIXEL, MISSION_SPAN
from ..._instrument.observation import Observation
from ..._photometry import aperture_sums, mask_tiles, track
from ..._photometry.neighbours import warn_of_neighbours
from ..._photometry.rates import Reduction
from ..._support.arrays import Array
from ..._support.errors import NoCoverageWarning, warn
from ..curves.light_curve import LightCurve
from .base import PhotonBase

_WIDEST = DETECTOR_DIAMETER / 2 * ARCSEC_PER_DEGREE
_SAME_DIRECTION = 10.0  # arcsec; it shifts a barycentric time as much as the unknown orbit does


class PhotonPhotometry(PhotonBase):
    """`PhotonList.to_lightcurve`."""

    def to_lightcurve(
        self,
        aperture: Aperture,
        annulus: Aperture | None = None,
        *,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        phase_bins: int | None = None,
    ) -> LightCurve:
        """Measure a source through time.

        Photons that have had no calibration get the usual chain first. A barycentred list gives a
        barycentred curve. A folded list gives bins of phase, each with its own exposure.

        Parameters
        ----------
        aperture : sky aperture, sky region, path-like or `~astropy.units.Quantity`
            A photutils sky aperture, a `regions` sky region or list of them, a DS9 file, or a
            radius about the position that was queried. It follows its centre's proper motion.
        annulus : optional
            The background region in any of those forms, or an (inner, outer) pair of radii.
            Given one, ``rate`` is net of it. By default, any that a DS9 aperture file marks.
        time_bin_size : `~astropy.units.Quantity`, optional
            Fixed bins, which restart at each visit. Those without exposure are left out.
        time_bins : `~astropy.time.Time` or {"visit", "all"}, optional
            Starts and stops, of shape (N, 2), each of which gets a row; or a bin for each
            visit, which is the default; or one in all. On a barycentred list, times in TDB are
            taken as barycentric.
        phase_bins : int, optional
            For a folded list, the number of bins in a cycle; by default 10.

        Returns
        -------
        LightCurve
        """
        rule = self._bin_rule(time_bin_size, time_bins, phase_bins)
        source = apertures.to_shape(aperture, "aperture", self._target)
        annulus = apertures.ds9_background(aperture) if annulus is None else annulus
        sky = None if annulus is None else apertures.to_shape(annulus, "annulus", source)
        fetched = fetched_time(self._observation, source, sky)
        self._warn_if_barycentred_elsewhere(source)
        recipe = self._measuring()
        observation = recipe.observation
        measured = aperture_sums.measure(
            partial(self._events, recipe),
            observation,
            recipe.calibration,
            source,
            sky,
            rule,
            fetched,
        )
        if not measured.columns["exposure"].any():
            warn(_why_empty(observation, measured, rule), NoCoverageWarning)
        else:
            warn_of_neighbours(observation.catalog, source, sky, float(np.mean(MISSION_SPAN)))
        reduction = Reduction(
            observation.band_name,
            source,
            sky,
            None if sky is None else "annulus",
            max_gap=observation.max_gap,
        )
        where = track.positions(observation, measured.timeline.records, [source])
        unusable = ~recipe.calibration.usable(observation)
        tiles = mask_tiles.pack(unusable, where.col, where.row, source.reach / MAP_PIXEL)
        meta = self._product_meta(recipe, "to_lightcurve", reduction=reduction, mask_tiles=tiles)
        if self._fold is None:
            return LightCurve._from_sums(measured.columns, meta)
        # An empty bin of phase has no time of its own, so it takes the observation's start.
        columns = measured.columns
        columns["time_mean"][columns["counts"] == 0] = measured.timeline.visits[:1, 0].sum()
        return LightCurve._from_phase_sums(columns, meta)

    def _bin_rule(self, time_bin_size: Any, time_bins: Any, phase_bins: Any) -> BinRule:
        if (fold := self._fold) is None:
            folding.refuse_phase_bins(phase_bins)
            return BinRule.parse(time_bin_size, self._on_clock(time_bins))
        edges = fold.edges(time_bin_size, time_bins, phase_bins)
        return folding.PhaseRule(fold=fold, edges=edges, target=self._barycentre)

    def _warn_if_barycentred_elsewhere(self, source: Shape) -> None:
        if (target := self._barycentre) is None:
            return
        when = np.mean(MISSION_SPAN)
        apart = float(sphere.separation(*source.centre_at(when), *target.centre_at(when)))
        if apart > _SAME_DIRECTION:
            warn(
                f"these photons were barycentred for a position {apart:.0f} arcsec from the "
                "aperture, so times may be off by 2.4 ms for each arcsec; give barycenter the "
                "source's own position"
            )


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
            "the annulus overlaps the aperture, so the target's own light is subtracted as "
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
