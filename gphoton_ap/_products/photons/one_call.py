"""From a name to a sound light curve, for any source of photons."""

import logging
from functools import partial
from typing import Any, Unpack

import astropy.units as u
import numpy as np

from ..._binning.bins import BinRule
from ..._inputs import arguments
from ..._inputs.types import Duration, Position, TimeBins, VisitOptions
from ..._instrument import clock
from ..._photometry import rates, rebinning
from ..._photometry.fitting import misses
from ..._photometry.neighbours import catalogued
from ..._support.errors import NoCoverageWarning, holding_warnings, warn
from ..curves.light_curve import LightCurve
from .photometry import CHOICE_RADII
from .photon_list import PhotonList

log = logging.getLogger("gphoton_ap")

_BIN, _RADIUS = 10 * u.s, 1 * u.arcmin
_FURTHEST_MOVED = 45.0  # arcsec; 4 arcsec a year, from epoch 2000 to the mission's last years
_BRIGHT = 100.0  # count/s


class OneCall:
    """`get_lightcurve`, on top of a subclass's ``query_region``."""

    query_region: Any

    def _as_code(self) -> str:
        """Python that gives this source."""
        return "gphoton_ap.Galex"

    def get_lightcurve(
        self,
        target: Position,
        band: str = "NUV",
        *,
        time_bin_size: Duration | None = None,
        radius: u.Quantity | None = None,
        time_bins: TimeBins | None = None,
        **options: Unpack[VisitOptions],
    ) -> LightCurve:
        """Fetch a star's photons and measure it, with no choices to make.

        Unmasked hotspots and ghosts are masked, an aperture and an annulus are chosen, and the
        rates are corrected for the aperture and the coverage. Printing the curve shows the choice.
        The corrections for a bright star, for position, non-linearity and dither, are left to you,
        with a warning over 100 count/s.

        Parameters
        ----------
        target : `~astropy.coordinates.SkyCoord` or str
            A position, coordinates as text, or a name to resolve. A name brings no proper motion.
        band : {"NUV", "FUV"}, optional
            Which detector.
        time_bin_size : `~astropy.units.Quantity`, optional
            By default 10 s.
        radius : `~astropy.units.Quantity`, optional
            Of the cone of photons, which holds the annulus: 15 arcsec or more; by default 1 arcmin.
        time_bins : optional
            In place of ``time_bin_size``, as for `PhotonList.to_lightcurve`.
        **options
            ``time_range``, ``field_diameter``, ``max_gap``, ``min_exposure`` and ``cache``, as for
            `query_region`.

        Returns
        -------
        LightCurve
            Net of the sky, and of the star's whole light. Empty, with a warning, if there is no
            coverage.

        Examples
        --------
        >>> from gphoton_ap import Galex
        >>> Galex.get_lightcurve("CR Dra").find_flares()  # doctest: +SKIP
        """
        return self._measured(target, band, time_bin_size, radius, time_bins, options)[0]

    def _measured(
        self, target: Any, band: str, size: Any, radius: Any, bins: Any, options: Any
    ) -> tuple[LightCurve, PhotonList]:
        size = _BIN if size is None and bins is None else size
        reach = arguments.arcseconds(_RADIUS if radius is None else radius, "radius")
        if reach < (least := CHOICE_RADII[-1]):
            raise ValueError(
                f"radius is that of the photons to fetch, and must be {least:g} arcsec or more to "
                f"hold an annulus, got {radius}; for your own aperture use query_region"
            )
        BinRule.parse(size, bins)  # a mistake is refused before anything is fetched
        position = arguments.sky_position(target, "target")
        fetch = partial(self._clean_photons, position, reach * u.arcsec, band, options)
        photons = fetch()
        with holding_warnings() as said:
            rule = photons._bin_rule(size, bins, None)
            curve = photons._aperture_curve(None, None, rule, _FURTHEST_MOVED)
        for message, category in said:
            if category is not NoCoverageWarning or len(photons.gti):  # the query has said why
                warn(message, category)
        curve = curve.correct_aperture().correct_coverage()
        call = (
            f"{self._as_code()}.get_lightcurve({_arguments(photons, size, bins, reach, options)})"
        )
        curve.meta = curve._meta_after(["get_lightcurve"], call=call)
        if isinstance(target, str) and arguments.is_name(target):
            curve.meta["name"] = target
        curve._photons = fetch
        log.info("%s: chose %s", curve._target_name(), curve.meta["chosen"])
        _warn_if_bright(curve)
        if not any(misses.REMEDY in message for message, _ in said):
            _warn_if_missed(curve, photons)
        return curve, photons

    def _clean_photons(
        self, position: Any, radius: u.Quantity, band: str, options: Any
    ) -> PhotonList:
        photons: PhotonList = self.query_region(position, radius, band, **options)
        if np.isfinite(photons._ya()[photons._haunted()]).any():
            photons = photons.mask_ghosts()
        return photons.mask_hotspots(find=True).calibrate()


