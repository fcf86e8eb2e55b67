"""The table of a galaxy's radial profile."""

from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np

from ..._imaging.photometry.profiles import Profile
from ..._instrument.constants import BANDS
from ..._photometry.rates import MAGNITUDES_PER_LOG, magnitude
from ..._plots import photometry_plots
from ..photometry_table import provenance
from ..series import Series
from .sky_planes import RATE_UNIT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = {"radius": u.arcsec, "surface": RATE_UNIT / u.arcsec**2, "enclosed": RATE_UNIT}


class RadialProfile(Series):
    """A galaxy's surface brightness and curve of growth; see `SkyImage.radial_profile`.

    A `~astropy.table.QTable` with a row for each elliptical bin. ``radius`` is the bin's outer
    semi-major axis. ``surface_brightness`` is the bin's mean, and ``enclosed_rate`` is the count
    rate within ``radius``. Both are net of the sky, have errors in columns that end in ``_err``,
    and are given again in AB magnitudes as ``surface_brightness_mag`` and ``enclosed_mag``.
    ``masked_fraction`` is the part of the bin that was masked or unexposed.

    Notes
    -----
    The asymptotic flux is the intercept of a straight line fitted to the enclosed flux against
    its gradient, in the outer half of the profile [1]_. The half-light radius is where the curve
    of growth reaches half of that. It is not corrected for the point-spread function.

    References
    ----------
    .. [1] Muñoz-Mateos et al. (2009), ApJ 703, 1569
    """

    __module__ = "gphoton_ap"

    @classmethod
    def _from_profile(cls, profile: Profile, meta: dict[str, Any]) -> Self:
        band, plain = BANDS[meta["band"]], profile.columns
        columns = {
            name: values * _UNITS.get(name.partition("_")[0], 1) for name, values in plain.items()
        }
        columns["surface_brightness_mag"] = magnitude(band, plain["surface_brightness"]) * (
            u.mag / u.arcsec**2
        )
        columns["enclosed_mag"] = magnitude(band, plain["enclosed_rate"]) * u.ABmag
        facts = {
            "ra": profile.centre.ra,
            "dec": profile.centre.dec,
            "axis_ratio": profile.form.b,
            "theta": profile.form.theta,
        }
        for name, pair in (
            ("asymptotic_rate", profile.total),
            ("half_light_radius", profile.half_light),
        ):
            facts[name], facts[f"{name}_err"] = pair
        rate, error = profile.total
        if rate > 3 * error:  # a magnitude of noise would pass for a measurement
            facts["asymptotic_mag"] = float(magnitude(band, np.array(rate)))
            facts["asymptotic_mag_err"] = MAGNITUDES_PER_LOG * error / rate
        known = {name: float(value) for name, value in facts.items() if np.isfinite(value)}
        return cls._from_columns(columns, provenance(meta) | known)

    def _fact(self, name: str, unit: u.UnitBase) -> u.Quantity:
        return self.meta.get(name, np.nan) * unit

    @property
    def asymptotic_rate(self) -> u.Quantity:
        """The galaxy's total count rate."""
        return self._fact("asymptotic_rate", RATE_UNIT)

    @property
    def asymptotic_rate_err(self) -> u.Quantity:
        """Its error: from counting, structure in the sky and the extrapolation."""
        return self._fact("asymptotic_rate_err", RATE_UNIT)

    @property
    def asymptotic_mag(self) -> u.Quantity:
        """The galaxy's total AB magnitude; NaN if its rate is under 3 sigma."""
        return self._fact("asymptotic_mag", u.ABmag)

    @property
    def asymptotic_mag_err(self) -> u.Quantity:
        """Its error, without that of the zero point."""
        return self._fact("asymptotic_mag_err", u.mag)

    @property
    def half_light_radius(self) -> u.Quantity:
        """The semi-major axis that holds half of the total; NaN if the total is under 3 sigma."""
        return self._fact("half_light_radius", u.arcsec)

    @property
    def half_light_radius_err(self) -> u.Quantity:
        """Its error, from that of the total."""
        return self._fact("half_light_radius_err", u.arcsec)

    def _heading(self) -> str:
        return (
            f"{'Simulated ' * bool(self.meta.get('simulated'))}{self.meta['band']} profile: "
            f"asymptotic magnitude {self.asymptotic_mag.value:.2f} +/- "
            f"{self.asymptotic_mag_err.value:.2f}, half-light radius {self.half_light_radius:.1f}"
        )

    def _printed_columns(self) -> list[str]:
        shown = ("radius", "surface_brightness", "enclosed_rate", "enclosed_rate_err")
        return [name for name in shown if name in self.colnames] or self.colnames

    def _brief(self) -> Any:
        shown = super()._brief()
        for column in shown.itercols():
            column.info.format = column.info.format or (".4g" if column.dtype.kind == "f" else None)
        return shown

    def plot(self, axes: "tuple[Axes, Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Draw the surface brightness, and below it the curve of growth.

        Parameters
        ----------
        axes : pair of `~matplotlib.axes.Axes`, optional
            By default, those of a new figure.

        Returns
        -------
        pair of `~matplotlib.axes.Axes`
        """
        names = ("radius", "surface_brightness", "surface_brightness_err", "enclosed_rate")
        columns = {
            name: self._plain(name, _UNITS[name.partition("_")[0]])
            for name in (*names, "enclosed_rate_err")
        }
        return photometry_plots.draw_profile(columns, self.meta, axes)
