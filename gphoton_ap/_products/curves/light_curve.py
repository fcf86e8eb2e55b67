"""The light curve. Each method checks the table, and calls a function on its plain arrays."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable, Row
from astropy.time import Time, TimeDelta
from astropy.timeseries import BinnedTimeSeries
from numpy.typing import ArrayLike

from ..._binning.time_axis import TimeAxis
from ..._geometry import intervals
from ..._inputs import arguments
from ..._inputs.reddening import extinction, reddening
from ..._inputs.settings import limit_confidence, lost_magnitudes, positive_number, probability
from ..._inputs.types import Duration, Flags, Numbers, Phase, Position, TimeBins, TimeRange
from ..._photometry import corrections, curve_bins
from ..._photometry.curve_data import RATE, CurveData
from ..._photometry.flags import BAD_FLAGS, DEFAULT_FLAGS, flag_names, parse_flags
from ..._photometry.given_counts import sums_from_counts
from ..._photometry.photon_data import PhotonData
from ..._plots import curve_figures, descriptions
from ..._plots.report.star_page import star_page
from ..._plots.report.writing import check_page_path, write_page
from ..._support.arrays import Array, Columns
from ..._support.errors import holding_warnings
from ..._support.files import PathLike
from ..._support.steps import meta_after
from ..._variability import correlation, event_tables, instrumental, period_tables, searches
from ..._variability.long_term import find_variables
from ..._variability.searches import MAX_GAP
from ..._variability.summaries import summarise
from .. import exports
from ..series import Series
from . import columns
from .periodogram import Periodogram
from .summary import SurveySummary

if TYPE_CHECKING:
    import lightkurve
    import stingray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PhotonTable(Protocol):
    """A `PhotonList`, as far as a light curve needs one."""

    def _data(self) -> PhotonData: ...


class LightCurve(Series, BinnedTimeSeries):
    """Photometry of one source in time bins.

    A `~astropy.timeseries.BinnedTimeSeries` whose main columns are ``counts``, ``exposure``,
    ``rate``, ``flux`` and ``mag`` with their errors, ``background_counts``, ``background_rate``,
    ``coverage`` and ``flags``. Get one from `PhotonList.to_lightcurve`, `read` or
    `from_counts`.

    Searches, summaries and plots use ``rate`` as you have edited it, and leave out the bins where
    it is masked. `rebin` and the corrections work the rates out again from the sums in each bin.
    A method that would ignore or undo one of your edits raises a `GalexWarning`.
    """

    __module__ = "gphoton_ap"

    # Gives the photons again, or None, for a report. It is no part of what is stored.
    _photons: Callable[[], PhotonTable | None] | None = None

    @classmethod
    def _from_sums(cls, sums: Columns, meta: dict[str, Any], photons: Any = None) -> Self:
        curve = cls._from_columns(columns.table_columns(sums, meta), meta)
        curve._photons = photons
        return curve

    def _data(self, step: str = "", uses: Collection[str] = ()) -> CurveData:
        return columns.curve_data(self, step, uses)

    def _updated(self, data: CurveData, *steps: str) -> Self:
        """A copy with the results of a correction."""
        curve: Self = self.copy()
        columns.update_columns(curve, data)
        curve.meta = meta_after(self.meta, steps, reduction=data.reduction)
        curve._photons = self._photons
        return curve

    def _retimed(self, data: CurveData, step: str, **axis: Any) -> Self:
        """A copy whose times are barycentric, or phases."""
        columns.warn_of_edited_times(self, data, step.partition("(")[0])
        meta = meta_after(self.meta, [step], **axis)
        copies = {name: column.copy() for name, column in self.columns.items()}
        curve = self._from_columns(
            copies | columns.time_columns(data.columns, TimeAxis.of(meta)), meta
        )
        curve._photons = self._photons
        return curve

    def _heading(self) -> str:
        return descriptions.heading(self._data())

    def _printed_columns(self) -> list[str]:
        return columns.printed_columns(self)

    @classmethod
    def from_counts(
        cls,
        start: Time | Numbers,
        stop: Time | Numbers,
        counts: Numbers,
        exposure: Numbers,
        band: str,
        *,
        background: Numbers | None = None,
        flags: ArrayLike | None = None,
        position: Position | None = None,
        radius: u.Quantity | None = None,
    ) -> Self:
        """Build a curve from the columns of any table.

        A bin whose counts, exposure or background is blank, or whose exposure is not positive,
        gets a rate of NaN.

        Parameters
        ----------
        start, stop : `~astropy.time.Time` or array-like
            Each bin's edges on the spacecraft's clock. Plain numbers are GALEX seconds.
        counts : array-like
            The aperture's counts, sky included. They may be weighted by the response, and so
            need not be whole. Their errors are taken to be Poisson's.
        exposure : `~astropy.units.Quantity` or array-like
            The effective exposure of each bin, or one for all. Plain numbers are seconds.
        band : {"FUV", "NUV"}
            The band.
        background : array-like, optional
            The counts that the sky adds to each bin, taken as exact. It stands in the place of the
            catalogue's sky, as ``mcat_rate``.
        flags : array-like of int, optional
            Each bin's `Flag` bits. Those of short exposure and non-linearity are added.
        position : `~astropy.coordinates.SkyCoord` or str, optional
            The star, for `barycenter`.
        radius : `~astropy.units.Quantity`, optional
            The aperture's, for `correct_aperture`. It needs ``position``.

        Examples
        --------
        >>> from gphoton_ap import LightCurve
        >>> start = [816379186, 816379196]
        >>> stop = [816379196, 816379206]
        >>> curve = LightCurve.from_counts(start, stop, [36, 45], [9, 9], band="NUV")
        >>> print(curve["rate"])
        [4. 5.] ct / s
        """
        sums, reduction = sums_from_counts(
            start,
            stop,
            counts,
            exposure,
            band,
            background=background,
            flags=flags,
            position=position,
            radius=radius,
        )
        meta = {
            "band": reduction.band_name,
            "origin": "counts",
            "steps": (),
            "reduction": reduction,
        }
        return cls._from_sums(sums, meta)

    @property
    def band(self) -> str:
        """The band, "FUV" or "NUV"."""
        return self._state("reduction").band_name

    @property
    def time(self) -> Time | TimeDelta | u.Quantity:
        """The bins' centres; their phases, if the curve is folded."""
        fold = self.meta.get("fold")
        if fold is not None and fold["normalized"]:
            return self.time_bin_center.sec / fold["period"] * u.one
        return self.time_bin_center

    # Backgrounds and corrections

    def repair_background(self) -> Self:
        """Repair the annulus of a curve read from one of gPhoton's files.

        gPhoton multiplies the annulus's photons by the response where it should divide, so its
        background is low by the response squared. The annulus's mean response is in the file,
        and undoes that to a small fraction of the fault.
        """
        step = "repair_background"
        return self._updated(corrections.repair_background(self._data(step)), step)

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
        data, steps = self._data("subtract_background"), [f"subtract_background({method})"]
        if method == "annulus" and data.reduction.faulty_annulus:
            data, steps = corrections.repair_background(data), ["repair_background", *steps]
        return self._updated(corrections.subtract_background(data, method), *steps)

    def correct_aperture(self, correction: u.Quantity | None = None) -> Self:
        """Scale the rates for a point source's flux outside the aperture.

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
        step, magnitudes = "correct_aperture", lost_magnitudes(correction)
        return self._updated(corrections.correct_aperture(self._data(step), magnitudes), step)

    def correct_nonlinearity(self) -> Self:
        """Restore the counts that a bright source loses locally.

        Rates under about 53 count/s in FUV and 118 in NUV are unchanged. Those past the top of
        the calibration curve become NaN. The calibrators scatter widely, so flags stay set.
        Each bin's own rate is converted, which stretches the noise and the errors alike. After
        `correct_detector_position` the fitted rate is used instead, and the scatter does not grow.
        """
        step = "correct_nonlinearity"
        return self._updated(corrections.correct_nonlinearity(self._data(step)), step)

    def correct_coverage(self) -> Self:
        """Restore the flux that fell on masked detector or past its edge.

        Rates are divided by ``coverage``, and are NaN where that is zero. `remove_flagged` then
        keeps the bins near a hotspot or the edge whose coverage is over 0.8.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> good = curve.correct_coverage().remove_flagged()
        """
        step = "correct_coverage"
        corrected = corrections.correct_coverage(self._data(step))
        return self._updated(instrumental.refitted(corrected), step)

    def correct_detector_position(self, *, own_rates: bool = False) -> Self:
        """Refer each NUV rate to what the detector's centre would have read.

        A star over about 30 count/s reads low towards the detector's upper edge, by up to half at
        300 count/s. The correction is taken before `correct_nonlinearity`, whichever is called
        first. It warns where it is an extrapolation: past August 2011, 35 arcmin from the centre
        or 600 count/s. FUV shows no such loss, and its rates are unchanged.

        Outside flares and dips the loss is worked out for the star's fitted rate, so that a visit's
        scatter does not grow; see :ref:`fitted-rate`.

        Parameters
        ----------
        own_rates : bool, optional
            Whether to work out every bin's loss for its own rate. That restores the full amplitude
            of a variation that is too weak or slow to be fitted, and magnifies the noise with it.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=30 * u.s)
        >>> linear = curve.correct_detector_position().correct_nonlinearity()
        """
        step = "correct_detector_position"
        corrected = corrections.correct_detector_position(self._data(step), own_rates)
        return self._updated(instrumental.refitted(corrected), step)

    def remove_dither(self) -> Self:
        """Divide out the signal that the dither gives a bright star.

        The signal is the noise model's term in detector position (:doc:`/noise_model`). Flares and
        all that is slower than the dither stay. A visit is changed only if that lowers its scatter,
        and ``dither_response`` holds what was divided out. A true period near 120, 60 or 40 s would
        be taken out too, so it warns if it changes a star too faint to show the dither.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> steady = curve.remove_dither()
        """
        step = "remove_dither"
        return self._updated(instrumental.removed(self._data(step), everything=False), step)

    def instrumental_model(self) -> u.Quantity:
        """The rate that a constant star would have shown in each bin.

        This is the mean of the noise model that the searches use (:doc:`/noise_model`), fitted to
        each visit without its flares, dips and pulsations. It is NaN in a visit of under five
        usable bins. ``plot(instrumental=True)`` draws it.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> residuals = curve["rate"] - curve.instrumental_model()
        """
        model = instrumental.model(self._data("instrumental_model", uses=["rate"]))
        return model * (getattr(self["rate"], "unit", None) or RATE)

    def remove_instrumental(self) -> Self:
        """Divide out the whole instrumental model: the dither, steps between legs, and drift.

        Each visit keeps its mean rate, its flares, its dips and its pulsations. A slow change in
        the star itself cannot be told from drift and is taken out too; `remove_dither` keeps it.
        A visit is changed only if that lowers its scatter, and never if a faint star flares in it.
        ``dither_response`` holds what was divided out.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> flat = curve.remove_instrumental()
        """
        step = "remove_instrumental"
        return self._updated(instrumental.removed(self._data(step), everything=True), step)

    def correct_extinction(
        self, ebv: Numbers | str | None = None, *, coefficients: Mapping[str, float] | None = None
    ) -> Self:
        """Correct the rates, fluxes and magnitudes for the Milky Way's dust.

        Parameters
        ----------
        ebv : float, array-like or str
            The reddening E(B-V) in magnitudes, or the name of a column that holds it. The column
            ``e_bv`` of `GalexClass.query_catalog` has the value of Schlegel et al. (1998).
        coefficients : dict, optional
            A / E(B-V) by band. By default it is 8.06 in FUV and 7.95 in NUV.

        References
        ----------
        Bianchi, L. 2011, Ap&SS, 335, 51

        Examples
        --------
        >>> from gphoton_ap import LightCurve
        >>> curve = LightCurve.from_counts([816379186], [816379196], [10], 10, "NUV")
        >>> print(curve.correct_extinction(0.1)["mag"].round(3))
        [19.285] mag(AB)
        """
        step = "correct_extinction"
        magnitudes = extinction(reddening(ebv, self), self.band, coefficients)
        return self._updated(corrections.correct_extinction(self._data(step), magnitudes), step)

    def subtract_baseline(self, time_range: TimeRange) -> Self:
        """Subtract a host's flux, as measured before or after a transient.

        The baseline is the exposure-weighted mean of the unflagged bins in ``time_range``. It is
        kept in ``baseline_rate``. Its errors are added to ``rate_err`` and ``rate_sys_err``, and
        they do not shrink when bins are joined. ``rate_upper_limit`` and ``mag_limit`` become
        limits on the transient alone, which allow for the host's counting and systematic errors.

        Apply any other correction first, except for `correct_aperture` and `correct_extinction`.

        Parameters
        ----------
        time_range : `~astropy.time.Time` or pair of them
            ``(start, stop)``, a Time of shape (N, 2), or a table of visits.

        Examples
        --------
        >>> from gphoton_ap import LightCurve
        >>> start = [816379186, 826379186]
        >>> stop = [816379286, 826379286]
        >>> curve = LightCurve.from_counts(start, stop, [400, 900], 100, "NUV")
        >>> print(curve.subtract_baseline(("2005-01-01", "2006-01-01"))["rate"])
        [0. 5.] ct / s
        """
        data = self._data("subtract_baseline")
        times = intervals.merge(arguments.time_pairs(data.axis.on_clock(time_range), "time_range"))
        return self._updated(corrections.subtract_baseline(data, times), "subtract_baseline")

    def with_limits(self, confidence: float | None = None, *, sigma: float | None = None) -> Self:
        """Give ``rate_upper_limit`` and ``mag_limit`` at another confidence than 95%.

        Parameters
        ----------
        confidence : float, optional
            The probability that the true rate is under the limit, such as 0.99.
        sigma : float, optional
            The same as Gaussian standard deviations, one-sided, so that 3 means 0.99865.

        References
        ----------
        Kraft, R. P., Burrows, D. N. & Nousek, J. A. 1991, ApJ, 374, 344

        Examples
        --------
        >>> from gphoton_ap import LightCurve
        >>> curve = LightCurve.from_counts([816379186], [816379286], [0], 100, "NUV")
        >>> print(curve.with_limits(sigma=3)["rate_upper_limit"].round(3))
        [0.066] ct / s
        """
        chosen, data = limit_confidence(confidence, sigma), self._data("with_limits")
        limited = data.rederived(replace(data.reduction, confidence=chosen))
        return self._updated(limited, f"with_limits({chosen:.8g})")

    def with_flux_density(self, unit: u.UnitBase | str = "mJy") -> Self:
        """Add the columns ``flux_density``, ``flux_density_err`` and ``flux_density_limit``.

        They come from ``rate`` and the AB zero point, and are linear, so they may be negative.
        Later corrections and `rebin` keep them up to date.

        Parameters
        ----------
        unit : `~astropy.units.Unit` or str, optional
            Their unit.

        Examples
        --------
        >>> from gphoton_ap import LightCurve
        >>> curve = LightCurve.from_counts([816379186], [816379196], [10], 10, "NUV")
        >>> print(curve.with_flux_density("uJy")["flux_density"].round(1))
        [33.7] uJy
        """
        curve: Self = self.copy()
        curve.meta, curve._photons = meta_after(self.meta, ["with_flux_density"]), self._photons
        columns.set_flux_density(curve, u.Unit(unit))
        return curve

    # Flags

    def flagged(self, flags: Flags = DEFAULT_FLAGS) -> Array:
        """Whether each bin has any of the given flags.

        Parameters
        ----------
        flags : `Flag`, int, str or list of them, optional
            By default those that make a value unreliable: hotspot, edge and short exposure. After
            `correct_coverage`, the first two count only where the coverage is 0.8 or less.
            Flags that you name always count.
        """
        return self._data().flagged(flags)

    def remove_flagged(self, flags: Flags = DEFAULT_FLAGS) -> Self:
        """Drop the bins that have any of the given flags.

        Parameters
        ----------
        flags : `Flag`, int, str or list of them, optional
            By default those that bias a value: hotspot, edge and short exposure. The others are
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
        names = ", ".join(flag_names(parse_flags(flags)))
        curve.meta = meta_after(self.meta, [f"remove_flagged({names})"])
        return curve

    # Bins and times

    def rebin(
        self,
        time_bin_size: Duration | None = None,
        *,
        time_bins: TimeBins | None = None,
        phase_bins: int | None = None,
    ) -> Self:
        """Join whole bins into longer ones, adding counts and exposure and keeping flags.

        A barycentred curve stays so. A folded one gets bins of phase, each with the counts and
        exposure of the bins whose centres it holds. Bins whose ``rate`` is masked are left out. A
        column of your own stays if it has one value in each new bin; else it goes, with a warning.

        Parameters
        ----------
        time_bin_size : `~astropy.units.Quantity`, optional
            The new length, counted from each visit's first bin, or from the lowest phase.
        time_bins : `~astropy.time.Time` or {"visit", "all"}, optional
            Starts and stops, of shape (N, 2); or a bin for each visit, which is the default; or
            one in all. On a barycentred curve, times in TDB are taken as barycentric.
        phase_bins : int, optional
            For a folded curve, the number of bins in a cycle; by default 10.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> len(curve.rebin(30 * u.s)), len(curve.rebin(time_bins="visit"))
        (50, 2)
        """
        data = self._data("rebin")
        sums, group = curve_bins.rebin(
            data, data.axis.bin_rule(time_bin_size, time_bins, phase_bins)
        )
        curve = self._from_sums(sums, meta_after(self.meta, ["rebin"]), self._photons)
        columns.hand_on_columns(self, curve, group)
        return curve

    def fold(
        self,
        period: u.Quantity,
        epoch_time: Time | None = None,
        epoch_phase: Phase = 0,
        wrap_phase: Phase | None = None,
        normalize_phase: bool = False,
    ) -> Self:
        """Give each bin the phase of its centre. Follow with `rebin` for bins of phase.

        ``time`` becomes the phase, the ``phase`` column holds it in cycles, and the spacecraft's
        times move to ``galex_time``.

        Parameters
        ----------
        period : `~astropy.units.Quantity`
            The period.
        epoch_time : `~astropy.time.Time`, optional
            When the phase is ``epoch_phase``; by default, the start of the first bin. For a
            barycentred curve it is a time at the barycentre.
        epoch_phase, wrap_phase, normalize_phase : optional
            As for `astropy.timeseries.TimeSeries.fold`.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field("pulsator").to_lightcurve(time_bin_size=2 * u.s)
        >>> len(curve.fold(47 * u.s).rebin(phase_bins=12))
        12
        """
        data = self._data()
        first = np.sort(data["start"])[:1]
        fold = data.axis.new_fold(
            period, epoch_time, first, epoch_phase, wrap_phase, normalize_phase
        )
        return self._retimed(data, f"fold({fold.period:.12g} s)", fold=fold)

    def barycenter(self, position: Position | None = None) -> Self:
        """Refer the times to the solar system's barycentre, in TDB.

        Each bin's centre is moved and its length kept. The spacecraft's times move to the
        ``galex_time`` column. The orbit is unknown, which leaves up to 23 ms.

        Parameters
        ----------
        position : `~astropy.coordinates.SkyCoord` or str, optional
            The source; by default the aperture's centre. Proper motion is followed.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().to_lightcurve(time_bin_size=10 * u.s)
        >>> curve.barycenter().time.scale
        'tdb'
        """
        data = self._data()
        target = data.axis.new_barycentre(position, data.position)
        return self._retimed(data, "barycenter", barycenter=target)

    def signal_to_noise_bins(self, signal_to_noise: float) -> Time:
        """Find the shortest runs of bins that reach a signal-to-noise ratio.

        No run crosses visits. What is left at a visit's end joins its last run, and a visit that
        never reaches the ratio is one run.

        Parameters
        ----------
        signal_to_noise : float
            The net rate over its error.

        Returns
        -------
        `~astropy.time.Time`
            Starts and stops, of shape (N, 2), to pass as ``time_bins``.
        """
        wanted = positive_number(signal_to_noise, "signal_to_noise")
        data = self._data("signal_to_noise_bins", uses=["background_rate", "background_rate_err"])
        return curve_bins.signal_to_noise_bins(data, wanted)

    def bayesian_blocks(self, false_alarm: float = 0.05) -> Time:
        """Find the runs of bins over which the aperture's rate is constant.

        Exposure and response are allowed for, so a dropout makes no block.

        Parameters
        ----------
        false_alarm : float, optional
            The chance of a false step in a visit.

        Returns
        -------
        `~astropy.time.Time`
            Starts and stops, of shape (N, 2), to pass as ``time_bins``.
        """
        chance = probability(false_alarm, "false_alarm")
        return curve_bins.bayesian_blocks(self._data("bayesian_blocks", uses=["exposure"]), chance)

    # Searches and statistics

    def summary(self) -> SurveySummary:
        """The curve's mean and variability, as one row like those of `LightCurveTable.summary`.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(4)
        >>> curve = LightCurve.from_counts(start, start + 10, [96, 104, 110, 90], 10, "NUV")
        >>> (row,) = curve.summary()
        >>> print(row["rate"], row["p_constant"].round(1))
        10.0 ct / s 0.5
        """
        data = self._data("summary", uses=["rate"])
        return SurveySummary._from_columns(*summarise(lambda: [data]))

    def find_flares(
        self,
        threshold: float | None = None,
        *,
        distance: u.Quantity | None = None,
        temperature: u.Quantity | None = None,
        max_gap: u.Quantity = MAX_GAP,
        systematic: float | None = None,
        flags: Flags = BAD_FLAGS,
        keep_instrumental: bool = False,
    ) -> QTable:
        """Find the flares that stand out from counting noise and from the instrument.

        Rates and energies are the curve's own, so call `correct_aperture` first.

        Parameters
        ----------
        threshold : float, optional
            The least significance, in Gaussian sigmas. By default it is the value at which noise
            gives one flare in 700 ks: 4.4 in bins of 10 s, and 4.9 in bins of 1 s.
        distance : `~astropy.units.Quantity` or `~astropy.coordinates.SkyCoord`, optional
            The star's distance, or a position that has one. It adds the columns of energy.
        temperature : `~astropy.units.Quantity`, optional
            That of a blackbody, whose whole energy is then the ``bolometric_energy``. By default
            the band holds the fraction that Fleming et al. (2022) adopt. It needs ``distance``.
        max_gap : `~astropy.units.Quantity`, optional
            The longest dropout to bridge. A longer one cuts a flare short.
        systematic : float, optional
            A least error for a signal's amplitude, as a fraction of the aperture's count rate. A
            flare must then exceed ``threshold * systematic`` of that rate. By default it is 0,
            since the noise model already allows for the instrument.
        flags : `Flag`, int, str or list of them, optional
            The bins to skip; by default those that `remove_flagged` drops. Those flagged only for
            a hotspot or the edge are kept if their ``coverage`` is 0.9 or more, and divided by it.
        keep_instrumental : bool, optional
            Whether to list the flares that the instrument could have made too: those that fail a
            test, and those that stand out from counting noise but not from the noise model.

        Returns
        -------
        `~astropy.table.QTable`
            A row a flare, in time order: ``visit``, ``start``, ``peak``, ``stop``, ``duration``,
            ``quiet_rate``, ``peak_rate``, ``amplitude`` (their difference), ``significance``,
            ``excess_counts``, ``equivalent_duration``, ``fluence``, ``energy`` in the band,
            ``bolometric_energy``, the seconds ``bridged``, ``truncated``, ``nonlinear``,
            ``flags``, ``band``, ``instrumental``, its ``cause``, the tests left ``untested``, the
            ``counting_significance`` against counting noise alone, and each test's result, such as
            ``centroid_statistic``. ``meta`` has the ``threshold`` and ``systematic`` that were
            applied, each test's limit, such as ``centroid_threshold``, the ``band_width``, the
            ``searched_time``, the ``skipped_visits``, the number ``rejected``, the tests that the
            curve's columns leave ``untested``, and the ``reason`` if nothing could be searched.

        Notes
        -----
        Each visit is modelled as Poisson noise plus a Gaussian process for the instrument. A flare
        template is fitted jointly with that model, and ``significance`` is the square root of twice
        the log likelihood ratio, corrected for the skewness of few counts. Adding a constant to
        ``rate``, or multiplying it by one, leaves the significance unchanged.
        :doc:`/noise_model` has the equations and the tests.

        References
        ----------
        Davenport et al. 2014, ApJ, 797, 122, for the template.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(60)
        >>> counts = np.r_[[100] * 20, 900, 500, 300, 200, 150, [100] * 35]
        >>> (flare,) = LightCurve.from_counts(start, start + 10, counts, 10, "NUV").find_flares()
        >>> print(flare["equivalent_duration"].round())
        155.0 s
        """
        data = self._data("find_flares", uses=["rate"])
        search = searches.parse_search(data, threshold, max_gap, systematic)
        return event_tables.flare_table(
            data, search, flags, keep_instrumental, distance, temperature
        )

    def find_dips(
        self,
        threshold: float | None = None,
        *,
        max_gap: u.Quantity = MAX_GAP,
        systematic: float | None = None,
        flags: Flags = BAD_FLAGS,
        keep_instrumental: bool = False,
    ) -> QTable:
        """Find eclipses and transits below each visit's baseline, and fit a trapezoid to each.

        Parameters
        ----------
        threshold, max_gap, systematic, flags : optional
            As for `find_flares`. The default threshold is about 0.2 higher for dips.
        keep_instrumental : bool, optional
            Whether to give the dips that the instrument could have made too, those on a masked
            hotspot included.

        Returns
        -------
        `~astropy.table.QTable`
            A row a dip, in time order: ``visit``; ``start``, ``middle`` and ``stop``; the
            ``duration`` from first to last contact and the ``width`` at half depth; ``quiet_rate``;
            the ``amplitude`` lost and the ``depth``, which is its fraction of the quiet rate;
            ``significance``; ``truncated`` if the visit or a gap cuts it short; ``flags``,
            ``band``, ``instrumental``, its ``cause`` and the tests left ``untested``. ``meta`` is
            like that of `find_flares`, as are the columns of the tests.

        Notes
        -----
        The search is that of `find_flares`, with a box for the template; see :doc:`/noise_model`.

        References
        ----------
        Kovács, Zucker & Mazeh 2002, A&A, 391, 369, for the search with boxes.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(60)
        >>> counts = np.repeat([200, 50, 200], [20, 10, 30])
        >>> (dip,) = LightCurve.from_counts(start, start + 10, counts, 10, "NUV").find_dips()
        >>> print(f"{dip['depth']:.2f} deep, {dip['width']:.0f} wide")
        0.75 deep, 100 s wide
        """
        data = self._data("find_dips", uses=["rate"])
        search = searches.parse_search(data, threshold, max_gap, systematic)
        return event_tables.dip_table(data, search, flags, keep_instrumental)

    def periodogram(
        self,
        frequency: u.Quantity | None = None,
        *,
        minimum_period: u.Quantity | None = None,
        maximum_period: u.Quantity | None = None,
        by_visit: bool = True,
        oversampling: float = 10,
        false_alarm: float = 0.01,
        flags: Flags = 0,
    ) -> Periodogram:
        """Search ``rate`` with the Lomb-Scargle periodogram, and mark instrumental peaks.

        Parameters
        ----------
        frequency : `~astropy.units.Quantity`, optional
            The frequencies to try, in place of a grid. At most 5 million, either way.
        minimum_period, maximum_period : `~astropy.units.Quantity`, optional
            The grid's limits; by default two bins, and the span of the data.
        by_visit : bool, optional
            Whether to search each visit alone. To search them together, `barycenter` first.
        oversampling : float, optional
            The grid's points across a peak.
        false_alarm : float, optional
            The chance, under the noise model and over one visit's whole grid, below which a peak
            is significant. ``best_period`` holds to it over all the visits searched.
        flags : `Flag`, int, str or list of them, optional
            The bins to skip. By default none, so that an artefact shows and is named. A peak's
            significance still comes from the unflagged bins, if there are enough of them.

        Returns
        -------
        `~gphoton_ap.analysis.Periodogram`

        Notes
        -----
        The spectrum is the generalised Lomb-Scargle power of ``rate``. Each peak is then fitted
        as a sine, jointly with the noise model and without the visit's flares and dips, so its
        false-alarm probability allows for the instrument. See :doc:`/noise_model`.

        References
        ----------
        Zechmeister & Kürster 2009, A&A, 496, 577; Baluev 2008, MNRAS, 385, 1279.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(90)
        >>> counts = np.random.default_rng(1).poisson(200 + 60 * np.sin(2 * np.pi * start / 47))
        >>> curve = LightCurve.from_counts(start, start + 10, counts, 10, "NUV")
        >>> print(curve.periodogram().best_period.round())
        47.0 s
        """
        chance = probability(false_alarm, "false_alarm")
        grid_for = period_tables.grid_rule(frequency, minimum_period, maximum_period, oversampling)
        data = self._data("periodogram", uses=["rate"])
        return Periodogram(
            *period_tables.periodogram_tables(data, grid_for, by_visit, chance, flags)
        )

    def find_variables(
        self, false_alarm: float = 0.01, *, keep_instrumental: bool = False
    ) -> QTable:
        """Test whether the source changes between visits; see `LightCurveTable.find_variables`.

        Parameters
        ----------
        false_alarm : float, optional
            The chance that a constant source is reported.
        keep_instrumental : bool, optional
            Whether to report a change that the instrument could have made too, with its cause.

        Returns
        -------
        `~astropy.table.QTable`
            One row if the source varies, and none if it does not.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 1e7 * np.arange(4)
        >>> counts = [210, 190, 600, 260]
        >>> curve = LightCurve.from_counts(start, start + 100, counts, 100, "NUV", background=50)
        >>> (change,) = curve.find_variables()
        >>> print(change["amplitude"].round(1), change["time"].iso[:10])
        4.1 ct / s 2006-07-08
        """
        chance = probability(false_alarm, "false_alarm")
        return find_variables(
            [self._data("find_variables", ["exposure"])], chance, keep_instrumental
        )

    def correlations(self) -> QTable:
        """Correlate the rate with what might have faked its changes, a visit at a time.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each ``visit`` and ``quantity`` (background, exposed fraction of the bin,
            coverage, response and detector position), with Pearson's ``r`` and its ``p_value``
            for independent bins. They are NaN where the quantity is steady or unknown.
        """
        return correlation.correlations(self._data("correlations", uses=["rate"]))

    # Figures, pages and other packages

    def plot(
        self,
        column: str = "rate",
        *,
        ax: "Axes | None" = None,
        flares: QTable | Row | None = None,
        dips: QTable | Row | None = None,
        time: Literal["seconds", "mjd", "date"] = "seconds",
        instrumental: bool = False,
        **style: object,
    ) -> "Axes":
        """Draw the curve with its visits side by side, and flagged bins marked.

        Parameters
        ----------
        column : str, optional
            What to draw, such as "rate", "flux" or "mag".
        ax : `~matplotlib.axes.Axes`, optional
            By default, those of a new figure. A second curve lines up with the first, and if the
            bands differ the legend names them.
        flares, dips : `~astropy.table.QTable`, optional
            Rows from `find_flares` and `find_dips`, to shade. Instrumental ones are hatched, and
            the legend gives their cause.
        time : {"seconds", "mjd", "date"}, optional
            Seconds into each visit, with the gaps between visits closed; the MJD; or the
            calendar date, which suits changes over years.
        instrumental : bool, optional
            Whether to draw `instrumental_model` as a line. ``column`` must then be "rate".
        **style
            Passed to `~matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        data = self._data()
        hidden = self._masks([column]).get(column, False) | data.masked
        values = np.where(hidden, np.nan, self._plain(column))
        unit, errors = getattr(self[column], "unit", None), f"{column}_err"
        error = self._plain(errors) if errors in self.colnames else None
        return curve_figures.plot_column(
            data, column, unit, values, error, ax, flares, dips, time, instrumental, **style
        )

    def plot_diagnostics(self, visit: int | None = None) -> "Figure":
        """Draw the figure that answers "is this real?".

        It shows the rate, background, exposure, coverage and response through time, and the track
        over the detector's mask, each with the rate's strongest correlation against it. Flares
        and dips are shaded, and the rejected ones named by their cause.

        Parameters
        ----------
        visit : int, optional
            A value of the ``visit`` column. By default all visits are drawn, with the tracks of
            the three that vary most.

        Returns
        -------
        `~matplotlib.figure.Figure`
        """
        return curve_figures.plot_diagnostics(self._data("plot_diagnostics", uses=["rate"]), visit)

    def report(
        self,
        path: PathLike,
        other: Self | None = None,
        *,
        photons: PhotonTable | Sequence[PhotonTable] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one HTML file, which works offline, to look through the curve and its candidates.

        It shows a visit at a time, with the detector track and the flares, dips and periods that
        passed or were rejected. With the photons it also shows the field, and the frame of the bin
        under the pointer. It holds at most 40,000 bins and 500 candidates, which keeps it under
        10 MB, and says what it left out. A curve of many visits opens on an overview of them all.
        Another star's curve or photons raise a ValueError.

        Parameters
        ----------
        path : path-like
            The file to write.
        other : LightCurve, optional
            The same star's curve in the other band.
        photons : PhotonList or list of them, optional
            By default those that a curve was made from, if they are still in memory; after
            ``get_lightcurve`` they are queried again, which MAST's cache answers.
        overwrite : bool, optional
            Whether to replace an existing file.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field()
        >>> photons.to_lightcurve(time_bin_size=10 * u.s).report("star.html")  # doctest: +SKIP
        """
        check_page_path(path, overwrite)
        curves = [self] if other is None else [self, other]
        given = photons if isinstance(photons, Sequence) else [] if photons is None else [photons]
        write_report(curves, given, path, overwrite)

    def to_lightkurve(self, column: str = "rate") -> "lightkurve.LightCurve":
        """Convert to lightkurve, in time order, with ``flags`` as its ``quality``.

        Parameters
        ----------
        column : {"rate", "flux"}, optional
            What becomes its ``flux``.

        Returns
        -------
        ``lightkurve.LightCurve``
            Its times are the bins' centres as Julian dates. A folded curve gives a
            ``FoldedLightCurve``.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field("pulsator").to_lightcurve(time_bin_size=5 * u.s)
        >>> curve.fold(47 * u.s).to_lightkurve().scatter()  # doctest: +SKIP
        """
        if column not in ("rate", "flux"):
            raise ValueError(f"column must be 'rate' or 'flux', got {column!r}")
        data = self._data("to_lightkurve", uses=[column, f"{column}_err", "background_rate"])
        return exports.curve_to_lightkurve(self, data, column)

    def to_stingray(self) -> "stingray.Lightcurve":
        """Convert ``rate`` to stingray, which needs bins of one length: others are left out.

        Returns
        -------
        ``stingray.Lightcurve``
            With Gaussian errors, and good time intervals that cover its bins. Its times are GALEX
            seconds, or TDB seconds if barycentred, from ``mjdref`` 44244.
        """
        return exports.curve_to_stingray(self._data("to_stingray", uses=["rate", "rate_err"]))


def write_report(
    curves: Sequence[LightCurve],
    photons: Sequence[PhotonTable],
    path: PathLike,
    overwrite: bool,
    notes: Sequence[str] = (),
) -> None:
    """Write the page of one star, with the photons that are given or that its curves remember."""
    curves, left_out = sorted(curves, key=lambda curve: curve.band), list(notes)
    lists = {data.observation.band_name: data for data in (each._data() for each in photons)}
    for curve in (curve for curve in curves if curve.band not in lists):
        reason = "a curve alone has none; pass photons= to report"
        try:
            with holding_warnings():
                if (own := curve._photons and curve._photons()) is not None:
                    lists[curve.band] = own._data()
                    continue
        except OSError as error:
            reason = str(error)
        left_out.append(f"The {curve.band} image and frames need the photons: {reason}.")
    data = [curve._data("report", uses=["rate"]) for curve in curves]
    write_page(star_page(data, [lists.get(c.band) for c in curves], left_out), path, overwrite)
