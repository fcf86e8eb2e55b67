"""gAperture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from .._geometry import intervals, regions
from .._instrument import clock
from .._instrument.constants import DETECTOR_DIAMETER, FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE
from .._photometry import neighbours
from .._products.curves.light_curve import LightCurve
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array
from .._support.errors import NoCoverageWarning, warn
from .._support.files import PathLike
from . import _scripts, galextools
from ._columns import curve_columns, photon_columns
from ._curve_files import CurveFiles, header_lines
from ._search import ALL_TIME, Search, as_gphoton, grid, numbers, step_size, time_ranges

_STAMP_STEP = 0.005  # seconds


def gAperture(
    band: str,
    skypos: Sequence[float] | Array,
    radius: float,
    csvfile: PathLike | None = None,
    annulus: Sequence[float] | Array | None = None,
    coadd: bool = False,
    stepsz: float = False,
    verbose: int = 0,
    overwrite: bool = False,
    trange: ArrayLike | None = None,
    tranges: ArrayLike | None = None,
    minexp: float = MIN_EXPOSURE,
    maxgap: float = MAX_GAP,
    iocode: str = "w",
    detsize: float = FIELD_DIAMETER,
    minimal_output: bool = False,
    photoncsvfile: PathLike | None = None,
    addhdr: bool = False,
    *,
    legacy: bool = False,
    archive: PathLike | None = None,
) -> dict[str, Any] | None:
    """Make a light curve in a circular aperture.

    Parameters
    ----------
    band : {"FUV", "NUV"}
        Which detector.
    skypos : [float, float]
        RA and Dec.
    radius : float
        The aperture's radius.
    csvfile, photoncsvfile : path-like, optional
        Files for the light curve and for its photons. Without the first, magnitudes are printed.
    annulus : [float, float], optional
        The background's inner and outer radius.
    coadd : bool, optional
        Make one bin of all the data.
    stepsz : float, optional
        The bins' length, on one grid through all the visits. By default there is a bin a range.
    verbose : int, optional
        Above 0, say what was found and written.
    overwrite : bool, optional
        Whether to replace existing files. With ``legacy``, or after `install`, they always are.
    trange : [float, float], optional
        The times to search; with ``stepsz``, the times that the grid covers.
    tranges : list of [float, float], optional
        The ranges to measure, in place of a search.
    minexp, maxgap, detsize : float, optional
        The rules of the search, as for `gFind`.
    iocode : {"w", "a"}, optional
        Whether to write ``csvfile`` afresh or add to it.
    minimal_output, addhdr : bool, optional
        Write only nine columns; write the parameters above the table.
    legacy : bool, optional
        Use gPhoton's own background and errors, and leave out bins without photons.
    archive : path-like, optional
        A `~gphoton_ap.PhotonArchive` to use in place of MAST.

    Returns
    -------
    dict or None
        The table's columns as arrays, ``params`` and ``photons``; None if there are no data.
    """
    search = Search.parse(band, skypos, detsize, maxgap, minexp, archive)
    radii, step = parse_radii(radius, annulus), step_size(stepsz)
    legacy = legacy or _scripts.is_legacy()
    overwrite = overwrite or legacy or _scripts.is_installed()
    files = CurveFiles(csvfile, photoncsvfile, overwrite, iocode, minimal_output)
    with as_gphoton():
        ranges = choose_ranges(search, trange, tranges, step)
        measured = measure(search, radii, ranges, step, coadd, legacy)
    if measured is None:
        if verbose:
            print(f"No {search.band} exposure time at this position.")
        return None
    result = measured.result(verbose)
    files.write(result, header_lines(result["params"]) if addhdr else [])
    if verbose:
        print(f"Measured {len(result['t0'])} bins from {len(measured.photons):,} photons.")
    if not csvfile:
        print(f"AB Magnitudes:\n{result['mag']}")
    return result


def parse_radii(radius: Any, annulus: Any) -> tuple[float, list[float] | None]:
    """The aperture's radius and the annulus's two, in degrees."""
    size = float(numbers(radius, "radius", "a plain number of degrees"))
    ring = None
    if annulus is not None and annulus is not False:
        ring = numbers(annulus, "annulus", "[inner, outer] in degrees", ((2,),)).tolist()
        if not 0 <= ring[0] < ring[1]:
            raise ValueError(f"annulus must be [inner, outer] with inner the smaller, got {ring}")
    for name, value in (("radius", size), ("annulus", ring[1] if ring else size)):
        if not 0 < value <= DETECTOR_DIAMETER / 2:
            raise ValueError(
                f"{name} is in degrees, and must be over 0 and at most {DETECTOR_DIAMETER / 2}, "
                f"got {value:g}"
                + (f"; {value:g} arcsec is {value / 3600:.6f} deg" if value > 0 else "")
            )
    return size, ring


def on_stamps(times: Array) -> Array:
    """gAperture moves each end of ``trange`` back by its floating-point remainder."""
    return clock.snap(times - times % _STAMP_STEP)


def choose_ranges(search: Search, trange: Any, tranges: Any, step: float) -> Array:
    """The ranges that were named; or else those that a search finds."""
    named, within = time_ranges(tranges, "tranges"), time_ranges(trange, "trange")
    if named is None and within is not None and np.ndim(trange) == 2:
        named = within
    if named is not None:
        return clock.snap(named)
    if within is None:
        return search.ranges(None)[0]
    return on_stamps(within) if step else search.ranges(on_stamps(within))[0]


@dataclass(frozen=True, eq=False)
class Measured:
    """A light curve on gAperture's bins, and what it was made from."""

    search: Search
    radii: tuple[float, list[float] | None]
    ranges: Array
    step: float
    legacy: bool
    photons: PhotonList
    curve: LightCurve

    def result(self, verbose: int = 0) -> dict[str, Any]:
        """What gAperture returns."""
        photons = photon_columns(self.photons)
        table = curve_columns(self.curve, photons, self.legacy)
        return {"params": self._params(verbose), **table, "photons": photons}

    def _params(self, verbose: int) -> dict[str, Any]:
        band, (radius, annulus) = self.search.band, self.radii
        ra, dec = float(self.search.centre.ra.deg), float(self.search.centre.dec.deg)
        reduction, catalog = self.curve.meta["reduction"], self.photons.meta["observation"].catalog
        inner, outer = (
            None
            if shape is None
            else neighbours.distinct(
                catalog.take(regions.contains(shape, catalog.ra, catalog.dec)), shape
            )[:, 2].tolist()
            for shape in (reduction.aperture, reduction.annulus)
        )
        return {
            "band": band,
            "ra0": ra,
            "dec0": dec,
            "skypos": [ra, dec],
            "trange": [float(self.ranges.min()), float(self.ranges.max())],
            "radius": radius,
            "annulus": annulus,
            "stepsz": self.step or False,
            "verbose": verbose,
            "detsize": self.search.detsize,
            "apcorrect1": galextools.apcorrect1(radius, band),
            "apcorrect2": galextools.apcorrect2(radius, band),
            "detbg": float(galextools.detbg(np.pi * radius**2, band)),
            "n_apersources": len(inner or ()),
            "n_bgsources": None if outer is None else len(outer),
            "max_bgmag": outer[0] if outer else None,
            "version": f"gphoton_ap {__version__}{' legacy' * self.legacy}",
        }


