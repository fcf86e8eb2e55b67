"""FUV and NUV on shared bins."""

from typing import TYPE_CHECKING, Any, Literal, Unpack

import astropy.units as u
import numpy as np
from astropy.timeseries import BinnedTimeSeries

from .._geometry import intervals
from .._inputs.types import Aperture, BinOptions
from .._instrument import clock
from .._products.curves.light_curve import LightCurve
from .._products.photons.photon_list import PhotonList
from .._support.arrays import ratio
from .._support.errors import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _check_bands(fuv: Any, nuv: Any, kind: type) -> None:
    for name, value in (("fuv", fuv), ("nuv", nuv)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")
    if (fuv.band, nuv.band) != ("FUV", "NUV"):
        raise ValueError(f"give FUV first and NUV second, got {fuv.band} and {nuv.band}")
    if fuv._fold != nuv._fold or (fuv._barycentre is None) != (nuv._barycentre is None):
        raise ValueError(
            "the two bands must be barycentred alike, and folded on one period and epoch_time"
        )


def shared_lightcurves(
    fuv: PhotonList,
    nuv: PhotonList,
    aperture: Aperture,
    annulus: Aperture | None = None,
    **bins: Unpack[BinOptions],
) -> tuple[LightCurve, LightCurve]:
    """Measure both bands on the same bins, over the time when both detectors were open.

    Parameters
    ----------
    fuv, nuv : `~gphoton_ap.PhotonList`
        The two bands' photons.
    aperture, annulus
        As for `~gphoton_ap.PhotonList.to_lightcurve`.
    **bins
        Its ``time_bin_size``, ``time_bins`` or ``phase_bins``.

    Returns
    -------
    fuv, nuv : `~gphoton_ap.LightCurve`
        With the same rows.
    """
    _check_bands(fuv, nuv, PhotonList)
    both = intervals.intersect(fuv._observation.good_time, nuv._observation.good_time)
    if not len(both):
        raise ValueError("the FUV and NUV photons share no time; the FUV detector failed in 2009")
    cut = [photons.select_time(clock.to_time(both)) for photons in (fuv, nuv)]
    curves = [photons.to_lightcurve(aperture, annulus, **bins) for photons in cut]
    if fuv._fold is None and not np.array_equal(curves[0]._edges(), curves[1]._edges()):
        # The two bands' pointing records differ, so one of them must set the edges.
        edges = clock.to_time(np.column_stack(min(curves, key=len)._edges()))
        curves = [photons.to_lightcurve(aperture, annulus, time_bins=edges) for photons in cut]
    return curves[0], curves[1]


def color(fuv: LightCurve, nuv: LightCurve) -> BinnedTimeSeries:
    """The FUV - NUV colour in each bin that two curves share.

    Parameters
    ----------
    fuv, nuv : `~gphoton_ap.LightCurve`
        From `shared_lightcurves`, say. The bands lose different shares of light outside an
        aperture, so apply `~gphoton_ap.LightCurve.correct_aperture` to both.

    Returns
    -------
    `~astropy.timeseries.BinnedTimeSeries`
        ``fuv_mag``, ``nuv_mag``, ``color`` and ``color_err``, which are NaN where a rate is not
        positive; ``flux_ratio`` (FUV over NUV, per unit wavelength) and ``flux_ratio_err``; and
        the ``flags`` of both.
    """
    fuv, nuv = _shared_bins(fuv, nuv)
    flux_ratio = ratio(fuv._values("flux"), nuv._values("flux"))
    spread = np.hypot(fuv._values("flux_err"), flux_ratio * nuv._values("flux_err"))
    return BinnedTimeSeries(
        {
            "time_bin_start": fuv["time_bin_start"],
            "time_bin_size": fuv["time_bin_size"],
            "fuv_mag": fuv["mag"],
            "nuv_mag": nuv["mag"],
            "color": (fuv._values("mag") - nuv._values("mag")) * u.mag,
            "color_err": np.hypot(fuv._values("mag_err"), nuv._values("mag_err")) * u.mag,
            "flux_ratio": flux_ratio,
            "flux_ratio_err": ratio(spread, nuv._values("flux")),
            "flags": fuv._values("flags") | nuv._values("flags"),
        },
        meta={"simulated": True} if fuv.meta.get("simulated") else {},
    )


def check_curves(fuv: LightCurve, nuv: LightCurve) -> None:
    """Refuse two curves whose ratio would be no colour."""
    _check_bands(fuv, nuv, LightCurve)
    if fuv._is_whole_light != nuv._is_whole_light:
        raise ValueError("only one of the curves has had correct_aperture; apply it to both")
    radii = [getattr(curve._reduction.aperture, "circle_radius", None) for curve in (fuv, nuv)]
    if not fuv._is_whole_light and None not in radii and radii[0] != radii[1]:
        warn(
            f"the apertures differ ({radii[0]:g} arcsec in FUV and {radii[1]:g} in NUV), and so "
            "does the light that they miss; apply correct_aperture to both"
        )


def _shared_bins(fuv: LightCurve, nuv: LightCurve) -> tuple[LightCurve, LightCurve]:
    check_curves(fuv, nuv)
    first, second = (
        {edges: row for row, edges in enumerate(map(tuple, np.round(curve._edges(), 4).T.tolist()))}
        for curve in (fuv, nuv)
    )
    shared = sorted(first.keys() & second.keys())
    if not shared:
        warn("the curves share no bins, so there is no colour; make them with shared_lightcurves")
    fuv, nuv = (
        curve[np.array([rows[edges] for edges in shared], dtype=int)]
        for curve, rows in ((fuv, first), (nuv, second))
    )
    return fuv, nuv


def plot_color(
    fuv: LightCurve,
    nuv: LightCurve,
    *,
    ax: "Axes | None" = None,
    time: Literal["seconds", "mjd"] = "seconds",
    **style: object,
) -> "Axes":
    """Draw FUV - NUV through time, with blue upwards, in the bins that two curves share.

    Parameters
    ----------
    fuv, nuv : `~gphoton_ap.LightCurve`
        As for `color`.
    ax, time, **style : optional
        As for `gphoton_ap.LightCurve.plot`.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    fuv, nuv = _shared_bins(fuv, nuv)
    ax = nuv._draw(
        ax,
        "FUV \N{MINUS SIGN} NUV (AB mag)",
        time,
        y=fuv._values("mag") - nuv._values("mag"),
        error=np.hypot(fuv._values("mag_err"), nuv._values("mag_err")),
        flags=fuv._values("flags") | nuv._values("flags"),
        style=style,
    )
    ax.yaxis.set_inverted(True)
    return ax
