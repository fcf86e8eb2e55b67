"""Binning ten million photons, against astropy's aggregate_downsample.

python tests/benchmarks/bench_binning.py
"""

import tracemalloc

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.timeseries import TimeSeries, aggregate_downsample
from measure import best_time, report

from gphoton_ap.simulate import Source, Visit, simulate_photons

STAR = SkyCoord(150, 30, unit="deg")
BIN = 10 * u.s


def photons_for(millions):
    """Simulated photons, nearly all in the aperture, in one visit: astropy is fastest on that."""
    visit = Visit("2005-01-01", 1600 * millions * u.s)
    return simulate_photons(STAR, 60 * u.arcsec, [Source(STAR, 740)], [visit], seed=1).calibrate()


def cost(photons):
    def bin_them():
        return photons.to_lightcurve(17.3 * u.arcsec, [30, 55] * u.arcsec, time_bin_size=BIN)

    seconds = best_time(bin_them)
    tracemalloc.start()
    bin_them()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{len(photons):,} photons: {seconds:.2f} s, {peak:.0f} MB beyond the list")
    return seconds, peak


def main():
    small, photons = cost(photons_for(2)), photons_for(10)
    large = cost(photons)
    series = TimeSeries(time=photons.time, data={"weight": 1 / np.asarray(photons["response"])})
    theirs = best_time(
        lambda: aggregate_downsample(series, time_bin_size=BIN, aggregate_func=np.add), 1
    )
    print(f"aggregate_downsample, one column: {theirs:.1f} s")
    return all(
        [
            report("speed against astropy", theirs / large[0], 10, "x", at_least=True),
            report("time for five times the photons", large[0] / small[0], 6, "x"),
            report("memory for five times the photons", large[1] / small[1], 6, "x"),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(not main())
