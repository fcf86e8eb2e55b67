"""Measuring many sources in one pass over a photon list."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._binning.bins import BinRule
from ..._inputs.targets import Targets
from ..._inputs.types import Angles, Duration, Positions, SkyArea, TimeBins
from ..._photometry import survey
from ..._support.arrays import Array
from ..._support.errors import NoCoverageWarning, warn
from ..curves.table import LightCurveTable
from ..series import CLOCK_COLUMN
from .base import PhotonBase


class PhotonSurvey(PhotonBase):
    """`PhotonList.to_lightcurves`."""

    def to_lightcurves(
        self,
        positions: Positions,
        radius: Angles | SkyArea | None = None,
        annulus: Angles | SkyArea | None = None,
        *,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        names: Sequence[str] | Array | None = None,
    ) -> LightCurveTable:
        """Measure many sources, at one or several radii, in one pass over the photons.

        Each curve equals the one that `to_lightcurve` makes. Sources that were never in the
        effective field get no rows, with a warning. There is no check for neighbours.

        Parameters
        ----------
        positions : `~astropy.coordinates.SkyCoord` or `~photutils.aperture.SkyCircularAperture`
            The sources; any proper motions are followed. An aperture brings its own radius.
        radius : `~astropy.units.Quantity`, optional
            One radius or several.
        annulus : `~astropy.units.Quantity` or `~photutils.aperture.SkyCircularAnnulus`, optional
            The inner and outer radius of the background about each source.
        time_bin_size, time_bins : optional
            As for `to_lightcurve`. The table may take at most ``conf.max_memory`` bytes.
        names : sequence of str, optional
            The sources' names; by default, their numbers from 0.

        Returns
        -------
        LightCurveTable
        """
        if CLOCK_COLUMN in self.colnames:
            raise ValueError(
                "to_lightcurves needs photons that are not folded or barycentred; do that to each "
                "curve()"
            )
        targets, plan = parse_survey(
            positions, radius, annulus, BinRule.parse(time_bin_size, time_bins), names
        )
        recipe = self._measuring()
        observation = recipe.observation
        runs = ((run.t, run.ra, run.dec, run.weight) for run in self._events(recipe))
        sums = survey.measure_many(
            runs, observation, recipe.calibration, targets, plan
        ) or survey.no_rows(plan)
        warn_of_unmeasured(targets, sums["source"])
        meta = self._product_meta(recipe, "to_lightcurves")
        return LightCurveTable._from_sums(
            {observation.band_name: sums}, targets, plan, observation.max_gap, meta
        )


def parse_survey(
    positions: Any, radius: Any, annulus: Any, rule: BinRule, names: Any = None
) -> tuple[Targets, survey.Plan]:
    """The sources and their regions, from positions and radii or from photutils apertures."""
    if hasattr(positions, "positions"):
        if not hasattr(positions, "r"):
            raise TypeError(f"a survey's apertures must be circles, got {type(positions).__name__}")
        if annulus is None and hasattr(radius, "r_in"):
            radius, annulus = None, radius
        positions, radius = positions.positions, positions.r if radius is None else radius
    targets = (
        positions if isinstance(positions, Targets) else Targets.from_coordinates(positions, names)
    )
    if hasattr(annulus, "positions"):
        centres = Targets.from_coordinates(annulus.positions)
        if not (
            np.array_equal(centres.ra, targets.ra) and np.array_equal(centres.dec, targets.dec)
        ):
            raise ValueError("the annulus must have the same positions as the sources")
    return targets, survey.Plan.parse(radius, annulus, rule)


def warn_of_unmeasured(targets: Targets, measured: Array) -> None:
    missing = targets.name[~np.isin(targets.source, measured)]
    if len(missing):
        warn(
            f"{len(missing):,} of {len(targets):,} sources have no exposure in the effective "
            f"field, and so no light curve; the first is {str(missing[0])!r}",
            NoCoverageWarning,
        )
