"""What find, aperture and map do alike once their options have been parsed."""

import argparse
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from .._geometry import sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._inputs.arguments import sky_position
from .._support.config import conf
from .._support.errors import NoCoverageWarning, warn
from .._support.files import atomic_path, check_writable
from ..compat._find import catalog_sources
from ..compat._search import ALL_TIME, Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")
_OTHER_FORMATS = (".gif", ".xlsx", ".xls", ".vot", ".xml", ".h5", ".hdf5", ".json", ".zip")
_SUGGEST_WITHIN = 0.01 * u.deg
_FALLBACK_RADIUS = 6 / ARCSEC_PER_DEGREE


@contextmanager
def settings(arguments: argparse.Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        if arguments.retries is not None:
            if arguments.retries < 0:
                raise ValueError(f"--retries must be 0 or more, got {arguments.retries}")
            stack.enter_context(conf.set_temp("retries", arguments.retries))
        if arguments.calpath is not None:
            # gPhoton ignores this flag, so old scripts name folders that are long gone.
            if Path(arguments.calpath).expanduser().is_dir():
                stack.enter_context(conf.set_temp("calibration_dir", arguments.calpath))
            else:
                warn(f"there is no folder {arguments.calpath}, so --calpath is ignored")
        yield


@contextmanager
def needing_data() -> Iterator[None]:
    """Having nothing to write is an error, whose message is the reason."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "no coverage", NoCoverageWarning)
        try:
            yield
        except NoCoverageWarning as reason:
            hint = re.sub(r"field_diameter=([\d.]+) \* u\.deg", r"--detsize \1", str(reason))
            raise ValueError(hint.replace("time_range", "the times given")) from None


def centre(arguments: argparse.Namespace) -> SkyCoord:
    if (arguments.ra is None) != (arguments.dec is None):
        raise ValueError("--ra and --dec go together")
    by_axis = None if arguments.ra is None else _from_axes(arguments.ra, arguments.dec)
    skypos = arguments.skypos and re.sub(r"^\s*[\[(]|[\])]\s*$", "", arguments.skypos)
    given = [text for text in (" ".join(arguments.target), arguments.name, skypos, by_axis) if text]
    if len(given) != 1:
        raise ValueError(
            "give one position: a name or coordinates, --skypos, or --ra with --dec"
            + (f"; got {' and '.join(map(repr, given))}" if given else "")
        )
    return sky_position(given[0], "the position")


def _from_axes(ra: str, dec: str) -> str:
    """Each may be degrees or sexagesimal, so a bare RA must not be taken for hours."""
    from astropy.coordinates import Angle

    def degrees(text: str, flag: str, unit: Any) -> float:
        try:
            bare = re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", text)
            return float(text) if bare else float(Angle(text, unit).deg)
        except ValueError:
            raise ValueError(f"{flag} must be degrees or sexagesimal, got {text!r}") from None

    return f"{degrees(ra, '--ra', u.hourangle)!r} {degrees(dec, '--dec', u.deg)!r}"


def search(arguments: argparse.Namespace, band: str, position: SkyCoord) -> Search:
    rules = arguments.detsize, arguments.maxgap, arguments.minexp
    return Search.parse(band, position, *rules, arguments.archive)


def suggested(where: Search) -> tuple[Search, float]:
    """The search recentred on the catalogue's sources, and a radius of twice their FWHM."""
    rows = catalog_sources(where, _SUGGEST_WITHIN)
    if rows is None or not len(rows):
        warn("--suggest found no catalogue source, so the position stands")
        return where, _FALLBACK_RADIUS
    origin = where.centre.ra.deg, where.centre.dec.deg
    offsets = sphere.project(rows["ra"].value, rows["dec"].value, *origin)
    east, north = np.mean(offsets, axis=1)
    middle = SkyCoord(*sphere.deproject(east, north, *origin), unit="deg")
    widths = rows[f"{where.band.lower()}_fwhm_world"].to_value(u.deg)
    widths = widths[widths > 0]
    return replace(where, centre=middle), 2 * float(widths.mean()) if len(
        widths
    ) else _FALLBACK_RADIUS


def time_range(arguments: argparse.Namespace) -> Any:
    """What the functions take as ``trange``."""
    if arguments.t0 is None and arguments.t1 is None:
        ranges = arguments.trange
        return ranges[0] if ranges and len(ranges) == 1 else ranges
    if arguments.trange is not None:
        raise ValueError("give --trange, or --t0 and --t1, but not both")
    return [
        default if t is None else t
        for t, default in zip((arguments.t0, arguments.t1), ALL_TIME, strict=True)
    ]


def picture_path(name: str | None, flag: str, overwrite: bool) -> Path | None:
    if name is None:
        return None
    if Path(name).suffix.lower() not in _PICTURES:
        raise ValueError(
            f"{flag} must name a picture ending in {', '.join(_PICTURES[:4])}, got {name!r}"
        )
    return check_writable(name, overwrite)


def refuse_other_formats(names: Iterable[str | None], endings: str) -> None:
    """gPhoton's files may have any name, but not one that promises another format."""
    for name in filter(None, names):
        if Path(name).suffix.lower() in (*_PICTURES, *_OTHER_FORMATS):
            raise ValueError(
                f"{name} cannot be written in the format that its name says; end it in {endings}, "
                "or for a picture use --plot"
            )


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save(figure: "Figure", path: Path, overwrite: bool) -> None:
    with atomic_path(path, overwrite) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
