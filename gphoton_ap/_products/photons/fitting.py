"""Making a light curve by fitting profiles to a photon list."""

from functools import partial
from typing import Literal

import numpy as np
from astropy.coordinates import SkyCoord

from ..._geometry.shapes import Shape
from ..._inputs import apertures, arguments
from ..._inputs.types import Duration, Position, TimeBins
from ..._instrument.constants import MISSION_SPAN
from ..._photometry import aperture_sums
from ..._photometry import neighbours as catalog
from ..._photometry.fitting import misses
from ..._photometry.fitting.bins import CENTROID_RADIUS, fit_bins
from ..._photometry.fitting.cells import Cells
from ..._photometry.fitting.field import BEYOND_EDGE, MOST_NEIGHBOURS, fit_field
from ..._photometry.neighbours import Stars
from ..._photometry.rates import Reduction
from ..._support.errors import warn
from ..curves.light_curve import LightCurve
from .photometry import PhotonPhotometry, around, fetched_time, listed_neighbours, widest_circle

_RADII = (30.0, 25.0, 20.0, 15.0, CENTROID_RADIUS)  # arcsec; the widest that was fetched is used
_CLOSEST = 2.0  # arcsec; two stars closer than this cannot be told apart
_FAR_OFF = 3.0  # arcsec


class PhotonFitting(PhotonPhotometry):
    """`PhotonList.fit_lightcurve`."""

    def fit_lightcurve(
        self,
        position: Position | None = None,
        *,
        neighbours: SkyCoord | list[SkyCoord] | Literal["catalog", "detect", False] | None = None,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        phase_bins: int | None = None,
    ) -> LightCurve:
        """Measure a star's whole light through time, apart from its neighbours'.

        The target, each neighbour and the sky are fitted to the photons within 30 arcsec in every
        bin, by Poisson likelihood. The profile's width and the field's offset are fitted for each
        pointing that has the photons for it. Masked detector and the edge are allowed for, so the
        curve needs neither `~LightCurve.correct_aperture` nor `~LightCurve.correct_coverage`.

        Parameters
        ----------
        position : `~astropy.coordinates.SkyCoord` or str, optional
            The star; by default the position that was queried. Proper motion is followed.
        neighbours : `~astropy.coordinates.SkyCoord`, {"catalog", "detect"} or False, optional
            Their positions; or the mission catalogue's; or those that the photons show; or none.
            By default the catalogue's and any more that the photons show. At most 20 are fitted.
        time_bin_size, time_bins, phase_bins : optional
            As for `to_lightcurve`.

        Returns
        -------
        LightCurve
            ``meta["fit"]`` has the neighbours, and each pointing's width and offset. ``counts``
            and ``background_rate`` are those of the aperture that would have the fit's errors.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().fit_lightcurve(time_bin_size=30 * u.s)
        >>> len(curve.meta["fit"]["neighbours"])
        1
        """
        rule = self._bin_rule(time_bin_size, time_bins, phase_bins)
        core = around(self._centre(position, "position="), CENTROID_RADIUS)
        fetched = fetched_time(self._observation, core, None)
        region = widest_circle(self._observation, core, _RADII)
        known, detect = self._neighbours(neighbours, region)
        self._warn_if_barycentred_elsewhere(core)
        recipe = self._measuring()
        observation, calibration = recipe.observation, recipe.calibration
        events = partial(self._events, recipe)
        measured = aperture_sums.measure(
            events, observation, calibration, core, None, rule, fetched
        )
        cells = Cells(events(region), observation, calibration, region, measured.timeline)
        field = fit_field(cells, observation.band, known, detect, glare=True)
        fit = fit_bins(cells, field, measured.columns)
        if max(fit.offsets, default=0) > _FAR_OFF:
            warn(
                f"the star was found {max(fit.offsets):.1f} arcsec from its position; check that, "
                "its proper motion, and whether a close neighbour should be given in neighbours="
            )
        if field.model.sky is not None:
            warn(
                "the sky is brighter on one side, as in a halo or a ghost, and its shape was "
                "fitted; a faint star there may be off by 10% or more beyond its error"
            )
        given = not (neighbours is None or isinstance(neighbours, str))  # so not the target itself
        if not given and (reason := misses.why_missed(field, region, misses.NEAR)):
            warn(reason)
        reduction = Reduction(
            observation.band_name,
            core,
            background="fit",
            corrections=("coverage", "aperture"),
            max_gap=observation.max_gap,
        )
        stars = field.neighbours
        record = {
            "neighbours": tuple(zip(*(v.tolist() for v in stars.columns().values()), strict=True)),
            "widths": tuple(fit.widths),
            "offsets": tuple(fit.offsets),
        }
        measured = aperture_sums.Measurement(fit.columns, measured.timeline)
        return self._curve(recipe, measured, reduction, rule, "fit_lightcurve", fit=record)

    def _neighbours(self, wanted: object, region: Shape) -> tuple[Stars, bool]:
        """The known neighbours, and whether to look for more."""
        if wanted is None or (isinstance(wanted, str) and wanted in ("catalog", "catalogue")):
            if wanted and not catalog.has_catalog(self._observation):
                raise ValueError(
                    "these photons came with no catalogue; give the neighbours' positions, or "
                    "neighbours='detect'"
                )
            return listed_neighbours(self._observation, region), wanted is None
        if wanted is False or (isinstance(wanted, str) and wanted == "detect"):
            return Stars.none(), wanted is not False
        if not isinstance(wanted, SkyCoord | list | tuple):
            raise TypeError(
                f"neighbours must be a SkyCoord, 'catalog', 'detect' or False, got {wanted!r}"
            )
        span = self._observation.span
        t = float(np.mean(span if len(span) else MISSION_SPAN))
        listed = wanted.reshape(-1) if isinstance(wanted, SkyCoord) else wanted
        places = [
            apertures.ring_around(arguments.sky_position(each, "neighbours"), 0).centre_at(t)
            for each in listed
        ]
        table = np.array(places, dtype=float).reshape(-1, 2)
        stars = Stars(table[:, 0], table[:, 1], np.zeros(len(table)))
        stars = stars.take(np.hypot(*stars.offsets(region, t).T) <= region.reach + BEYOND_EDGE)
        return _distinct(stars, region, t), False


def _distinct(stars: Stars, region: Shape, t: float) -> Stars:
    """Without the target itself, or a star listed twice, as a catalogue of the field would have."""
    places = np.vstack([[0, 0], stars.offsets(region, t)])
    apart = np.linalg.norm(places[:, None] - places, axis=-1)
    repeated = np.tril(apart < _CLOSEST, -1).any(axis=1)[1:]
    if np.count_nonzero(np.tril((apart < _CLOSEST) & (apart > _CLOSEST / 4), -1)):
        warn(f"stars under {_CLOSEST:g} arcsec apart cannot be told apart, and are fitted as one")
    if np.count_nonzero(~repeated) > MOST_NEIGHBOURS:
        raise ValueError(
            f"{np.count_nonzero(~repeated)} neighbours are close enough to be fitted, past the "
            f"limit of {MOST_NEIGHBOURS}; give the brightest"
        )
    return stars.take(~repeated)
