"""What images and cubes share as astropy data sets."""

from collections.abc import Sequence
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.typing import ArrayLike

from ..._inputs.types import Numbers
from ..._instrument.constants import BANDS
from ..._support.arrays import Array, Columns
from ..._support.steps import meta_after
from ..series import Stored

RATE_UNIT = u.ct / u.s
_KEYWORD_LENGTH = 8  # in a FITS header


def zero_point_cards(unit: u.UnitBase, band: str | None) -> list[tuple[str, float, str]]:
    """The header's AB zero point, for an image in count/s or in janskys."""
    if unit.is_equivalent(u.Jy):
        return [("MAGZERO", round((1 * unit).to_value(u.ABmag), 6), "AB magnitude of 1 BUNIT")]
    if unit != RATE_UNIT or band not in BANDS:
        return []
    return [
        ("MAGZERO", BANDS[band].zero_point, "AB magnitude of 1 count/s"),
        ("PHOTFNU", BANDS[band].mjy_per_rate / 1000, "[Jy] flux density of 1 count/s"),
    ]


class SkyPlanes(Stored, CCDData):
    """A `~astropy.nddata.CCDData` whose counts and exposure follow it through slices and copies."""

    def __init__(
        self,
        data: Numbers,
        *args: object,
        counts: ArrayLike | None = None,
        exposure: Numbers | None = None,
        **options: object,
    ) -> None:
        super().__init__(data, *args, **options)
        if isinstance(data, SkyPlanes):
            counts = data.counts if counts is None else counts
            exposure = data.exposure if exposure is None else exposure
        copy = True if options.get("copy") else None
        self._counts = None if counts is None else np.array(counts, copy=copy)
        self._exposure = None if exposure is None else u.Quantity(exposure, u.s, copy=copy)
        for name, plane in (("counts", self._counts), ("exposure", self._exposure)):
            if plane is not None and plane.shape != self.shape:
                raise ValueError(f"{name} must have the shape {self.shape}, got {plane.shape}")

    @classmethod
    def _from_planes(cls, planes: Columns, unit: Any = RATE_UNIT, **parts: Any) -> Self:
        """Wrap plain arrays without copying them."""
        product = cls(
            planes["data"],
            unit=unit,
            **{name: planes.get(name) for name in ("mask", "counts", "exposure")},
            **parts,
        )
        if "uncertainty" in planes:
            product.uncertainty = StdDevUncertainty(planes["uncertainty"], copy=False)
        return product

    def _planes(self) -> Columns:
        """The planes that there are, as plain arrays."""
        error = self.uncertainty
        if error is not None and not (
            isinstance(error, StdDevUncertainty) and error.unit == self.unit
        ):
            error = error.represent_as(StdDevUncertainty)
            error = StdDevUncertainty(error.quantity.to(self.unit))
        planes = {
            "data": self.data,
            "uncertainty": None if error is None else error.array,
            "mask": self.mask,
            "counts": self.counts,
            "exposure": None if self.exposure is None else self.exposure.value,
        }
        return {name: plane for name, plane in planes.items() if plane is not None}

    @property
    def counts(self) -> Array | None:
        """The number of photons in each pixel; None after arithmetic, or if a file lacks it."""
        return self._counts

    @property
    def exposure(self) -> u.Quantity | None:
        """Each pixel's effective exposure; None after arithmetic, or if a file lacks it."""
        return self._exposure

    @property
    def band(self) -> str | None:
        """The band, "FUV" or "NUV"."""
        return self.meta.get("band")

    def _slice(self, item: Any) -> dict[str, Any]:
        parts: dict[str, Any] = super()._slice(item)
        for name, plane in (("counts", self.counts), ("exposure", self.exposure)):
            parts[name] = None if plane is None else plane[item]
        return parts | {"meta": self.meta.copy()}

    def convert_unit_to(self, unit: u.UnitBase | str, equivalencies: Sequence[object] = ()) -> Self:
        """See `astropy.nddata.NDDataArray.convert_unit_to`."""
        converted: Self = super().convert_unit_to(unit, list(equivalencies))
        converted._counts, converted._exposure = self.counts, self.exposure
        return converted

    def to_flux_density(self, unit: u.UnitBase | str = u.mJy) -> Self:
        """Convert from count/s to flux density in each pixel, by the band's AB zero point.

        Parameters
        ----------
        unit : `~astropy.units.Unit`, optional
            Janskys, or any multiple of them.
        """
        if self.band not in BANDS:
            raise ValueError("the band is not known; set meta['band'] to 'FUV' or 'NUV'")
        if not self.unit.is_equivalent(RATE_UNIT):
            raise ValueError(f"only count/s can be converted to flux density, not {self.unit}")
        if not u.Unit(unit).is_equivalent(u.mJy):
            raise ValueError(f"unit must be a flux density, such as u.mJy, got {unit}")
        scale = self.unit.to(RATE_UNIT) * BANDS[self.band].mjy_per_rate * u.mJy.to(unit)
        planes = self._planes()
        planes |= {name: planes[name] * scale for name in ("data", "uncertainty") if name in planes}
        frames = {"frames": self.frames} if hasattr(self, "frames") else {}
        meta = meta_after(self.meta, ["to_flux_density"])
        return self._from_planes(planes, u.Unit(unit), wcs=self.wcs, meta=meta, **frames)

    def to_hdu(self, *args: object, **options: object) -> fits.HDUList:
        """See `astropy.nddata.CCDData.to_hdu`; `write` also keeps the counts and exposure."""
        plain = CCDData(self.data, self.uncertainty, self.mask, wcs=self.wcs, unit=self.unit)
        plain.meta = fits.Header(
            (key if len(key) <= _KEYWORD_LENGTH else f"HIERARCH {key}", value)
            for key, value in self.meta.items()
            if isinstance(value, int | float) or (isinstance(value, str) and value.isascii())
        )
        plain.meta.extend(zero_point_cards(self.unit, self.band))
        return plain.to_hdu(*args, **options)
