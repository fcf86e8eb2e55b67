"""No curve, however sparse, gappy or wild, makes a search fail or give a senseless row."""

import astropy.units as u
import numpy as np
import pytest

from gphoton_ap import LightCurve

pytestmark = pytest.mark.filterwarnings("ignore:no search for")


def odd_curve(rng):
    count = int(rng.choice([5, 6, 8, 12, 30, 90]))
    width = rng.choice([0.1, 1, 10, 30, 300]) * rng.choice([1, 1, 3], count) ** rng.integers(2)
    gaps = rng.choice([0, 20, 200, 5000], count, p=[0.85, 0.08, 0.05, 0.02]) * rng.integers(2)
    stop = 816379186 + np.cumsum(width + gaps)
    exposure = width * rng.choice([0.9, 0.6, 0.2, 0], count, p=[0.85, 0.05, 0.05, 0.05])
    steps = rng.choice([1, 0, 0.3, 3, 100], count, p=[0.6, 0.1, 0.1, 0.1, 0.1])
    rate = rng.choice([0, 0.05, 3, 300]) * np.repeat(steps, rng.integers(1, 9))[:count]
    counts = rng.poisson((rate + 0.5) * exposure) if rng.random() < 0.8 else rate * exposure
    flags = rng.choice([0, 1, 2], count, p=[0.9, 0.05, 0.05])
    sky = rng.choice([0, 0.5, 5]) * exposure
    curve = LightCurve.from_counts(
        stop - width, stop, counts, exposure, "NUV", background=sky, flags=flags
    )
    if rng.random() < 0.6:
        for name in ("detector_x", "detector_y"):
            curve[name] = (
                400 + np.cumsum(rng.choice([0, 1, -1, 90], count, p=[0.5, 0.23, 0.23, 0.04])) * 1.0
            )
        curve["coverage"] = np.where(flags, rng.choice([0, 0.5, 0.95], count), 1.0)
        for name in ("ra", "dec"):
            curve[name] = np.where(counts > 0, rng.normal(10, 1e-3, count), np.nan) * u.deg
        curve["annulus_rate"] = rng.poisson(2, count) * u.ct / u.s
    return curve[rng.permutation(count)] if rng.random() < 0.2 else curve


@pytest.mark.parametrize("seed", range(4))
def test_odd_curves(seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        curve = odd_curve(rng)
        flares, dips = (
            find(keep_instrumental=True) for find in (curve.find_flares, curve.find_dips)
        )
        for table in (flares, dips):
            assert np.all(table["duration"] > 0 * u.s)
            passed = table["significance"][~table["instrumental"]]
            assert np.all(passed >= table.meta["threshold"])
        assert np.all(np.isfinite(flares["excess_counts"]))
        assert np.all(dips["amplitude"].value >= 0)
        assert np.all(curve.periodogram(oversampling=3).peaks["period_err"] >= 0 * u.s)
        assert not curve.summary()["p_constant"][0] > 1
