"""Adding signals of known signal-to-noise ratio to real curves, and seeing what becomes of them."""

import astropy.units as u
import numpy as np

PASSED, REJECTED, MISSED = "passed", "rejected", "missed"


def long_visits(curve, fewest=30):
    visits = (curve[curve["visit"] == number] for number in np.unique(curve["visit"]))
    return [visit for visit in visits if np.sum(~visit.flagged()) >= fewest]


def _profile(kind, t, rng):
    """A shape over times of (bins, samples), and its peak's time or its period."""
    moment = rng.uniform(t.min() + 60, t.max() - 60)
    if kind == "flare":
        scale = np.where(t < moment, rng.uniform(3, 10), rng.uniform(15, 60))
        return np.exp(-np.abs(t - moment) / scale), moment
    if kind == "dip":
        length = rng.uniform(40, 200)
        return -np.clip((length / 2 - np.abs(t - moment)) / (0.2 * length), 0, 1), moment
    period = np.exp(rng.uniform(np.log(25), np.log(min(300, np.ptp(t) / 3))))
    return np.sin(2 * np.pi * t / period + rng.uniform(0, 2 * np.pi)), period


def inject(visit, kind, rng, signal_to_noise=10):
    """A copy with photons added or taken away, and where the signal is; None if it is too faint."""
    start, width = visit["time_bin_start"].galexsec, visit["time_bin_size"].to_value(u.s)
    shape, where = _profile(
        kind, start[:, None] + width[:, None] * np.linspace(0.05, 0.95, 10), rng
    )
    shape, good = shape.mean(axis=1), ~visit.flagged()
    noise, star = (np.nanmedian(visit[name].value[good]) for name in ("rate_err", "rate"))
    size = signal_to_noise * noise / max(np.linalg.norm(shape[good] - shape[good].mean()), 1e-9)
    if kind != "flare" and size > star:
        return None
    counts, gross = np.asarray(visit["counts"]), np.nanmedian(visit["gross_rate"].value[good])
    weight = 1 / np.asarray(visit["response"])
    change = rng.poisson(np.maximum(size * shape, 0) * visit["exposure"].value / weight)
    change -= rng.binomial(counts, np.clip(-size * shape / gross, 0, 1))
    injected = visit.copy()
    injected["counts"] = counts + change
    mean = np.where(counts > 0, visit["weighted_counts"] / np.maximum(counts, 1), weight)
    injected["weighted_counts"] = (counts + change) * mean
    injected["weighted_variance"] = (counts + change) * mean**2
    return injected._updated(injected._data().rederived(visit.meta["reduction"]), "injected"), where


def fate(curve, kind, where):
    """What the finder made of an injected signal, and the cause if it was rejected."""
    if kind == "period":
        found = curve.periodogram().peaks
        span = (found["stop"] - found["start"]).sec
        same = np.abs(found["frequency"].value - 1 / where) * span < 0.5
        found = found[same & (found["amplitude_probability"] < 0.01) & found["persistent"]]
    else:
        finder = curve.find_flares if kind == "flare" else curve.find_dips
        found = finder(keep_instrumental=True)
        found = found[
            (found["start"].galexsec < where + 20) & (found["stop"].galexsec > where - 10)
        ]
    if not len(found):
        return MISSED, ""
    return (REJECTED, str(found["cause"][0])) if found["instrumental"].all() else (PASSED, "")


def trials(curves, kind, rng, repeats=1):
    """For each injection into each long visit: whether the star is bright, its fate and cause."""
    for curve in curves:
        for visit in long_visits(curve):
            for _ in range(repeats):
                if (injected := inject(visit, kind, rng)) is not None:
                    bright = np.nanmedian(visit["rate"].value) > 100
                    yield bool(bright), *fate(injected[0], kind, injected[1])


def pointings(curve):
    """The rows of each run of bins that dithers about one position."""
    moves = np.hypot(np.diff(curve["detector_x"]), np.diff(curve["detector_y"]))
    breaks = (np.diff(curve.time.galexsec) > 200) | (moves > 25)
    return np.split(np.arange(len(curve)), np.flatnonzero(breaks) + 1)
