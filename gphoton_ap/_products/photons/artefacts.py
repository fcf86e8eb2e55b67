"""Finding a photon list's hotspots, ghosts and sources, a pointing at a time."""

from collections.abc import Iterator
from typing import Self

import astropy.units as u
import numpy as np

from ..._geometry import intervals
from ..._instrument import detector
from ..._instrument.constants import MAP_SIZE
from ..._photometry import artefacts
from ..._support.arrays import Array
from ..._support.errors import warn
from .base import PhotonBase

GHOSTS_MASKED = "mask_ghosts"


class PhotonArtefacts(PhotonBase):
    """`PhotonList.mask_ghosts`, and the search behind ``mask_hotspots(find=True)``."""

    def _pointings(self, chosen: Array) -> Iterator[Array | slice]:
        """The rows of each pointing's chosen events that have a place on the sky."""
        aspect, t = self._observation.aspect, self._seconds()
        placed = np.isfinite(self._plain("ra", u.deg) + self._plain("xi"))
        rows = np.flatnonzero(
            self._recipe.calibration.counts_event(self._plain("flag")) & placed & chosen
        )
        legs = np.unique(aspect.leg[intervals.contains(self._observation.span, aspect.t + 0.5)])
        if len(legs) <= 1:
            yield slice(None) if len(rows) == len(t) else rows
            return
        leg = aspect.leg[aspect.record_at(t[rows])]
        order = np.argsort(leg, kind="stable")
        yield from np.split(rows[order], np.flatnonzero(np.diff(leg[order])) + 1)

    def _found_hotspots(self, unmasked: Array) -> Array:
        """The map of those that the events on ``unmasked`` detector show."""
        columns = [self._plain(name, u.deg) for name in ("ra", "dec")]
        columns += [self._plain(name) for name in ("xi", "eta")]
        found = np.zeros((MAP_SIZE, MAP_SIZE), dtype=bool)
        for rows in self._pointings(unmasked.ravel()[detector.pixel_index(*columns[2:])]):
            found |= artefacts.find_hotspots(*(column[rows] for column in columns))
        return found

    def _ya(self) -> Array:
        """NaN where it is unknown."""
        if "ya" not in self.colnames:
            return np.full(len(self), np.nan, dtype=np.float32)
        return np.asarray(np.ma.filled(np.ma.asarray(self["ya"]).astype(np.float32), np.nan))

    def _haunted(self) -> Array:
        """Whether each event is from a time when stars had ghosts."""
        return intervals.contains(artefacts.ghost_times(self._observation), self._seconds())

    def mask_ghosts(self) -> Self:
        """Drop the events of ghosts, the faint images of a star above and below it.

        NUV has them after June 2010, 30 to 60 arcsec from the star, with up to 1% of its light.
        They are found as patches of sky with too many events of ``ya`` under 6. The sky and any
        star there keep their own share of such events. Other lists are returned unchanged.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field().mask_ghosts().calibrate()
        """
        if GHOSTS_MASKED in self.meta.get("steps", ()):
            raise ValueError("mask_ghosts has already been applied to these photons")
        haunted, ya, ghost = self._haunted(), self._ya(), np.zeros(len(self), dtype=bool)
        if unknown := np.count_nonzero(haunted & np.isnan(ya)):
            remedy = "fetch or ingest them again, or keep regions 60 arcsec from bright stars"
            if unknown == np.count_nonzero(haunted):
                raise ValueError(f"mask_ghosts needs the 'ya' column, which is missing; {remedy}")
            warn(f"{unknown:,} photons have no 'ya', so their ghosts stay; {remedy}")
        ra, dec = self._plain("ra", u.deg), self._plain("dec", u.deg)
        for rows in self._pointings(haunted & np.isfinite(ya)):
            ghost[rows] = artefacts.find_ghosts(ra[rows], dec[rows], ya[rows])
        return self._keeping(~ghost, [GHOSTS_MASKED])
