"""gFind."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._instrument.constants import FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE
from .._support.arrays import Array
from .._support.errors import MastError, warn
from .._support.files import PathLike
from . import _scripts
from ._search import Search, as_gphoton, sky_span, time_ranges

_NEAREST_SEARCH = 3 * u.arcmin


def gFind(
    band: str = "both",
    detsize: float = FIELD_DIAMETER,
    exponly: bool = False,
    gaper: bool = False,
    maxgap: float = MAX_GAP,
    minexp: float = MIN_EXPOSURE,
    quiet: bool = False,
    retries: int = 100,
    skypos: Sequence[float] | Array | None = None,
    trange: ArrayLike | None = None,
    verbose: int = 0,
    skyrange: Sequence[float] | Array | None = None,
    *,
    legacy: bool = False,
    archive: PathLike | None = None,
) -> dict[str, dict[str, Any]]:
    """Find and print the time ranges in which GALEX observed a position.

    Parameters
    ----------
    band : {"both", "FUV", "NUV"}, optional
        Which detector.
    detsize : float, optional
        The effective field's diameter.
    exponly, gaper, quiet : bool, optional
        Print only the totals; print the ranges as one list; print nothing.
    maxgap, minexp : float, optional
        The longest gap within a range, and the shortest range to keep.
    retries : int, optional
        The most times to repeat a failed request, up to ``conf.retries``.
    skypos : [float, float]
        RA and Dec.
    trange : [float, float] or list of them, optional
        The times to search.
    verbose : int, optional
        Accepted for gPhoton's sake.
    skyrange : [float, float], optional
        Spans of RA and Dec. If they pass half of ``detsize``, times on any part of them count.
    legacy : bool, optional
        Count the gaps that ``maxgap`` bridges in ``expt``, as gPhoton does.
    archive : path-like, optional
        A `~gphoton_ap.PhotonArchive` to search in place of MAST.

    Returns
    -------
    dict
        For each band: ``expt``, the arrays ``t0`` and ``t1``, and ``nearest_source``. Without
        data, ``expt`` is 0 and the times are None.
    """
    results, legacy = {}, legacy or _scripts.is_legacy()
    with as_gphoton(retries):
        for name in band_names(band):
            search = Search.parse(name, skypos, detsize, maxgap, minexp, archive)
            results[name] = found = find(search, trange, skyrange, legacy)
            if not quiet:
                print(report(name, found, exponly, gaper))
            if found["t0"] is not None:
                found["nearest_source"] = _nearest_source(search)
            found.pop("exposures", None)
    return results


def band_names(band: Any) -> list[str]:
    name = str(band).strip().upper()
    if name not in ("BOTH", "NUV", "FUV"):
        raise ValueError(f"band must be 'FUV', 'NUV' or 'both', got {band!r}")
    return ["NUV", "FUV"] if name == "BOTH" else [name]


def find(search: Search, trange: Any, skyrange: Any, legacy: bool) -> dict[str, Any]:
    """One band's ranges, with the seconds in each as ``exposures``."""
    span = None if skyrange is None else sky_span(skyrange)
    ranges, on_target = search.ranges(time_ranges(trange, "trange"), span)
    if not len(ranges):
        return {"expt": 0, "t0": None, "t1": None}
    start, stop = ranges.T
    exposures = np.round(stop - start, 6) if legacy else on_target
    return {
        "expt": round(float(exposures.sum()), 6),
        "t0": start,
        "t1": stop,
        "exposures": exposures,
    }


def report(band: str, found: dict[str, Any], exponly: bool, gaper: bool) -> str:
    """The text that gFind prints, on which scripts may rely."""
    if found["t0"] is None:
        return f"No {band} exposure time in database."
    lines = [f"{band}: {found['expt']}s (raw) in {len(found['t0'])} exposures."]
    ranges = [f"{t0:.3f}, {t1:.3f}" for t0, t1 in zip(found["t0"], found["t1"], strict=True)]
    if gaper and not exponly:
        lines.append("[" + ",".join(f"[{pair}]" for pair in ranges) + "]")
    elif not exponly:
        lines += [
            f"    [ {pair} ], {length:.3f} seconds"
            for pair, length in zip(ranges, found["exposures"], strict=True)
        ]
    return "\n".join(lines)


def catalog_sources(search: Search, radius: u.Quantity) -> Any:
    """The coadd catalogue's sources in the band, nearest first; None if it cannot be asked."""
    if not hasattr(search.source, "query_catalog"):
        return None
    try:
        rows = search.source.query_catalog(search.centre, radius, search.band, catalog="coadd")
    except MastError as error:
        warn(f"the catalogue (MCAT) is unavailable, so no nearby source is known. {error}")
        return None
    return rows[np.isfinite(rows[f"{search.band.lower()}_mag"].value)]


def _nearest_source(search: Search) -> dict[str, Any] | None:
    rows = catalog_sources(search, _NEAREST_SEARCH)
    if rows is None or not len(rows):
        return None
    return {
        "mag": float(rows[f"{search.band.lower()}_mag"][0].value),
        "skypos": [float(rows[name][0].to_value(u.deg)) for name in ("ra", "dec")],
        "distance": float(rows["separation"][0].to_value(u.deg)),
    }
