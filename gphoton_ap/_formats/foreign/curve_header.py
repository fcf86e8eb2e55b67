"""What a light curve of gAperture's says or shows of its band, aperture and annulus."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ..._geometry.angles import ARCSEC_PER_DEGREE
from ..._geometry.shapes import Shape
from ..._inputs import arguments
from ..._instrument.constants import BANDS, get_band
from ..._support.arrays import Array, Columns, ratio
from ..text_table import TextTable


def read_header(table: TextTable) -> dict[str, str]:
    header: dict[str, str] = {}
    for note in table.notes:
        key, equals, value = (part.strip() for part in note.partition("="))
        key = key.lower()
        if not equals:
            continue
        if header.setdefault(key, value) != value and key in (
            "band",
            "skypos",
            "radius",
            "annulus",
        ):
            raise ValueError(
                f"{table.source} holds more than one light curve: its {key} is both "
                f"{header[key]} and {value}; split it into a file for each"
            )
    return header


def _numbers(header: dict[str, str], key: str) -> list[float]:
    text = re.sub(r"np\.float\d+", "", header.get(key, ""))
    found = re.findall(
        r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", text.replace(",", " ") if "." in text else text
    )
    return [float(number.replace(",", ".")) for number in found]


def area_ratio(header: dict[str, str], file: Columns, filled: Array) -> Array | None:
    """The aperture's area over the annulus's, in each bin; None if there is no annulus."""
    scales = ratio(file["bg"], np.where(filled & (file["bg"] > 0), file["bg_flat_counts"], 0))
    if np.isfinite(scales).any():
        return np.where(np.isfinite(scales), scales, np.nanmedian(scales))
    radius, radii = _numbers(header, "radius"), _numbers(header, "annulus")
    if radius and len(radii) == 2 and radii[1] > radii[0]:
        return np.full(len(filled), radius[0] ** 2 / (radii[1] ** 2 - radii[0] ** 2))
    return None


def shapes(
    header: dict[str, str], file: Columns, filled: Array, radius: Any, position: Any
) -> tuple[Shape | None, Shape | None]:
    size, radii = (
        [ARCSEC_PER_DEGREE * value for value in _numbers(header, key)]
        for key in ("radius", "annulus")
    )
    if radius is not None:
        if not (isinstance(radius, u.Quantity) and radius.unit.is_equivalent(u.deg) and radius > 0):
            raise ValueError(
                f"radius must be a positive angle, such as 17.3 * u.arcsec, got {radius!r}"
            )
        given = float(radius.to_value(u.arcsec))
        if size and not np.isclose(size[0], given, rtol=1e-3):
            raise ValueError(f"radius is {radius}, but the file's header says {size[0]:g} arcsec")
        size = [given]
    centre = _numbers(header, "ra0") + _numbers(header, "dec0")
    placed = filled & np.isfinite(file["racent"] + file["deccent"])
    if position is not None:
        place = arguments.sky_position(position, "position").icrs
        centre = [float(place.ra.deg), float(place.dec.deg)]
        if not size:
            raise ValueError("position needs radius= too, since the file does not state it")
    elif len(centre) != 2 and placed.any():
        brightest = np.where(placed, file["counts"], 0).argmax()
        centre = [file["racent"][brightest], file["deccent"][brightest]]
    elif len(centre) != 2 and radius is not None and filled.any():
        raise ValueError("radius needs position= too, since the file does not state it")
    if not size or len(centre) != 2:
        return None, None
    ra, dec = centre
    return Shape.ring(ra, dec, size[0]), Shape.ring(ra, dec, radii[1], radii[0]) if len(
        radii
    ) == 2 else None


def band_of(table: TextTable, file: Columns, stated: str | None, given: str | None) -> str:
    """The band, on which the header, the ratio of flux to rate, and the caller must agree."""
    evidence = {}
    usable = (file["cps"] > 1e-6) & (file["cps"] < 1e6)
    with np.errstate(all="ignore"):
        scale = (file["flux"] / file["cps"])[usable]
        zero_point = (file["mag"] + 2.5 * np.log10(file["cps"]))[usable]
    for name, band in BANDS.items():
        if np.isclose(scale, band.flux_per_rate, rtol=0.02, atol=0).any() or (
            not (scale > 0).any() and np.isclose(zero_point, band.zero_point, atol=0.02).any()
        ):
            evidence[name] = "its fluxes are"
    if len(evidence) > 1:
        raise ValueError(f"{table.source} has both FUV and NUV rows; split it into a file for each")
    if stated:
        evidence.setdefault(get_band(stated.strip("'")[:3]).name, "its header says")
    if given is not None:
        evidence.setdefault(get_band(given).name, "band= is")
    if not evidence:
        raise ValueError(f"{table.source} does not show its band; pass band='FUV' or band='NUV'")
    if len(evidence) > 1:
        claims = " but ".join(f"{claim} {name}" for name, claim in evidence.items())
        raise ValueError(f"the band of {table.source} is ambiguous: {claims}")
    return next(iter(evidence))
