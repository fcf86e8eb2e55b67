"""Barycentring ten million simulated photons, against astropy's exact route on a sample.

Usage: python bench_barycenter.py
"""

import sys

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from measure import best_time, report

from gphoton_ap.simulate import Source, Visit, simulate_photons

STAR = SkyCoord(118.69117, 16.69462, unit="deg")  # near the ecliptic, where the delay is greatest
SAMPLE = 5000


def exact(time):
    centre = EarthLocation.from_geocentric(0, 0, 0, unit=u.m)
    return time.tdb + time.light_travel_time(STAR, location=centre, ephemeris="builtin")


def main():
    iers.conf.auto_download = False
    first = Time("2005-01-01T12:00:00")
    visits = [Visit(first + 60 * k * u.day, 1600 * u.s) for k in range(20)]
    photons = simulate_photons(STAR, 1 * u.arcmin, [Source(STAR, 390)], visits, seed=1)
    rows = np.linspace(0, len(photons) - 1, SAMPLE).astype(int)
    ours = best_time(photons.barycenter)
    theirs = best_time(lambda: exact(photons["time"][rows])) * len(photons) / SAMPLE
    miss = np.abs((photons.barycenter()["time"][rows] - exact(photons["time"][rows])).sec).max()
    print(f"{len(photons):,} photons in {ours:.2f} s; astropy would take {theirs:.0f} s")
    return all(
        [
            report("speed over astropy's", theirs / ours, 100, "x", at_least=True),
            report("greatest difference", miss * 1e3, 0.2, " ms"),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
