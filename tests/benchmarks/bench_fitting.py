"""Profile fits and the mask's cost, on simulated stars.

Usage: python bench_fitting.py [CAL]

With CAL, a folder that has the mission's masks, it also measures what `correct_coverage` keeps.
"""

import sys
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from measure import best_time, report

from gphoton_ap import GalexWarning
from gphoton_ap.simulate import Source, Visit, simulate_photons

STAR, START = SkyCoord(150, 30, unit="deg"), Time("2006-03-01")
WIDE = 17.3 * u.arcsec, (30, 55) * u.arcsec


def visits(count, seconds):
    return [Visit(START + k * u.day, seconds * u.s, roll=37 * k * u.deg) for k in range(count)]


def speed():
    stars = [Source(STAR, 5), Source(STAR.directional_offset_by(0, 15 * u.arcsec), 5)]
    photons = simulate_photons(STAR, 1 * u.arcmin, stars, visits(40, 1250), seed=1).calibrate()
    bins = {"time_bin_size": 10 * u.s}
    summed = best_time(lambda: photons.to_lightcurve(*WIDE, **bins))
    fitted = best_time(lambda: photons.fit_lightcurve(**bins))
    print(f"50 ks in 10 s bins: {summed:.2f} s in an aperture, {fitted:.2f} s fitted")
    yield report("fit over aperture", fitted / summed, 10, "x")


def blends():
    for apart, rate in ((5, 1), (5, 10), (7, 1), (7, 10), (10, 10), (20, 10)):
        curves = []
        for seed in range(60):
            other = Source(STAR.directional_offset_by(47 * seed * u.deg, apart * u.arcsec), rate)
            stars, seed = [Source(STAR, 1), other], seed + 100 * apart + 10_000 * rate
            photons = simulate_photons(STAR, 31 * u.arcsec, stars, visits(1, 1000), seed=seed)
            curves.append(photons.fit_lightcurve(time_bin_size=30 * u.s))
        found, error = (np.hstack([c[name].value for c in curves]) for name in ("rate", "rate_err"))
        bias, covered = found.mean() - 1, np.mean(abs(found - 1) < error)
        noise = np.std([c["rate"].value.mean() for c in curves]) / np.sqrt(len(curves))
        print(f"{apart} arcsec from {rate} count/s: bias {bias:+.1%} ± {noise:.1%}, {covered:.0%}")
        yield apart < 7 or (abs(bias) < 0.05 and 0.62 <= covered <= 0.74)


def faint():
    star = Source(STAR, 10 ** (0.4 * (20.08 - 21.5)))
    photons = simulate_photons(STAR, 1 * u.arcmin, [star], visits(100, 1000), seed=1).calibrate()
    bins = {"time_bin_size": 100 * u.s}
    curves = [photons.fit_lightcurve(**bins), photons.to_lightcurve(**bins)]
    curves += [photons.to_lightcurve(*WIDE, **bins)]
    fit, chosen, wide = (float(c["rate"].mean() / c["rate"].std()) for c in curves)
    print(f"S/N at 21.5 mag in 100 s: {fit:.2f} fitted, {chosen:.2f} chosen, {wide:.2f} in 17.3")
    yield report("fit over 17.3 arcsec", fit / wide, 1.5, "x", at_least=True)
    yield report("chosen over fit", chosen / fit, 0.85, "x", at_least=True)


def masks(folder):
    rng = np.random.default_rng(1)
    angle, radius = rng.uniform(0, 360, 1500), 1980 * np.sqrt(rng.random(1500))
    pointings = STAR.directional_offset_by(angle * u.deg, radius * u.arcsec)
    stays = [Visit(START + k * u.h, 60 * u.s, pointing=at) for k, at in enumerate(pointings)]
    for band in ("NUV", "FUV"):
        maps = {kind: Path(folder) / f"{band}_{kind}.fits" for kind in ("flat", "mask")}
        photons = simulate_photons(
            STAR, 18 * u.arcsec, [Source(STAR, 20)], stays, band=band, sky=0, seed=1, **maps
        )
        curve = photons.to_lightcurve(WIDE[0], time_bin_size=10 * u.s).correct_aperture()
        kept = curve.correct_coverage().remove_flagged()
        before, after = (
            100 * float(1 - each["exposure"].sum() / curve["exposure"].sum())
            for each in (curve.remove_flagged(), kept)
        )
        near = kept[kept["flags"] & 3 > 0].rebin(time_bins="all")["rate"][0].value
        print(f"{band}: flags alone lose {before:.1f}%; the bins regained read {near / 20:.4f}")
        yield report(f"{band} exposure lost", after, 1.5, "%")
        bias = kept.rebin(time_bins="all")["rate"][0].value / 20 - 1
        yield report(f"{band} bias", 100 * abs(bias), 0.5, "%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", GalexWarning)
    results = [*speed(), *faint(), *blends(), *(masks(sys.argv[1]) if sys.argv[1:] else ())]
    sys.exit(not all(results))
