"""From a name to a sound light curve, for any source of photons."""

import logging
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._binning.bins import BinRule
from .._geometry.shapes import Shape
from .._inputs import arguments
from .._instrument import clock, psf
from .._photometry import cleaning, rates, rebinning
from .._photometry.aperture_curve import around, measure_aperture
from .._photometry.curve_data import CurveData
from .._photometry.fitting import misses
from .._photometry.neighbours import catalogued
from .._photometry.photon_data import PhotonData
from .._plots.descriptions import target_name
from .._products.curves.light_curve import LightCurve
from .._products.photons.photon_list import PhotonList
from .._support.errors import NoCoverageWarning, holding_warnings, warn

log = logging.getLogger("gphoton_ap")

DEFAULT_BIN, DEFAULT_RADIUS = 10 * u.s, 1 * u.arcmin
_FURTHEST_MOVED = 45.0  # arcsec; 4 arcsec a year, from epoch 2000 to the mission's last years
_COMPARED_RADII = (6.0, 12.8)  # arcsec
_NOTABLE_CHOICE = 0.05  # of the rate
_BRIGHT = 100.0  # count/s


def cleaned(photons: PhotonList) -> PhotonList:
    """The photons, calibrated, and rid of any ghosts and unmasked hotspots that they show."""
    if cleaning.has_ya(photons._data()).any():
        photons = photons.mask_ghosts()
    return photons.mask_hotspots(find=True).calibrate()


def measure_star(photons: PhotonList, rule: BinRule, name: str | None, is_part: bool) -> LightCurve:
    """The total flux of the star that the photons were fetched for, in a chosen aperture.

    ``is_part`` says that the photons are those of only some times.
    """
    data = photons._data()
    with holding_warnings() as said:
        sums, meta = measure_aperture(data, None, None, rule, _FURTHEST_MOVED)
    for message, category in said:
        if category is not NoCoverageWarning or len(photons.gti):  # the query has said why
            warn(message, category)
    curve = LightCurve._from_sums(sums, meta).correct_aperture().correct_coverage()
    if name is not None:
        curve.meta["name"] = name
    measured = curve._data()
    log.info("%s: chose %s", target_name(measured), curve.meta["chosen"])
    _warn_if_bright(measured)
    if is_part:
        _warn_if_choice_matters(measured, data)
    if not any(misses.REMEDY in message for message, _ in said):
        _warn_if_missed(measured, data)
    return curve


def _warn_if_choice_matters(curve: CurveData, photons: PhotonData) -> None:
    """An aperture is chosen from the data in hand, so another ``time_range`` may give another.

    That changes the total only if the source is not a point, which the smallest and the largest
    aperture would then show by disagreeing.
    """
    centre, annulus = photons.target, curve.reduction.annulus
    if (
        centre is None
        or annulus is None
        or not curve.is_exposed
        or centre.reach < 2 * _COMPARED_RADII[1]
    ):
        return
    totals = []
    for radius in _COMPARED_RADII:
        with holding_warnings():  # those that bear on the curve have been given
            sums, meta = measure_aperture(
                photons, around(centre, radius), annulus, BinRule(each="all")
            )
        lost = psf.aperture_correction(curve.reduction.band, radius)
        reduction = replace(
            meta["reduction"], corrections=("coverage", "aperture"), aperture_correction=lost
        )
        whole = rates.derive(sums, reduction)
        totals.append([whole[name][0] for name in ("rate", "rate_err", "rate_sys_err")])
    (small, large), errors = np.transpose(totals)[0], np.linalg.norm(np.array(totals)[:, 1:])
    if abs(large - small) > max(3 * errors, _NOTABLE_CHOICE * abs(small)):
        warn(
            f"the total rate depends on the aperture ({small:.3g} count/s from "
            f"{_COMPARED_RADII[0]:g} arcsec, {large:.3g} from {_COMPARED_RADII[1]:g}), which was "
            "chosen from the data in time_range; to compare times, fetch them together, or give "
            "to_lightcurve one aperture. For a galaxy's flux, use aperture_photometry"
        )


def _warn_if_bright(curve: CurveData) -> None:
    """By its visits' medians, so that a flare's peak alone does not count."""
    rate = curve["rate"]
    visit = np.where(np.isfinite(rate), curve["visit"], -1)
    levels = [np.median(rate[visit == k]) for k in np.unique(visit[visit >= 0])]
    if (level := max(levels, default=0)) > _BRIGHT:
        nuv = ".correct_detector_position().remove_dither()" * (curve.band == "NUV")
        warn(
            f"at {level:.0f} count/s the star reads low, and the more so towards the detector's "
            f"edge; chain {nuv}.correct_nonlinearity()"
        )


def _warn_if_missed(curve: CurveData, photons: PhotonData) -> None:
    """By the catalogue, which reaches further than a small cone of photons does."""
    centre = photons.target
    if centre is None or not len(curve):
        return
    whole = rates.derive(rebinning.joined_whole(curve.sums()), curve.reduction)
    own = whole["rate"][0] * (1 - np.nan_to_num(whole["contamination"][0]))
    stars = catalogued(photons.observation, centre, _FURTHEST_MOVED)
    apart = np.hypot(*stars.offsets(centre, curve["time_mean"][0]).T)
    if misses.is_unseen(own, whole["rate_err"][0], stars.rate, apart)[:1].any():
        mag = rates.magnitude(curve.reduction.band, stars.rate[0])
        warn(misses.nothing_seen(float(mag), apart[0]))


def call_arguments(
    target: Shape, band: str, size: Any, bins: Any, reach: float, options: Any
) -> str:
    """The arguments of ``get_lightcurve``, as Python."""

    def times(value: Any) -> str:
        pairs = arguments.time_pairs(arguments.spans_in(value, "times", band), "times")
        return f"Time({[[clock.to_iso(t) for t in pair] for pair in pairs]})"

    place = f"{target.ra:.7f} * u.deg, {target.dec:.7f} * u.deg"
    if target.motion:
        east, north = (f"{pm:.6g} * u.arcsec / u.s" for pm in target.motion[:2])
        epoch = f"Time({target.motion[2]:.0f}, format='galexsec')"
        place += f", pm_ra_cosdec={east}, pm_dec={north}, obstime={epoch}"
    words = [f"SkyCoord({place})", repr(band)]
    if size is not None:
        words.append(f"time_bin_size={arguments.duration(size, 'time_bin_size'):g} * u.s")
    else:
        words.append(f"time_bins={repr(bins) if isinstance(bins, str) else times(bins)}")
    if reach != DEFAULT_RADIUS.to_value(u.arcsec):
        words.append(f"radius={reach:g} * u.arcsec")
    for name, value in options.items():
        if name != "cache" and value is not None:
            text = times(value) if name == "time_range" else f"u.Quantity({str(value)!r})"
            words.append(f"{name}={text}")
    return ", ".join(words)
