"""FUV and NUV on shared bins."""

from typing import TYPE_CHECKING, Any, Literal, Unpack

import astropy.units as u
import numpy as np
from astropy.timeseries import BinnedTimeSeries

from .._geometry import intervals
from .._inputs.types import Aperture, BinOptions
from .._instrument import clock
from .._photometry.curve_data import CurveData
from .._plots.curve_figures import draw_values
from .._products.curves.light_curve import LightCurve
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array, ratio
from .._support.errors import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _check_bands(fuv: Any, nuv: Any, kind: type) -> None:
    for name, value in (("fuv", fuv), ("nuv", nuv)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")
    if (fuv.band, nuv.band) != ("FUV", "NUV"):
        raise ValueError(f"give FUV first and NUV second, got {fuv.band} and {nuv.band}")
    first, second = fuv._time_axis(), nuv._time_axis()
    if first.fold != second.fold or (first.barycentre is None) != (second.barycentre is None):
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
    both = intervals.intersect(*(p.meta["observation"].good_time for p in (fuv, nuv)))
    if not len(both):
        raise ValueError("the FUV and NUV photons share no time; the FUV detector failed in 2009")
    cut = [photons.select_time(clock.to_time(both)) for photons in (fuv, nuv)]
    curves = [photons.to_lightcurve(aperture, annulus, **bins) for photons in cut]
    own = [np.column_stack(curve._data().edges) for curve in curves]
    if "fold" not in fuv.meta and not np.array_equal(own[0], own[1]):
        # The two bands' pointing records differ, so one of them must set the edges.
        edges = clock.to_time(min(own, key=len))
        curves = [photons.to_lightcurve(aperture, annulus, time_bins=edges) for photons in cut]
    return curves[0], curves[1]


def color(fuv: LightCurve, nuv: LightCurve) -> BinnedTimeSeries:
    """The FUV - NUV colour in each bin that two curves share.

    Parameters
    ----------
    fuv, nuv : `~gphoton_ap.LightCurve`
        From `shared_lightcurves`, say. The bands lose different fractions of flux outside an
        aperture, so apply `~gphoton_ap.LightCurve.correct_aperture` to both.

    Returns
    -------
    `~astropy.timeseries.BinnedTimeSeries`
        ``fuv_mag``, ``nuv_mag``, ``color`` and ``color_err``, which are NaN where a rate is not
        positive; ``flux_ratio`` (FUV over NUV, per unit wavelength) and ``flux_ratio_err``; and
        the ``flags`` of both.
    """
    far, near, rows = _shared_bins(fuv, nuv, "color")
    flux_ratio = ratio(far["flux"], near["flux"])
    spread = np.hypot(far["flux_err"], flux_ratio * near["flux_err"])
    return BinnedTimeSeries(
        {
            "time_bin_start": fuv["time_bin_start"][rows],
            "time_bin_size": fuv["time_bin_size"][rows],
            "fuv_mag": far["mag"] * u.ABmag,
            "nuv_mag": near["mag"] * u.ABmag,
            "color": (far["mag"] - near["mag"]) * u.mag,
            "color_err": np.hypot(far["mag_err"], near["mag_err"]) * u.mag,
            "flux_ratio": flux_ratio,
            "flux_ratio_err": ratio(spread, near["flux"]),
            "flags": far["flags"] | near["flags"],
        },
        meta={"simulated": True} if fuv.meta.get("simulated") else {},
    )


def checked_curves(
    fuv: LightCurve, nuv: LightCurve, step: str, uses: list[str]
) -> tuple[CurveData, CurveData]:
    """The plain arrays of two curves, whose fluxes must be of the same kind."""
    _check_bands(fuv, nuv, LightCurve)
    far, near = fuv._data(step, uses), nuv._data(step, uses)
    if far.is_total_flux != near.is_total_flux:
        raise ValueError("only one of the curves has had correct_aperture; apply it to both")
    for name, method in (("extinction", "correct_extinction"), ("baseline", "subtract_baseline")):
        if (name in far.reduction.corrections) != (name in near.reduction.corrections):
            raise ValueError(f"only one of the curves has had {method}; apply it to both")
    if (far.reduction.background is None) != (near.reduction.background is None):
        raise ValueError(
            "only one of the curves has had its background subtracted; use subtract_background"
        )
    radii = [getattr(curve.reduction.aperture, "circle_radius", None) for curve in (far, near)]
    if not far.is_total_flux and None not in radii and radii[0] != radii[1]:
        warn(
            f"the apertures differ ({radii[0]:g} arcsec in FUV and {radii[1]:g} in NUV), and so "
            "does the flux that they miss; apply correct_aperture to both"
        )
    return far, near


def _shared_bins(fuv: LightCurve, nuv: LightCurve, step: str) -> tuple[CurveData, CurveData, Array]:
    """The unmasked bins that both curves have, and their rows in the first."""
    curves = checked_curves(fuv, nuv, step, ["flux", "flux_err", "mag", "mag_err"])
    first, second = (
        {
            tuple(edges): row
            for row, edges in enumerate(np.round(curve.edges, 4).T.tolist())
            if not curve.masked[row]
        }
        for curve in curves
    )
    shared = sorted(first.keys() & second.keys())
    if not shared:
        warn("the curves share no bins, so there is no colour; make them with shared_lightcurves")
    far, near = (np.array([rows[edges] for edges in shared], dtype=int) for rows in (first, second))
    return curves[0].take(far), curves[1].take(near), far


def plot_color(
    fuv: LightCurve,
    nuv: LightCurve,
    *,
    ax: "Axes | None" = None,
    time: Literal["seconds", "mjd", "date"] = "seconds",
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
    far, near, _ = _shared_bins(fuv, nuv, "plot_color")
    ax = draw_values(
        near,
        ax,
        "FUV \N{MINUS SIGN} NUV (AB mag)",
        time,
        y=far["mag"] - near["mag"],
        error=np.hypot(far["mag_err"], near["mag_err"]),
        flags=far["flags"] | near["flags"],
        style=style,
    )
    ax.yaxis.set_inverted(True)
    return ax
