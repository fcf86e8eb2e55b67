"""A light curve's corrections for where the star fell on the detector."""

from dataclasses import replace
from typing import Self

import numpy as np

from ..._instrument import position_loss
from ..._instrument.constants import MAP_PIXEL, MAP_SIZE
from ..._photometry import dither, rates
from ..._support.arrays import Array
from ..._support.errors import warn
from ..series import CLOCK_COLUMN
from .corrections import CurveCorrections

_NOTABLE = 0.01  # a correction under this draws no warning
_FAINTEST_DITHERED = 0.15  # of the rate with 10% local loss
_ONE_PLACE = 60.0  # arcsec by which a bin's mean radius may pass its mean position's


class DetectorCorrections(CurveCorrections):
    """Methods of `LightCurve` that undo the mask, the position loss and the dither."""

    def correct_coverage(self) -> Self:
        """Restore the light that fell on masked detector or past its edge.

        Rates are divided by ``coverage``, and are NaN where that is zero. `remove_flagged` then
        keeps the bins near a hotspot or the edge whose coverage is over 0.8.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> good = curve.correct_coverage().remove_flagged()
        """
        if len(self) and not np.isfinite(self._values("coverage")).any() and self._is_exposed():
            raise ValueError(
                "this curve has no coverage, which gPhoton's files do not record; measure it "
                "again with to_lightcurve, or use remove_flagged"
            )
        return self._corrected("coverage")._with_dither_refitted()

    def correct_detector_position(self) -> Self:
        """Refer each NUV rate to what the detector's centre would have read.

        A star over about 30 count/s reads low towards the detector's upper edge, by up to half at
        300 count/s. The correction is taken before `correct_nonlinearity`, whichever is called
        first. It warns where it is an extrapolation: past August 2011, 35 arcmin from the centre
        or 600 count/s. FUV shows no such loss, and its rates are unchanged.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=30 * u.s)
        >>> linear = curve.correct_detector_position().correct_nonlinearity()
        """
        if self._reduction.band_name != "NUV":
            return self._corrected("detector_position")
        sums = self._sums()
        if len(self) and np.isnan(sums["detector_x"]).all() and self._is_exposed():
            raise ValueError("this curve does not say where the star fell on the detector")
        curve = self._corrected(
            "detector_position",
            position_loss=rates.standard_loss(sums),
            position_spread=np.ones(len(self)),
        )
        curve._warn_of_doubtful_positions()
        return curve._with_dither_refitted()

    def remove_dither(self) -> Self:
        """Take out what follows the star's place on the detector within each visit.

        The rates are regressed on time and a polynomial in position. That is used only where it
        predicts left-out cycles of the dither better than time alone, which needs three cycles of
        four bins or more. Flares and all that is slower than the dither stay, and
        ``dither_response`` holds what was divided out. A true period near 120, 60 or 40 s would be
        taken out too, so it warns if it changes a star too faint to have a signal from the dither.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> steady = curve.remove_dither()
        """
        self._refuse_folded("remove the dither from")
        if len(self) and np.isnan(self._values("detector_x")).all() and self._is_exposed():
            raise ValueError("this curve does not say where the star fell on the detector")
        curve = self._corrected("dither", "remove_dither", dither_response=self._dither_response())
        changed = curve._values("dither_response") != 1
        rate, visit = self._values("rate")[changed], self._visits()[changed]
        level = min((np.median(rate[visit == k]) for k in np.unique(visit)), default=np.inf)
        if level < _FAINTEST_DITHERED * self._reduction.band.nonlinear_rate:
            warn(
                f"remove_dither took a signal out of a visit at {level:.2g} count/s, where the "
                "dither seldom makes one; it may be a hotspot's, or the star's own"
            )
        return curve

    def _is_exposed(self) -> bool:
        return bool((self._values("exposure") > 0).any())

    def _dither_response(self) -> Array:
        sums, reduction = self._sums(), self._reduction
        earlier = tuple(c for c in reduction.corrections if c in ("coverage", "detector_position"))
        rate = rates.derive(sums, replace(reduction, corrections=earlier))["rate"]
        t, x, y = (sums["start"] + sums["stop"]) / 2, sums["detector_x"], sums["detector_y"]
        known, fitted = np.isfinite(rate + x + y) & (sums["exposure"] > 0), ~self.flagged()
        error, response = self._values("rate_err") / self._aperture_factor, np.ones(len(self))
        for _, visit in self._visit_rows(known):
            for rows in (visit[stay] for stay in dither.stays(t[visit], x[visit], y[visit])):
                if len(rows):
                    # Weights from each bin's own counts would favour the bins that read low.
                    root = np.sqrt(sums["exposure"][rows])
                    weight = root / np.nanmedian(error[rows] * root)
                    response[rows] = dither.response(
                        t[rows], x[rows], y[rows], rate[rows], weight, fitted[rows]
                    )
        return response

    def _with_dither_refitted(self) -> Self:
        """What the dither's fit took out must not be taken out again by a later correction."""
        if "dither" not in self._reduction.corrections:
            return self
        if self._fold is not None:
            raise ValueError("this curve has had remove_dither; correct it before it is folded")
        return self._rederived(self._reduction, None, dither_response=self._dither_response())

    def _warn_of_doubtful_positions(self) -> None:
        sums, net = self._sums(), self._values("gross_rate") - self._values("background_rate")
        effect = rates.position_effect(sums, self._reduction, net)
        radius = np.hypot(sums["detector_x"] - MAP_SIZE / 2, sums["detector_y"] - MAP_SIZE / 2)
        notable = np.abs(effect.loss * effect.strength) > _NOTABLE
        beyond = {
            "after August 2011": sums["time_mean"] > position_loss.LAST_DATE,
            "over 35 arcmin from the centre": radius > position_loss.LAST_RADIUS,
            f"over {position_loss.HIGHEST_RATE:g} count/s": net > position_loss.HIGHEST_RATE,
        }
        for reason, rows in beyond.items():
            if count := np.count_nonzero(rows & notable):
                warn(f"the position correction is an extrapolation for {count} bins {reason}")
        moved = (sums["detector_radius"] - radius * MAP_PIXEL > _ONE_PLACE) | (
            sums["stop"] - sums["start"] > self._reduction.max_gap + 2 * sums["exposure"]
        )
        # A bin of phase keeps no record of how many visits it holds.
        of_phase = self._fold is not None and CLOCK_COLUMN not in self.colnames
        if count := np.count_nonzero((moved | of_phase) & (effect.strength > 0.1)):
            warn(
                f"{count} bins {'of phase may ' * of_phase}span several places on the detector, "
                "and are corrected for their mean place; correct a curve of short bins, then "
                f"{'fold and ' * of_phase}rebin it"
            )