def _warn_if_bright(curve: LightCurve) -> None:
    """By its visits' medians, so that a flare's peak alone does not count."""
    rate = curve._values("rate")
    visit = np.where(np.isfinite(rate), curve._values("visit"), -1)
    levels = [np.median(rate[visit == k]) for k in np.unique(visit[visit >= 0])]
    if (level := max(levels, default=0)) > _BRIGHT:
        nuv = ".correct_detector_position().remove_dither()" * (curve.band == "NUV")
        warn(
            f"at {level:.0f} count/s the star reads low, and the more so towards the detector's "
            f"edge; chain {nuv}.correct_nonlinearity()"
        )


def _warn_if_missed(curve: LightCurve, photons: PhotonList) -> None:
    """By the catalogue, which reaches further than a small cone of photons does."""
    centre = photons._target
    if centre is None or not len(curve):
        return
    whole = rates.derive(rebinning.joined_whole(curve._sums()), curve._reduction)
    own = whole["rate"][0] * (1 - np.nan_to_num(whole["contamination"][0]))
    stars = catalogued(photons._observation, centre, _FURTHEST_MOVED)
    apart = np.hypot(*stars.offsets(centre, curve._values("time_mean")[0]).T)
    if misses.is_unseen(own, whole["rate_err"][0], stars.rate, apart)[:1].any():
        mag = rates.magnitude(curve._reduction.band, stars.rate[0])
        warn(misses.nothing_seen(float(mag), apart[0]))


def _arguments(photons: PhotonList, size: Any, bins: Any, reach: float, options: Any) -> str:
    """As Python."""

    def times(value: Any) -> str:
        pairs = arguments.time_pairs(photons._on_clock(value), "times")
        return f"Time({[[clock.to_iso(t) for t in pair] for pair in pairs]})"

    target = photons._target
    assert target is not None
    place = f"{target.ra:.7f} * u.deg, {target.dec:.7f} * u.deg"
    if target.motion:
        east, north = (f"{pm:.6g} * u.arcsec / u.s" for pm in target.motion[:2])
        epoch = f"Time({target.motion[2]:.0f}, format='galexsec')"
        place += f", pm_ra_cosdec={east}, pm_dec={north}, obstime={epoch}"
    words = [f"SkyCoord({place})", repr(photons.band)]
    if size is not None:
        words.append(f"time_bin_size={arguments.duration(size, 'time_bin_size'):g} * u.s")
    else:
        words.append(f"time_bins={repr(bins) if isinstance(bins, str) else times(bins)}")
    if reach != _RADIUS.to_value(u.arcsec):
        words.append(f"radius={reach:g} * u.arcsec")
    for name, value in options.items():
        if name != "cache" and value is not None:
            text = times(value) if name == "time_range" else f"u.Quantity({str(value)!r})"
            words.append(f"{name}={text}")
    return ", ".join(words)
