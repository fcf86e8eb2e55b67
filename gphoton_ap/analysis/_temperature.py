"""Flares as blackbodies: their colour temperatures and whole energies."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry import intervals
from .._inputs.types import Flags, Numbers
from .._instrument.constants import FUV, NUV, get_band
from .._photometry.curve_data import CurveData
from .._photometry.flags import BAD_FLAGS, Flag
from .._photometry.rates import MAGNITUDES_PER_LOG, magnitude
from .._products.curves.light_curve import LightCurve
from .._support.arrays import Array, ratio
from .._support.errors import warn
from .._variability import blackbody
from .._variability.detection import VisitFit
from .._variability.event_tables import kelvins
from .._variability.searches import parse_search, searchable
from .._variability.thresholds import Search
from ._color import checked_curves

_DETECTED = 3.0  # sigma, in each band, for a flare to have a colour


def blackbody_color(temperature: u.Quantity) -> u.Quantity:
    """FUV - NUV of a blackbody, through the bands' effective areas.

    Parameters
    ----------
    temperature : `~astropy.units.Quantity`
        From 2,000 K to a million.

    Examples
    --------
    >>> import astropy.units as u
    >>> from gphoton_ap.analysis import blackbody_color
    >>> print(f"{blackbody_color(9000 * u.K):.2f}")
    2.38 mag
    """
    return blackbody.colour(kelvins(temperature)) * u.mag


def color_temperature(color: Numbers) -> u.Quantity:
    """The temperature of the blackbody that has a given FUV - NUV.

    It is infinite for colours bluer than -0.83, and NaN under 2,000 K.

    Parameters
    ----------
    color : array-like or `~astropy.units.Quantity`
        In AB magnitudes.
    """
    return blackbody.temperature(u.Quantity(color, u.mag).value) * u.K


def bolometric_energy(energy: u.Quantity, band: str, temperature: u.Quantity) -> u.Quantity:
    """A blackbody's energy at all wavelengths, from its energy in one band.

    Parameters
    ----------
    energy : `~astropy.units.Quantity`
        The ``energy`` or ``fluence`` that `~gphoton_ap.LightCurve.find_flares` gives.
    band : {"FUV", "NUV"}
        Its band.
    temperature : `~astropy.units.Quantity`
        One, or one for each energy.
    """
    return energy / blackbody.band_fraction(get_band(band), kelvins(temperature))


def flare_temperatures(
    fuv: LightCurve,
    nuv: LightCurve,
    *,
    distance: u.Quantity | None = None,
    flags: Flags = BAD_FLAGS,
    **options: Any,
) -> QTable:
    """Find flares in NUV, and give each the colour temperature of its flux in both bands.

    The colour is that of the excess over each band's baseline, summed over the time in the flare
    when both have usable bins. The bins need not be the same. Lines and the Balmer continuum add
    to a real flare's flux, so the temperature describes its colour and no more.

    Parameters
    ----------
    fuv, nuv : `~gphoton_ap.LightCurve`
        Correct the aperture of both. For a ``nonlinear`` flare, correct that too.
    distance, flags, **options : optional
        As for `~gphoton_ap.LightCurve.find_flares`.

    Returns
    -------
    `~astropy.table.QTable`
        The NUV flares, with ``color`` and ``color_err``, ``temperature``, and its 1 sigma limits
        ``temperature_low`` and ``temperature_high``. ``bolometric_energy`` is that of the
        blackbody, and ``nonlinear`` covers both bands. A flare under 3 sigma in FUV has only
        ``temperature_high``, at 3 sigma; one that FUV did not observe has none.
    """
    pair = checked_curves(fuv, nuv, "flare_temperatures", ["rate"])
    if "temperature" in options:
        raise TypeError("flare_temperatures measures the temperature, so takes none")
    table = nuv.find_flares(distance=distance, flags=flags, **options)
    spans = pair[1].axis.spans(table, "flares")
    options.pop("keep_instrumental", None)
    bases = [_baselines(curve, spans, parse_search(curve, **options), flags) for curve in pair]
    far, far_err, near, near_err, bright = np.reshape(
        [_excesses(span, *bases) for span in spans], (-1, 5)
    ).T
    if np.isnan(far).any():
        warn(
            f"FUV has no usable bins during {np.isnan(far).sum()} of {len(table)} flares, "
            "so they have no temperature"
        )
    near = np.where(near > _DETECTED * near_err, near, np.nan)
    seen = far > _DETECTED * far_err
    color = magnitude(FUV, np.where(seen, far, np.nan)) - magnitude(NUV, near)
    error = MAGNITUDES_PER_LOG * np.hypot(ratio(far_err, far), near_err / near) + 0 * color
    bluest = magnitude(FUV, np.maximum(far, 0) + _DETECTED * far_err) - magnitude(NUV, near)
    degrees = blackbody.temperature(color)
    added = {
        "color": color * u.mag,
        "color_err": error * u.mag,
        "temperature": degrees * u.K,
        "temperature_low": blackbody.temperature(color + error) * u.K,
        "temperature_high": blackbody.temperature(np.where(seen, color - error, bluest)) * u.K,
    }
    if distance is not None:
        fraction = blackbody.band_fraction(NUV, np.where(np.isfinite(degrees), degrees, np.nan))
        added["bolometric_energy"] = table["energy"] / fraction
    for name, column in added.items():
        table[name] = column
        table[name].info.format = ".0f" if name.startswith("temperature") else ".4g"
    table["nonlinear"] |= bright > 0
    return table


def _baselines(curve: CurveData, spans: Array, search: Search, flags: Flags) -> list[VisitFit]:
    """Each visit's, clear of the spans even where this band shows no flare by itself."""
    fits = []
    for _, bins in searchable(curve, flags, "flares")[0].values():
        during = (bins.stop[:, None] > spans[:, 0]) & (bins.start[:, None] < spans[:, 1])
        if during.any():
            fits.append(VisitFit(bins, search, during.sum(axis=1) > 0))
    return fits


def _excesses(span: Array, fuv: list[VisitFit], nuv: list[VisitFit]) -> list[float]:
    """Each band's excess counts and their error over a span, and whether FUV was non-linear."""
    pair = [
        next((b for b in bases if b.bins.start[0] < span[1] and b.bins.stop[-1] > span[0]), None)
        for bases in (fuv, nuv)
    ]
    if pair[0] is None or pair[1] is None:
        return [np.nan] * 5
    shared = span[None]
    for base in filter(None, pair):
        shared = intervals.intersect(
            shared, intervals.merge(np.c_[base.bins.start, base.bins.stop])
        )
    if not len(shared):
        return [np.nan] * 5
    sums, bright = [], []
    for base in filter(None, pair):
        bins, elapsed = base.bins, np.repeat(np.r_[0, np.cumsum(np.diff(shared))], 2)[1:-1]
        seconds = np.interp(bins.stop, shared.ravel(), elapsed) - np.interp(
            bins.start, shared.ravel(), elapsed
        )
        used = seconds > 0
        excess = (bins.rate - base.baseline)[used] @ seconds[used]
        sums += [
            excess,
            np.hypot(
                np.linalg.norm(bins.error * seconds),
                np.median(bins.scale) * base.noise.baseline_error(seconds),
            ),
        ]
        bright.append(np.any(bins.flags[used] & Flag.NONLINEAR))
    return [*sums, float(any(bright))]
