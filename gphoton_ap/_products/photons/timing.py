"""Time-domain methods of a photon list."""

from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time, TimeDelta

from ..._binning import barycentre
from ..._binning.folding import Fold
from ..._geometry import intervals
from ..._inputs import apertures
from ..._inputs.settings import positive_values, whole_number
from ..._inputs.types import Aperture, Duration, Phase, Position
from ..._instrument import clock
from ..._instrument.events import Events
from ..._photometry import aperture_sums
from ..._support.arrays import Array, ratio
from ..._support.errors import warn
from ..._variability import periods
from ..curves.exports import import_extra, stingray_labels, stingray_seconds
from ..results import ResultTable
from ..series import CLOCK_COLUMN
from .photometry import PhotonPhotometry, fetched_time

if TYPE_CHECKING:
    import stingray

_RESOLUTION = 0.5 * u.s
_FEWEST_PHOTONS = 10  # under this the statistics' distributions do not hold
_MOST_TERMS = 5e10  # photons times periods times harmonics: a few minutes
_MOST_HARMONICS = 100


class PhotonTiming(PhotonPhotometry):
    """Methods of `PhotonList` that work on arrival times."""

    def _retimed(self, time: Any, seconds: Array, meta: dict[str, Any]) -> Self:
        columns = {
            name: time if name == "time" else column.copy() for name, column in self.columns.items()
        }
        return self._from_columns(columns | {CLOCK_COLUMN: seconds << u.s}, meta)

    def _clock_seconds(self) -> Array:
        """A fresh `_seconds`, made a run at a time to keep the temporaries small."""
        seconds = np.empty(len(self))
        for run in self._runs():
            seconds[run] = self._seconds(run)
        return seconds

    def barycenter(self, position: Position | None = None) -> Self:
        """Refer the times to the solar system's barycentre, in TDB.

        The spacecraft's times move to the ``galex_time`` column, and light curves made from the
        list are barycentred too. The orbit is unknown, which leaves up to 23 ms.

        Parameters
        ----------
        position : `~astropy.coordinates.SkyCoord` or str, optional
            The source; by default the position that was queried. Proper motion is followed.
        """
        meta, seconds = self._barycentred_meta(position, self._target), self._clock_seconds()
        convert = barycentre.converter(seconds, meta["barycenter"])
        time = clock.from_scale_seconds(np.zeros(1), "tdb").take(np.zeros(len(self), np.int8))
        for run in self._runs():
            time[run] = clock.from_scale_seconds(convert(seconds[run]), "tdb")
        return self._retimed(time, seconds, meta)

    def fold(
        self,
        period: Duration | None = None,
        epoch_time: Time | None = None,
        epoch_phase: Phase = 0,
        wrap_phase: Phase | None = None,
        normalize_phase: bool = False,
    ) -> Self:
        """Turn ``time`` into a phase. `to_lightcurve` then gives bins of phase.

        The spacecraft's times move to the ``galex_time`` column, so the list stays usable.

        Parameters
        ----------
        period : `~astropy.units.Quantity`
            The period.
        epoch_time : `~astropy.time.Time`, optional
            When the phase is ``epoch_phase``; by default, at the first row. For a barycentred
            list it is a time at the barycentre.
        epoch_phase, wrap_phase, normalize_phase : optional
            As for `astropy.timeseries.TimeSeries.fold`.
        """
        seconds = self._clock_seconds()
        meta = self._folded_meta(
            period, epoch_time, seconds[:1], epoch_phase, wrap_phase, normalize_phase
        )
        fold = Fold(**meta["fold"])
        phase = fold.phase(barycentre.to_uniform(seconds, self._barycentre))
        time = phase / fold.period * u.one if fold.normalized else TimeDelta(phase, format="sec")
        return self._retimed(time, seconds, meta)

    def signal_to_noise_bins(
        self,
        aperture: Aperture,
        annulus: Aperture | None = None,
        *,
        signal_to_noise: float,
        resolution: u.Quantity = _RESOLUTION,
    ) -> Time:
        """Find the shortest bins that reach a signal-to-noise ratio, to pass as ``time_bins``.

        Parameters
        ----------
        aperture, annulus
            As for `to_lightcurve`.
        signal_to_noise : float
            As for `LightCurve.signal_to_noise_bins`.
        resolution : `~astropy.units.Quantity`, optional
            The step on which edges may fall.

        Returns
        -------
        `~astropy.time.Time`
            Starts and stops, of shape (N, 2).
        """
        curve = self.to_lightcurve(aperture, annulus, time_bin_size=resolution)
        return curve.signal_to_noise_bins(signal_to_noise)

    def bayesian_blocks(
        self, aperture: Aperture, *, false_alarm: float = 0.05, resolution: u.Quantity = _RESOLUTION
    ) -> Time:
        """Find the spans over which an aperture's rate is constant, to pass as ``time_bins``.

        Parameters
        ----------
        aperture
            As for `to_lightcurve`.
        false_alarm : float, optional
            As for `LightCurve.bayesian_blocks`.
        resolution : `~astropy.units.Quantity`, optional
            The step on which edges may fall. A visit may hold up to 50,000 steps.

        Returns
        -------
        `~astropy.time.Time`
            Starts and stops, of shape (N, 2).
        """
        return self.to_lightcurve(aperture, time_bin_size=resolution).bayesian_blocks(false_alarm)

    def _counted(self, aperture: Any) -> tuple[Events, Array, Any]:
        """The calibrated events of an aperture, its good time, and the calibrated observation."""
        recipe, shape = self._measuring(), None
        observation = recipe.observation
        good = observation.good_time
        if aperture is not None:
            shape = apertures.to_shape(aperture, "aperture", self._target)
            good = intervals.intersect(good, fetched_time(observation, shape, None))
            self._warn_if_barycentred_elsewhere(shape)
        if (centre := shape or self._target) is not None:
            in_field = aperture_sums.in_field(observation, [centre])[0]
            good = intervals.intersect(good, observation.aspect.during(in_field))
        none = Events(*[np.empty(0)] * 6)
        events = Events.concatenate([none, *self._events(recipe, shape)])
        events = events.take(np.argsort(events.t, kind="stable"))
        return events.take(intervals.contains(good, events.t)), good, observation

    def period_test(
        self, period: u.Quantity, aperture: Aperture | None = None, *, harmonics: int | None = None
    ) -> QTable:
        """Test the unbinned photons for a period, with the H test or Z-squared.

        Photons are weighted by the response, and gaps in the exposure are allowed for, as is a
        change of level between visits. Over more than one visit, `barycenter` first.

        Parameters
        ----------
        period : `~astropy.units.Quantity`
            One period, or an array of them to search.
        aperture : optional
            As for `to_lightcurve`; by default, every photon of the list.
        harmonics : int, optional
            Use Z-squared with this many harmonics. By default the H test chooses, up to 20.

        Returns
        -------
        `~astropy.table.QTable`
            A row a period: ``statistic``, ``harmonics``, its ``probability`` in one trial, the
            ``false_alarm_probability`` in as many trials as there are periods, and whether it is
            ``near_dither`` or a harmonic. With under 10 photons it is empty, with a ``reason`` in
            ``meta``.
        """
        from scipy.special import chdtrc

        trials = positive_values(period, "period", u.s).ravel()
        most = periods.H_HARMONICS
        if harmonics is not None:
            most = whole_number(harmonics, "harmonics", _MOST_HARMONICS)
        events, good, observation = self._counted(aperture)
        meta = {"test": "H" if harmonics is None else "Z2", "photons": len(events), "reason": ""}
        if len(events) < _FEWEST_PHOTONS:
            meta["reason"] = f"it needs {_FEWEST_PHOTONS} photons, and has {len(events)}"
            warn(f"no test for a period: {meta['reason']}")
            return _test_table(trials[:0], [], np.inf, meta)
        if (len(events) + len(good)) * len(trials) * most > _MOST_TERMS:
            raise ValueError(
                f"{len(events):,} photons, {len(trials):,} periods and {most} harmonics are past "
                f"the limit of {_MOST_TERMS:.0e} terms; narrow the search with a periodogram"
            )
        visits = intervals.visits(good, observation.max_gap)
        visit = np.searchsorted(visits[:, 1], good[:, 0], side="right")
        exposure = observation.exposure.effective(*good.T)
        seen = np.bincount(np.searchsorted(visits[:, 1], events.t), events.weight, len(visits))
        share = exposure * ratio(seen, np.bincount(visit, exposure))[visit] / seen.sum()
        t, spans = (barycentre.to_uniform(v, self._barycentre) for v in (events.t, good))
        t, spans = t - t[0], spans - t[0]
        results = []
        for seconds in trials:
            z = periods.z_squared(t, events.weight, spans, share, 1 / seconds, most)
            fixed = z[-1], most, chdtrc(2 * most, z[-1])
            results.append(periods.h_test(z) if harmonics is None else fixed)
        return _test_table(trials, results, np.diff(visits).max(), meta)

    def to_stingray(self, aperture: Aperture | None = None) -> "stingray.EventList":
        """Convert the good, calibrated photons to stingray.

        Parameters
        ----------
        aperture : optional
            As for `to_lightcurve`; by default, every photon of the list.

        Returns
        -------
        ``stingray.EventList``
            In time order, with the good time intervals, and each photon's ``ra``, ``dec`` and
            ``weight``. Its times are GALEX seconds, or TDB seconds if barycentred, from
            ``mjdref`` 44244.
        """
        stingray, target = import_extra("stingray"), self._barycentre
        events, good, observation = self._counted(aperture)
        if not len(events):
            raise ValueError("there are no photons to convert, and stingray needs one")
        converted = stingray.EventList(
            stingray_seconds(events.t, target),
            gti=stingray_seconds(good, target),
            timesys="UTC" if target is None else "TDB",
            timeref="LOCAL" if target is None else "SOLARSYSTEM",
            **stingray_labels(observation.band_name),
        )
        converted.ra, converted.dec, converted.weight = events.ra, events.dec, events.weight
        return converted


def _test_table(trials: Array, results: list[Any], longest_visit: float, meta: Any) -> QTable:
    statistic, harmonics, chance = np.reshape(results, (-1, 3)).T
    with np.errstate(divide="ignore"):
        overall = -np.expm1(len(trials) * np.log1p(-np.minimum(chance, 1)))
    columns = {
        "period": trials * u.s,
        "statistic": statistic,
        "harmonics": harmonics.astype(int),
        "probability": chance,
        "false_alarm_probability": overall,
        "near_dither": periods.dither_harmonic(1 / trials, 0.5 / longest_visit) > 0,
    }
    return ResultTable(columns, meta=meta)
