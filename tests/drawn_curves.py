"""Light curves drawn straight from a rate, with no photons."""

import numpy as np

from gphoton_ap import LightCurve

ORIGIN = 825249600.0  # GALEX seconds


def flare(t, peak, amplitude, rise=5, decay=30):
    return amplitude * np.exp(-np.abs(t - peak) / np.where(t < peak, rise, decay))


def dip(t, middle, length, depth):
    """A factor on the light, with an ingress of a fifth of the length."""
    return 1 - depth * np.clip((length / 2 - np.abs(t - middle)) / (0.2 * length), 0, 1)


def drawn(rate_at, visits=((0, 900),), step=10, seed=1, band="NUV"):
    """Poisson counts in the bins of some visits, each a start and a length in seconds."""
    start = np.concatenate([np.arange(first, first + length, step) for first, length in visits])
    t = start[:, None] + step * np.linspace(0.025, 0.975, 20)
    counts = np.random.default_rng(seed).poisson((rate_at(t) + 0 * t).mean(axis=1) * step)
    return LightCurve.from_counts(ORIGIN + start, ORIGIN + start + step, counts, step, band)


def seconds(time):
    return time.galexsec - ORIGIN


def dithered(curve):
    """Give a curve the track of an ordinary dither."""
    angle = 2 * np.pi * seconds(curve.time) / 120
    curve["detector_x"], curve["detector_y"] = 400 + 7 * np.cos(angle), 400 + 7 * np.sin(angle)
    return curve
