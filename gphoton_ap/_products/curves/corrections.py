"""A light curve's backgrounds, corrections and flags."""

from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._inputs.types import Flags
from ..._instrument import psf
from ..._photometry.flags import LEAST_COVERAGE, SPOILT, Flag, flag_names, parse_flags
from ..._support.arrays import Array, Columns, ratio
from ..._support.errors import warn
from .base import CurveBase


class CurveCorrections(CurveBase):
    """Methods of `LightCurve` that change its rates or choose among its bins."""

    @classmethod
    def _from_sums(cls, sums: Columns, meta: dict[str, Any]) -> Self:
        curve = super()._from_sums(sums, meta)
        if meta["reduction"].aperture is None:
            # With the aperture's size unknown, its own area is the unit of area.
            for name in {"aperture_area", "annulus_area", "mcat_sky"}.intersection(sums):
                curve.replace_column(name, sums[name])
        return curve

    def repair_background(self) -> Self:
        """Repair the annulus of a curve read from one of gPhoton's files.

        gPhoton multiplies the annulus's photons by the response where it should divide, so its
        background is low by the response squared. The annulus's mean response is in the file,
        and undoes that to a small fraction of the fault.
        """
        if not self._reduction.faulty_annulus:
            raise ValueError(
                "this curve has no annulus to repair: only one read from gPhoton's file, and not "
                "yet repaired, has the fault"
            )
        self._warn_if_edited("repair_background")
        counts = self._values("background_counts")
        weight = np.where(counts > 0, ratio(counts, self._values("background_weighted_counts")), 0)
        curve = self.copy()
        curve.replace_column("background_weighted_counts", counts * weight)
        curve.replace_column("background_weighted_variance", counts * weight**2)
        return curve._rederived(replace(self._reduction, faulty_annulus=False), "repair_background")

    def subtract_background(self, method: str | None = "annulus") -> Self:
        """Choose the background that ``rate`` is net of, in place of any other.

        Parameters
        ----------
        method : {"annulus", "mcat", None}, optional
            The annulus, which follows the airglow; the mission catalogue's sky at the nearest
            source of the same visit, NaN where there is none; or no background. Choosing the
            annulus of a curve read from gPhoton's file also applies `repair_background`.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> gross = curve.subtract_background(None)
        """
        if method not in ("annulus", "mcat", None):
            raise ValueError(f"method must be 'annulus', 'mcat' or None, got {method!r}")
        if self._reduction.background == "fit":
            raise ValueError(
                "this curve's background was fitted with the star, and cannot be changed"
            )
        if method == "annulus" and "annulus_area" not in self.colnames:
            raise ValueError(
                "this curve has no annulus; pass annulus= to to_lightcurve, or subtract 'mcat'"
            )
        if (
            method == "mcat"
            and (
                unknown := np.isnan(self._values("mcat_sky")) & (self._values("exposure") > 0)
            ).any()
        ):
            warn(
                f"the catalogue (MCAT) has no sky value for the visits of {unknown.sum()} of "
                f"{len(self)} bins, so their rates are NaN; use an annulus"
            )
        faulty = method == "annulus" and self._reduction.faulty_annulus
        curve = self.repair_background() if faulty else self
        curve._warn_if_edited("subtract_background")
        return curve._rederived(
            replace(curve._reduction, background=method), f"subtract_background({method})"
        )

    def _corrected(
        self, correction: str, step: str = "", *, magnitudes: float | None = None, **sums: Array
    ) -> Self:
        reduction, step = self._reduction, step or f"correct_{correction}"
        if correction in reduction.corrections:
            fitted = reduction.background == "fit" and correction in ("aperture", "coverage")
            why = "; fit_lightcurve gives the star's whole light" * fitted
            raise ValueError(f"{step} has already been applied to this curve{why}")
        self._warn_if_edited(step)
        reduction = replace(reduction, corrections=(*reduction.corrections, correction))
        if magnitudes is not None:
            reduction = replace(reduction, aperture_correction=magnitudes)
        return self._rederived(reduction, step, **sums)

    def correct_aperture(self, correction: u.Quantity | None = None) -> Self:
        """Scale the rates for a point source's light outside the aperture.

        Parameters
        ----------
        correction : `~astropy.units.Quantity`, optional
            Magnitudes to brighten by. By default the mission's value for the aperture's radius,
            which exists only for circles.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> curve.correct_aperture().meta["reduction"].aperture_correction
        0.07
        """
        shape = self._reduction.aperture
        if correction is not None:
            magnitudes = float(u.Quantity(correction, u.mag).value)
            if not 0 <= magnitudes < np.inf:
                raise ValueError(
                    f"correction must be the positive magnitudes lost, got {correction}"
                )
        elif shape is not None and shape.circle_radius is not None:
            magnitudes = psf.aperture_correction(self._reduction.band, shape.circle_radius)
        else:
            raise ValueError(
                "the mission's aperture corrections are for circles of known radius; "
                "for this aperture give your own, as correct_aperture(0.1 * u.mag)"
            )
        return self._corrected("aperture", magnitudes=magnitudes)

    def correct_nonlinearity(self) -> Self:
        """Restore the counts that a bright source loses locally.

        Rates under about 53 count/s in FUV and 118 in NUV are unchanged. Those past the top of
        the calibration curve become NaN. The calibrators scatter widely, so flags stay set.
        """
        curve = self._corrected("nonlinearity")
        if lost := np.count_nonzero(np.isnan(curve["rate"]) & ~np.isnan(self["rate"])):
            warn(
                f"{lost} bins are too bright for the non-linearity correction to have a solution, "
                "and are NaN"
            )
        return curve

    def flagged(self, flags: Flags = SPOILT) -> Array:
        """Whether each bin has any of the given flags.

        Parameters
        ----------
        flags : `Flag`, int, str or list of them, optional
            By default those that spoil a value: hotspot, edge and short exposure. After
            `correct_coverage`, the first two count only where the coverage is 0.8 or less.
        """
        bits = self._values("flags") & parse_flags(flags)
        if parse_flags(flags) == SPOILT and "coverage" in self._reduction.corrections:
            restored = self._values("coverage") > LEAST_COVERAGE
            bits = np.where(restored, bits & int(Flag.SHORT_EXPOSURE), bits)
        return np.asarray(bits != 0)

    def remove_flagged(self, flags: Flags = SPOILT) -> Self:
        """Drop the bins that have any of the given flags.

        Parameters
        ----------
        flags : `Flag`, int, str or list of them, optional
            By default those that spoil a value: hotspot, edge and short exposure. The others are
            cautions: a flare's peak is often non-linear, and whole good visits lie near the edge.
            After `correct_coverage`, the default keeps bins whose coverage is over 0.8.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> len(curve.remove_flagged(["hotspot", "low_response"]))
        150
        """
        curve: Self = self[~self.flagged(flags)]
        curve.meta = self._meta_after(
            [f"remove_flagged({', '.join(flag_names(parse_flags(flags)))})"]
        )
        return curve
