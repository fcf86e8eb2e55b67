"""Testing unbinned photons for a period."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._geometry import intervals
from .._inputs.settings import positive_values, whole_number
from .._photometry.aperture_curve import counted_events
from .._photometry.photon_data import PhotonData
from .._support.arrays import Array, ratio
from .._support.errors import LimitError, warn
from .._support.results import ResultTable
from . import track

_FEWEST_PHOTONS = 10  # under this the statistics' distributions do not hold
_MOST_TERMS = 5e10  # photons times periods times harmonics: a few minutes
_MOST_HARMONICS = 100
_H_HARMONICS = 20  # de Jager, Raubenheimer & Swanepoel (1989)


def period_test(photons: PhotonData, period: Any, aperture: Any, harmonics: int | None) -> QTable:
    """The arguments are those of `PhotonList.period_test`."""
    from scipy.special import chdtrc

    trials = positive_values(period, "period", u.s).ravel()
    most = _H_HARMONICS
    if harmonics is not None:
        most = whole_number(harmonics, "harmonics", _MOST_HARMONICS)
    events, good, observation = counted_events(photons, aperture)
    meta = {"test": "H" if harmonics is None else "Z2", "photons": len(events), "reason": ""}
    if len(events) < _FEWEST_PHOTONS:
        meta["reason"] = f"it needs {_FEWEST_PHOTONS} photons, and has {len(events)}"
        warn(f"no test for a period: {meta['reason']}")
        return _test_table(trials[:0], [], np.inf, meta)
    if (len(events) + len(good)) * len(trials) * most > _MOST_TERMS:
        raise LimitError(
            f"{len(events):,} photons, {len(trials):,} periods and {most} harmonics are past "
            f"the limit of {_MOST_TERMS:.0e} terms; narrow the search with a periodogram"
        )
    visits = intervals.visits(good, observation.max_gap)
    visit = np.searchsorted(visits[:, 1], good[:, 0], side="right")
    exposure = observation.exposure.effective(*good.T)
    seen = np.bincount(np.searchsorted(visits[:, 1], events.t), events.weight, len(visits))
    share = exposure * ratio(seen, np.bincount(visit, exposure))[visit] / seen.sum()
    t, spans = (photons.axis.uniform(v) for v in (events.t, good))
    t, spans = t - t[0], spans - t[0]
    results = []
    for seconds in trials:
        z = z_squared(t, events.weight, spans, share, 1 / seconds, most)
        fixed = z[-1], most, chdtrc(2 * most, z[-1])
        results.append(h_test(z) if harmonics is None else fixed)
    return _test_table(trials, results, np.diff(visits).max(), meta)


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
        "near_dither": track.nearest_harmonic(1 / trials)[1] <= 0.5 / longest_visit,
    }
    return ResultTable(columns, meta=meta)


def z_squared(
    t: Array, weight: Array, good_times: Array, fraction: Array, frequency: float, harmonics: int
) -> Array:
    """Z-squared for 1 to ``harmonics`` harmonics, allowing for uneven exposure in phase.

    ``fraction`` is the part of a steady source's summed weight that falls in each interval of
    ``good_times``. With even exposure and weights it is the statistic of Buccheri et al. (1983).
    """
    order = np.arange(1, 2 * harmonics + 1)[:, None]
    middle, length = good_times.mean(axis=1), good_times[:, 1] - good_times[:, 0]
    turn = np.exp(2j * np.pi * order * (frequency * middle % 1))
    steady = (turn * np.sinc(order * frequency * length)) @ fraction
    first = np.exp(2j * np.pi * (frequency * t % 1))
    term, observed = weight.astype(complex), np.empty(harmonics, dtype=complex)
    for k in range(harmonics):
        term *= first
        observed[k] = term.sum()
    excess = observed - weight.sum() * steady[:harmonics]
    # Each harmonic's sum is a complex Gaussian of this variance and pseudo-variance.
    variance, pseudo = 1 - np.abs(steady[:harmonics]) ** 2, steady[1::2] - steady[:harmonics] ** 2
    quadratic = variance * np.abs(excess) ** 2 - (pseudo.conj() * excess**2).real
    determinant = np.maximum(variance**2 - np.abs(pseudo) ** 2, 1e-12)
    return np.cumsum(2 * quadratic / determinant / np.sum(weight**2))


def h_test(z: Array) -> tuple[float, int, float]:
    """H, the harmonics that give it, and its chance in one trial (de Jager & Buesching 2010)."""
    penalised = z - 4 * np.arange(len(z))
    best = int(penalised.argmax())
    return float(penalised[best]), best + 1, float(np.exp(-0.4 * penalised[best]))
