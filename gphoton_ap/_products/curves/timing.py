"""A light curve's times: rebinning, folding and barycentring."""

from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._binning import adaptive_bins, folding
from ..._binning.bins import BinRule
from ..._inputs.settings import positive_number, probability
from ..._inputs.types import Duration, Phase, Position, TimeBins
from ..._instrument import clock
from ..._photometry import places, rebinning
from ..._support.arrays import Array
from ..._support.errors import warn
from ..series import CLOCK_COLUMN
from .base import COLUMNS, CurveBase


class CurveTiming(CurveBase):
    """Methods of `LightCurve` that change its bins or their times."""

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
        self._warn_if_edited("rebin")
        old = self[~masked] if (masked := self._masked_rows()).any() else self
        meta, fold, sums = self._meta_after(["rebin"]), self._fold, old._sums()
        if fold is not None:
            edges = fold.edges(time_bin_size, time_bins, phase_bins)
            joined, group = rebinning.rebin_phases(sums, old._phases(), edges)
        else:
            folding.refuse_phase_bins(phase_bins)
            rule = BinRule.parse(time_bin_size, self._on_clock(time_bins))
            joined, group = rebinning.rebin(sums, rule, old._visits())
        if "position_loss" in sums:
            joined["position_spread"] = places.position_spread(sums, group, joined, self._reduction)
        curve = (self._from_sums if fold is None else self._from_phase_sums)(joined, meta)
        old._hand_on_columns(curve, group)
        return curve._with_photons_of(self)

    def _hand_on_columns(self, curve: Self, group: Array) -> None:
        """Keep the user's columns that have one value in each new bin. -1 is in none."""
        rows, dropped = np.flatnonzero(group >= 0), []
        first = rows[np.unique(group[rows], return_index=True)[1]]
        for name in self.colnames:
            if name not in (*curve.colnames, *COLUMNS, CLOCK_COLUMN):
                column = self[name]
                if np.all(np.ma.filled(column[rows] == column[first[group[rows]]], False)):
                    curve[name] = column[first]
                else:
                    dropped.append(repr(name))
        if dropped:
            warn(
                f"rebin drops the column{'s' * (len(dropped) > 1)} {', '.join(dropped[:5])}"
                f"{' and others' * (len(dropped) > 5)}, which it cannot know how to combine"
            )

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
        first = np.sort(self._edges()[0])[:1]
        return self._retimed(
            self._folded_meta(period, epoch_time, first, epoch_phase, wrap_phase, normalize_phase)
        )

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
        return self._retimed(self._barycentred_meta(position, self._position()))

    def _retimed(self, meta: dict[str, Any]) -> Self:
        columns = {name: column.copy() for name, column in self.columns.items()}
        mean = self._values("time_mean") if "time_mean" in columns else None
        columns |= self._time_columns(*self._edges(), mean, meta)
        return self._from_columns(columns, meta)._with_photons_of(self)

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
        exposure = self._values("exposure")
        signal = self._values("weighted_counts") - self._values("background_rate") * exposure
        sky_variance = (self._values("background_rate_err") * exposure) ** 2
        variance = self._values("weighted_variance") + sky_variance
        return self._runs(
            np.isfinite(signal + variance),
            lambda rows: adaptive_bins.constant_signal_to_noise(
                signal[rows], variance[rows], wanted
            ),
        )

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
        counts, gain = self._values("counts"), self._gain()
        return self._runs(
            gain > 0,
            lambda rows: adaptive_bins.bayesian_blocks(
                counts[rows], gain[rows], adaptive_bins.block_penalty(len(rows), chance)
            ),
        )

    def _runs(self, usable: Array, starts_of: Any) -> Time:
        """The spans of the runs that ``starts_of`` makes of each visit's usable rows."""
        self._refuse_folded("choose time bins for")
        (start, stop), pairs = self._edges(), [np.empty((0, 2))]
        for _, rows in self._visit_rows(usable):
            if len(rows):
                first = starts_of(rows)
                last = np.r_[first[1:], len(rows)] - 1
                pairs.append(np.column_stack([start[rows[first]], stop[rows[last]]]))
        return clock.to_time(np.concatenate(pairs))
