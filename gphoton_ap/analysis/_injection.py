"""Adding flares of known size to a curve, and counting those that are found again."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs import arguments
from .._inputs.settings import whole_number
from .._inputs.types import Flags, Numbers
from .._photometry.aperture_sums import is_nonlinear
from .._photometry.curve_data import RATE
from .._photometry.flags import BAD_FLAGS
from .._products.curves.light_curve import LightCurve
from .._support.arrays import Array, ratio
from .._support.errors import warn
from .._support.results import ResultTable
from .._variability.bins import FEWEST_BINS, Bins
from .._variability.detection import VisitFit
from .._variability.searches import parse_search, searchable, why_unsearched
from .._variability.signals import FLARE, Detection
from .._variability.thresholds import Search
from ..simulate import Flare
from ..simulate._scene import count_rate

_RISE, _DECAY = 10 * u.s, 40 * u.s
_MOST_TRIALS = 100_000


def _mean_profile(start: Array, stop: Array, peak: float, rise: float, decay: float) -> Array:
    """The mean over each bin of a `Flare` of unit amplitude."""

    def integral(t: Array) -> Array:
        before, after = np.minimum(t - peak, 0), np.maximum(t - peak, 0)
        return np.asarray(rise * np.exp(before / rise) - decay * np.exp(-after / decay))

    return np.asarray((integral(stop) - integral(start)) / (stop - start))


def inject_flare(curve: LightCurve, flare: Flare, *, seed: int | None = None) -> LightCurve:
    """Add a flare's photons to a curve, with their Poisson noise.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        It is not changed.
    flare : `~gphoton_ap.simulate.Flare`
        Its amplitude is in the terms of the curve's ``rate``. Local non-linearity is not
        simulated.
    seed : int, optional
        For repeatable results.

    Returns
    -------
    `~gphoton_ap.LightCurve`
        Marked as simulated.
    """
    data = curve._data("inject_flare")
    data.axis.refuse_folded("inject a flare into")
    sums, gain = data.sums(), np.nan_to_num(data.counts_per_rate)
    shape = _mean_profile(
        sums["start"],
        sums["stop"],
        float(arguments.moments(data.axis.on_clock(flare.peak), "peak")),
        arguments.duration(flare.rise, "rise"),
        arguments.duration(flare.decay, "decay"),
    )
    rate = count_rate(flare.amplitude, "amplitude") * np.maximum(shape, 0)
    added = np.random.default_rng(seed).poisson(rate * gain / data.aperture_factor)
    # The sums are of the flux as it was seen; the curve's corrections act on them afresh.
    weight = np.nan_to_num(ratio(sums["exposure"], data.effective_exposure))
    injected = curve.copy()
    for name, power in (("counts", 0), ("weighted_counts", 1), ("weighted_variance", 2)):
        injected[name] = (sums[name] + added * weight**power).astype(sums[name].dtype)
    injected = injected._updated(injected._data().rederived(data.reduction), "inject_flare")
    bright = is_nonlinear(injected._plain("gross_rate"), data.reduction.band.nonlinear_rate)
    injected["flags"] = sums["flags"] | bright
    injected.meta["simulated"] = True
    return injected


def flare_completeness(
    curve: LightCurve,
    amplitudes: Numbers,
    *,
    rise: u.Quantity = _RISE,
    decay: u.Quantity = _DECAY,
    trials: int = 100,
    seed: int | None = None,
    flags: Flags = BAD_FLAGS,
    **options: Any,
) -> QTable:
    """Measure the fraction of flares that `~gphoton_ap.LightCurve.find_flares` would find.

    Flares are injected one at a time, peaking at random in the searched time outside the curve's
    own flares. One is recovered if a new flare overlaps the span from ``rise`` before its peak to
    ``decay`` after.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        The curve that was searched.
    amplitudes : array-like or `~astropy.units.Quantity`
        The peak rates to try, in the terms of the curve's ``rate``.
    rise, decay : `~astropy.units.Quantity`, optional
        The e-folding times before and after the peak.
    trials : int, optional
        Injections at each amplitude, up to 100,000.
    seed : int, optional
        For repeatable results.
    flags, **options
        The ``flags``, ``threshold``, ``max_gap`` and ``systematic`` of the search.

    Returns
    -------
    `~astropy.table.QTable`
        A row an ``amplitude``: its true ``excess_counts``, the numbers ``injected`` and
        ``recovered``, the ``completeness`` with its 68% limits, and the median ``fluence_ratio``
        of measured to true. It is empty, with a ``reason`` in ``meta``, if nothing was searched.
    """
    from astropy.stats import binom_conf_interval

    heights = np.array([count_rate(a, "amplitudes") for a in np.atleast_1d(amplitudes)])
    times = arguments.duration(rise, "rise"), arguments.duration(decay, "decay")
    data = curve._data("flare_completeness", uses=["rate"])
    count, search = whole_number(trials, "trials", _MOST_TRIALS), parse_search(data, **options)
    visits = [bins for _, bins in searchable(data, flags, "flares")[0].values()]
    known = [_flares(VisitFit(bins, search)) for bins in visits]
    reason = "" if visits else why_unsearched(data, flags, FEWEST_BINS)
    if reason:
        warn(f"no flares injected: {reason}")
        heights = heights[:0]
    rng, found = np.random.default_rng(seed), []
    quiet = [_quiet_seconds(bins, own) for bins, own in zip(visits, known, strict=True)]
    for height in heights:
        excess = [
            _trial(visits[k], quiet[k], height, times, search, rng)
            for k in rng.choice(len(visits), count, p=_fractions([q.sum() for q in quiet]))
        ]
        found.append([value for value in excess if value is not None])
    recovered, true = np.array([len(f) for f in found], dtype=int), heights * sum(times)
    low, high = binom_conf_interval(recovered, np.full(len(recovered), count))
    medians = np.array([np.median(f) if f else np.nan for f in found])
    columns = {
        "amplitude": heights * RATE,
        "excess_counts": true * u.ct,
        "injected": np.full(len(heights), count),
        "recovered": recovered,
        "completeness": recovered / count,
        "completeness_low": low,
        "completeness_high": high,
        "fluence_ratio": ratio(medians, true),
    }
    table = ResultTable(columns, meta={"rise": rise, "decay": decay, "reason": reason})
    for name in table.colnames[4:]:
        table[name].info.format = ".2f"
    return table


def _flares(fit: VisitFit) -> list[Detection]:
    """Those that pass the vetting."""
    return [each for each in fit.signals() if each.kind == FLARE and not each.causes]


def _fractions(values: Any) -> Array:
    return np.asarray(values / np.sum(values))


def _quiet_seconds(bins: Bins, own: list[Detection]) -> Array:
    """Each bin's length; zero in the curve's own flares."""
    seconds = bins.stop - bins.start
    for flare in own:
        seconds[flare.rows] = 0
    return np.asarray(seconds)


def _trial(
    bins: Bins,
    quiet_seconds: Array,
    height: float,
    times: tuple[float, float],
    search: Search,
    rng: np.random.Generator,
) -> float | None:
    """The measured excess counts of one injected flare; None if it is missed."""
    row = rng.choice(len(bins), p=_fractions(quiet_seconds))
    peak, (rise, decay) = rng.uniform(bins.start[row], bins.stop[row]), times
    shape = np.maximum(_mean_profile(bins.start, bins.stop, peak, rise, decay), 0)
    added = rng.poisson(height * shape * bins.gain / np.median(bins.scale))
    fit = VisitFit(bins.plus(added), search)
    for flare in _flares(fit):
        measured = fit.row(flare)
        is_new = quiet_seconds[np.searchsorted(bins.stop, measured["peak"])] > 0
        if is_new and measured["start"] < peak + decay and measured["stop"] > peak - rise:
            return float(measured["excess_counts"])
    return None
