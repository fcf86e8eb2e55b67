"""Reading the lists that ``aperture_photometry`` is given: its targets, and what to mask."""

import os
from typing import Any

import numpy as np

from ..._inputs import apertures
from ..._inputs.photometry_request import Mask, PhotometryRequest, as_regions, is_ds9, parse_targets
from ..._inputs.settings import positive_number
from ..._inputs.targets import Targets, names_a_file
from ..._support.arrays import Columns
from ..._support.errors import LimitError, holding_warnings
from . import catalogs, sizes
from .sheets import Sheet

FROM_COLUMNS = "columns"  # as the aperture: each target's is in the list
_HIGHEST_SIGMA = 7.0  # past it, a limit's confidence rounds to 1


def _positions(given: Any) -> tuple[Targets, Sheet | None]:
    if catalogs.is_catalog(given) and (names_a_file(given) or not isinstance(given, str)):
        sheet = catalogs.open_catalog(given)
        return catalogs.sheet_targets(sheet), sheet
    return Targets.from_coordinates([given] if isinstance(given, str) else given), None


def lists_sizes(targets: str) -> bool:
    """Whether this names a source list that has a column of apertures."""
    if not names_a_file(targets) or is_ds9(targets):
        return False
    with holding_warnings():  # they come again when it is read
        return sizes.has_sizes(catalogs.open_catalog(targets))


def read_mask(mask: Any) -> Mask:
    if mask is None or isinstance(mask, Mask):
        return mask or Mask()
    if (drawn := as_regions(mask, "mask")) is not None:
        return Mask.from_regions(drawn)
    if isinstance(mask, list | tuple) and mask:
        parts = [read_mask(each) for each in mask]
        shapes = tuple(shape for part in parts for shape in part.shapes)
        return Mask(Targets.concatenate([part.stars for part in parts]), shapes)
    if hasattr(mask, "__len__") and not getattr(mask, "isscalar", False) and not len(mask):
        return Mask()  # a search for stars that found none
    try:
        return Mask(_positions(mask)[0])
    except TypeError as error:
        raise TypeError(
            f"mask must be a source list, a SkyCoord or sky regions, got {type(mask).__name__}"
        ) from error


def _drawn_targets(drawn: list[Any]) -> tuple[Targets, list[Any], list[Any]]:
    """A target for each region, named by its label; their apertures; and the excluded regions."""
    kept = [each for each in drawn if not apertures.is_excluded(each)]
    is_point = [type(each).__name__ == "PointSkyRegion" for each in kept]
    shapes = [
        apertures.circle_around(each.center, 0) if point else apertures.to_shape(each, "targets")
        for each, point in zip(kept, is_point, strict=True)
    ]
    names = [getattr(each, "meta", {}).get("text") or str(k) for k, each in enumerate(kept)]
    ra, dec = np.reshape([(shape.ra, shape.dec) for shape in shapes], (-1, 2)).T
    motion = np.reshape([shape.motion or (0.0, 0.0, 0.0) for shape in shapes], (-1, 3))
    return (
        Targets.from_degrees(ra, dec, names, motion),
        [None if point else shape for shape, point in zip(shapes, is_point, strict=True)],
        [each for each in drawn if apertures.is_excluded(each)],
    )


def read_request(
    targets: Any, aperture: Any, annulus: Any, mask: Any, sigma: float
) -> PhotometryRequest:
    if positive_number(sigma, "sigma") > _HIGHEST_SIGMA:
        raise LimitError(f"sigma may be at most {_HIGHEST_SIGMA:g}, got {sigma}")
    extras: Columns = {}
    sheet = None
    if (drawn := as_regions(targets, "aperture")) is not None:
        listed, own, excluded = _drawn_targets(drawn)
        aperture, mask = own if aperture is None else aperture, [mask, excluded]
        annulus = apertures.ds9_background(targets) if annulus is None else annulus
    else:
        listed, sheet = _positions(targets)
        extras = {} if sheet is None else sizes.carried(sheet)
    if isinstance(aperture, str) and aperture == FROM_COLUMNS:
        if sheet is None:
            raise ValueError(f"aperture={FROM_COLUMNS!r} needs a table or a file of targets")
        pairs = zip(sizes.ellipses(sheet), listed.shapes(0.0), strict=True)
        aperture = [ellipse and ellipse.at(centre) for ellipse, centre in pairs]
    elif len(listed) > 1 and isinstance(aperture, str | os.PathLike):
        drawn = apertures.read_ds9(aperture, "aperture")
        mask = [mask, [each for each in drawn or () if apertures.is_excluded(each)]]
    return PhotometryRequest(
        listed, parse_targets(listed, aperture, annulus), read_mask(mask), float(sigma), extras
    )
