"""False flares and dips per 100 ks on simulated constant stars, at the default settings.

Usage: python bench_false_flares.py [KILOSECONDS_PER_STAR]
"""

import sys

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time
from measure import report

from gphoton_ap.simulate import Source, Visit, simulate_photons

STAR = SkyCoord(244.27247, 55.268069, unit="deg")
RATES = (0.2, 1, 5, 20, 100)  # count/s
BINS = (1, 10, 30)  # seconds
# A batch is 20 ks of long and short visits, with dropouts.
DURATIONS = [1600] * 11 + [600] * 3 + [100] * 6


def batch(rate, band, seed):
    first = Time("2006-03-01T12:00:00")
    visits = [
        Visit(first + k * u.hour, seconds * u.s, dropouts=[(43, 47.5) * u.s])
        for k, seconds in enumerate(DURATIONS)
    ]
    return simulate_photons(STAR, 46 * u.arcsec, [Source(STAR, rate)], visits, band=band, seed=seed)


def main(kiloseconds=400):
    batches = max(round(float(kiloseconds) * 1000 / sum(DURATIONS)), 1)
    met, false, searched = [], dict.fromkeys(BINS, 0), dict.fromkeys(BINS, 0.0)
    for rate in RATES:
        found, seconds = dict.fromkeys(BINS, 0), dict.fromkeys(BINS, 0.0)
        for k in range(batches):
            photons = batch(rate, "FUV" if k % 2 else "NUV", seed=round(rate * 1000) + k)
            fine = photons.to_lightcurve(
                17.3 * u.arcsec, (30, 45) * u.arcsec, time_bin_size=min(BINS) * u.s
            )
            for size in BINS:
                curve = fine.rebin(size * u.s)
                flares = curve.find_flares()
                found[size] += len(flares) + len(curve.find_dips())
                seconds[size] += flares.meta["searched_time"].to_value(u.s)
        for size in BINS:
            name = f"{rate:g} count/s, {size} s bins, {found[size]} in {seconds[size] / 1e3:.0f} ks"
            met.append(report(name, found[size] / seconds[size] * 1e5, 1, " per 100 ks"))
            false[size] += found[size]
            searched[size] += seconds[size]
    for size in BINS:
        print(f"all stars, {size} s bins: {false[size]} in {searched[size] / 1e3:.0f} ks")
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
