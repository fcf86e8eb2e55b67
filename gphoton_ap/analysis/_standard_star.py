"""The paper's checks on the standard star LDS749B."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.settings import positive_number
from .._inputs.types import Number
from .._instrument import psf
from .._instrument.constants import APERTURE_RADII
from .._photometry.flags import Flag
from .._photometry.rates import magnitude as to_magnitude
from .._products.curves.light_curve import LightCurve
from .._support.arrays import ratio
from .._support.results import ResultTable
from .._variability import correlation
from ._planning import magnitudes

# Million et al. (2016): the star's AB magnitudes, and their choice of its visits.
LDS749B = {"FUV": 15.60, "NUV": 14.76}
_WIDEST_TRACK = 1200.0  # arcsec from the detector's centre
_LATEST = 961986575.0  # GALEX seconds
_GPHOTON_FLAGS = Flag.EARLY_CALIBRATION_LEG - 1
_APER7 = APERTURE_RADII[6]


def select_standard_visits(curve: LightCurve) -> LightCurve:
    """Keep the bins that the paper used to test its photometry.

    They have no flag under 256, lie within 1200 arcsec of the detector's centre, date from before
    2010-07-01, and have a catalogue magnitude if the curve has an ``aper7`` column.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        A bin for each visit.

    Returns
    -------
    `~gphoton_ap.LightCurve`
    """
    data = curve._data()
    kept = (data["detector_radius"] < _WIDEST_TRACK) & (data.edges[0] < _LATEST)
    if "aper7" in curve.colnames:
        kept &= curve._plain("aper7") > 0
    return curve[kept].remove_flagged(_GPHOTON_FLAGS)


def check_standard_star(
    curve: LightCurve, magnitude: Number | None = None, *, sigma: float = 3
) -> QTable:
    """Compare a steady star's bins with its known magnitude and their counting errors.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        With the background of your choice. If it has had no aperture correction, the reference is
        dimmed instead; an aperture of unknown size is taken as 17.3 arcsec.
    magnitude : float or `~astropy.units.Quantity`, optional
        The star's AB magnitude; by default LDS749B's, 15.60 in FUV and 14.76 in NUV.
    sigma : float, optional
        The half-width of the range, in counting errors of the reference rate.

    Returns
    -------
    `~astropy.table.QTable`
        A row for the ``source`` "photons", and one for "catalog" if the curve has an ``aper7``
        column: the ``bins`` used, the share ``within`` the range, and the median ``offset`` and
        robust ``scatter`` in magnitudes.
    """
    data = curve._data("standard_star", uses=["rate"])
    reduction, limit = data.reduction, positive_number(sigma, "sigma")
    band, exposure = reduction.band, data["exposure"]
    true = LDS749B[band.name] if magnitude is None else float(magnitudes(magnitude, "magnitude"))
    lost = 0.0
    if "aperture" not in reduction.corrections:
        radius = _APER7 if reduction.aperture is None else reduction.aperture.circle_radius
        if radius is None:
            raise ValueError("the aperture is not a circle; call correct_aperture with your own")
        lost = psf.aperture_correction(band, radius)
    # Each has its rates, the magnitudes that they lack, and the factor that they were scaled by.
    measured = {"photons": (data["rate"], lost, data.aperture_factor)}
    if "aper7" in curve.colnames:
        listed = np.where(curve._plain("aper7") > 0, curve._plain("aper7"), np.nan)
        rate = 10 ** (0.4 * (band.zero_point - listed))
        measured["catalog"] = rate, psf.aperture_correction(band, _APER7), 1.0
    rows = []
    for source, (rate, dimming, factor) in measured.items():
        expected = 10 ** (0.4 * (band.zero_point - true - dimming))
        known = np.isfinite(rate) & (exposure > 0)
        if not (rate[known] > 0).any():
            raise ValueError(f"no bin has a positive rate from the {source}, so nothing to compare")
        within = np.abs(rate - expected)[known] <= limit * np.sqrt(
            expected * factor / exposure[known]
        )
        low, middle, high = np.nanpercentile(to_magnitude(band, rate[known]), [15.87, 50, 84.13])
        offset, scatter = (middle - true - dimming) * u.mag, (high - low) / 2 * u.mag
        rows.append((source, known.sum(), within.mean(), offset, scatter))
    table = ResultTable(rows=rows, names=["source", "bins", "within", "offset", "scatter"])
    for name in ("within", "offset", "scatter"):
        table[name].info.format = ".3f"
    return table


def background_correlation(curve: LightCurve) -> float:
    """Correlate log(annulus / catalogue sky) with the annulus's response, over unflagged bins.

    A background that is rightly calibrated gives about 0; gPhoton's annulus gives about 0.9.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        With an annulus, and bins from many positions on the detector.

    Returns
    -------
    float
        Pearson's r; NaN with under three such bins.
    """
    data = curve._data()
    relative = ratio(data["annulus_rate"], data["mcat_rate"])
    usable = (data["flags"] == 0) & (relative > 0)
    weight = ratio(data["background_weighted_counts"], data["background_counts"])
    response = weight if data.reduction.faulty_annulus else ratio(1.0, weight)
    return correlation.pearson(np.log(relative[usable]), response[usable])[0]