def measure(
    search: Search,
    radii: tuple[float, list[float] | None],
    ranges: Array,
    step: float,
    coadd: bool,
    legacy: bool,
    extent: Array | None = None,
) -> Measured | None:
    """Measure ``ranges``, on a grid over them or over ``extent``. None if there are no data."""
    if not len(ranges):
        return None
    radius, annulus = radii
    photons = search.photons(ranges, max([radius, *(annulus or ())]))
    observed = photons.meta["observation"].span
    if not len(observed):
        return None
    start, stop = (ranges.min(), ranges.max()) if extent is None else extent
    if coadd:
        bins = intervals.merge(ranges, np.inf)
    else:
        bins = grid(start, stop, step, observed) if step else ranges
    photons = photons.calibrate()
    curve = photons.to_lightcurve(
        radius * u.deg,
        None if annulus is None else annulus * u.deg,
        time_bins=clock.to_time(np.clip(bins, *ALL_TIME)),
    )
    kept = curve._plain("exposure") > 0
    if legacy:
        kept &= np.ptp(np.searchsorted(photons._data().seconds(), curve._data().edges), axis=0) > 0
    if not kept.any():
        warn(f"no {search.band} photons or exposure fall in these times", NoCoverageWarning)
        return None
    return Measured(search, radii, ranges, step, legacy, photons, curve[kept])
