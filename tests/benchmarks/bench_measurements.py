"""How true flares' energies, periods' errors and `p_constant` are, on simulated stars.

Usage: PYTHONPATH=tests python tests/benchmarks/bench_measurements.py [TRIALS]
"""

import sys

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from drawn_curves import drawn
from measure import report

from gphoton_ap.simulate import Flare, Source, Visit, simulate_photons

STAR = SkyCoord(244.27247, 55.268069, unit="deg")
START = Time("2006-03-01T12:00:00")
RINGS = 17.3 * u.arcsec, (30, 50) * u.arcsec


def beside_a_hotspot(rng, trials):
    for offset in (690, 675):
        pointing = STAR.directional_offset_by(90 * u.deg, offset * u.arcsec)
        ratios, limits = [], []
        for seed in range(trials):
            flare = Flare(START + rng.uniform(100, 450) * u.s, 100, 3 * u.s, 10 * u.s)
            visits = [Visit(START, 600 * u.s, pointing=pointing)]
            photons = simulate_photons(
                STAR, 51 * u.arcsec, [Source(STAR, 5, flares=[flare])], visits, seed=seed
            )
            curve = photons.to_lightcurve(*RINGS, time_bin_size=5 * u.s).correct_aperture()
            if len(found := curve.find_flares()):
                best = found[found["significance"].argmax()]
                ratios.append(best["excess_counts"].value / 1300)
                limits.append(best["truncated"])
        ratios, limits = np.array(ratios), np.array(limits)
        print(
            f"{offset} arcsec: {len(ratios)} of {trials} found; {limits.sum()} are limits, up to "
            f"{ratios[limits].max(initial=0):.2f} of the truth"
        )
        yield report(
            "  worst error of the others", 100 * np.abs(ratios[~limits] - 1).max(), 15, "%"
        )


def on_a_slope(rng, trials):
    for change in (0.3, -0.3):
        ratios, limits = [], []
        for peak in rng.uniform(150, 650, trials):

            def rate_at(t, peak=peak, change=change):
                flare = 60 * np.exp(-np.abs(t - peak) / np.where(t < peak, 5, 30))
                return 20 * (1 + change * t / 900) + flare

            found = drawn(rate_at, seed=rng).find_flares()
            ratios.append(found["excess_counts"].value.sum() / 2100)
            limits.append(found["truncated"].any())
        wrong = np.abs(np.array(ratios) - 1) > 0.15
        print(
            f"baseline changing by {change:+.0%}: {wrong.sum()} of {trials} are over 15% off, "
            f"and {sum(limits)} called limits"
        )
        yield report("  median error", 100 * abs(np.median(ratios) - 1), 15, "%")


def periods(rng, trials):
    cases = {
        "a faint pulsator": (5, 0.25, 47, [(0, 1500)]),
        "a bright one": (80, 0.5, 47, [(0, 1500)]),
        "317 s over three visits": (20, 0.08, 317, [(0, 1200), (88755, 1200), (183427, 1200)]),
    }
    for name, (rate, share, around, visits) in cases.items():
        pulls, lost = [], 0
        for period in around * rng.uniform(0.98, 1.02, trials):

            def rate_at(t, period=period, rate=rate, share=share, phase=rng.uniform(0, 7)):
                return rate * (1 + share * np.sin(2 * np.pi * t / period + phase))

            limits = {"minimum_period": around / 2 * u.s, "maximum_period": 2 * around * u.s}
            found = drawn(rate_at, visits, seed=rng).periodogram(by_visit=False, **limits)
            peak, aliases = found.peaks[0], found.aliases[found.aliases["peak"] == 0]
            pulls.append(abs(peak["period"].value - period) / peak["period_err"].value)
            listed = np.abs(aliases["period"].value - period) < 5 * aliases["period_err"].value
            lost += pulls[-1] > 5 and not listed.any()
        covered = 100 * np.mean(np.array(pulls) < 1)
        yield report(f"{name}: errors cover", covered, 60, "%", at_least=True)
        yield report("  and", covered, 76, "%")
        yield report("  5 sigma off, with no right alias", 100 * lost / trials, 2, "%")


def constant_stars(count):
    """FUV stars of 22 mag, in bins of 1 s."""
    chances, peaks = [], []
    grid = np.mgrid[-450:451:100, -450:451:100].reshape(2, -1) * u.arcsec
    places = STAR.spherical_offsets_by(*grid)
    sources = [Source(place, 10 ** (-0.4 * (22 - 18.82))) for place in places]
    for seed in range(-(-count // len(sources))):
        photons = simulate_photons(
            STAR, 700 * u.arcsec, sources, [Visit(START, 1500 * u.s)], band="FUV", seed=seed
        )
        table = photons.to_lightcurves(places, 12.8 * u.arcsec, RINGS[1], time_bin_size=1 * u.s)
        summary = table.summary()
        chances.extend(summary["p_constant"])
        peaks.extend(summary["peak_sigma"])
    share = 100 * np.mean(np.array(chances) < 0.01)
    print(f"{len(chances)} constant stars: the highest peak_sigma is {max(peaks):.1f}")
    yield report("  p_constant under 0.01", share, 1.5, "%")
    yield report("  and", share, 1 / 1.5, "%", at_least=True)


def main(trials=200):
    rng, trials = np.random.default_rng(1), int(trials)
    return all(
        [
            *beside_a_hotspot(rng, trials // 5),
            *on_a_slope(rng, trials),
            *periods(rng, trials),
            *constant_stars(20 * trials),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
