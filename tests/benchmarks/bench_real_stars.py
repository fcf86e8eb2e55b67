"""Real hot stars, which do not flare: false signals, the dither, and injected signals' fate.

Usage: PYTHONPATH=tests python tests/benchmarks/bench_real_stars.py FOLDER [REPEATS]

The folder holds gAperture's files, such as the reference data's real_curves/hot_stars.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import astropy.units as u
import numpy as np
from injections import MISSED, PASSED, REJECTED, trials
from measure import report

from gphoton_ap import GalexWarning, LightCurve
from gphoton_ap._photometry.dither import stays

REDUCTIONS = {
    "in 20 s bins": lambda curve: curve.rebin(20 * u.s),
    "in 30 s bins": lambda curve: curve.rebin(30 * u.s),
    "less the catalogue's sky": lambda curve: curve.subtract_background("mcat"),
    "corrected": lambda curve: curve.correct_detector_position().remove_dither(),
}


def signals(curves, label):
    """How many of each kind pass."""
    false, rejected, seconds = Counter(), Counter(), 0.0
    for curve in curves:
        for kind, find in (("flare", curve.find_flares), ("dip", curve.find_dips)):
            found = find()
            false[kind] += len(found)
            rejected[kind] += found.meta["rejected"]
        seconds += found.meta["searched_time"].value
        search = curve.periodogram()
        false["period"] += int(np.isfinite(search.best_period))
        rejected["period"] += int(
            np.sum(search.peaks["significant"] & search.peaks["instrumental"])
        )
    print(f"{label}, {seconds / 1e3:.0f} ks: passed {dict(false)}, rejected {dict(rejected)}")
    return false


def dither(curves):
    """What `remove_dither` does to the visits of 480 s or more over 100 count/s."""
    chi2 = []
    for curve in curves:
        curve = curve.subtract_background("mcat").remove_flagged()
        for rows in stays(
            curve.time.galexsec, curve["detector_x"].value, curve["detector_y"].value
        ):
            if len(rows) >= 48 and curve["rate"][rows].mean().value > 100:
                both = curve[rows], curve[rows].remove_dither()
                chi2.append([each.summary()["reduced_chi2"][0] for each in both])
    before, after = np.median(chi2, axis=0)
    print(f"{len(chi2)} bright visits: median reduced chi2 {before:.2f}, then {after:.2f}")
    return report("  taken out with the dither", 100 * (1 - after / before), 15, "%", at_least=True)


def main(folder, repeats=2):
    warnings.simplefilter("ignore", GalexWarning)
    curves = [LightCurve.read(path) for path in sorted(Path(folder).iterdir())]
    false = signals(curves, f"{len(curves)} stars")
    for label, reduce in REDUCTIONS.items():
        signals(map(reduce, curves), f"  {label}")
    met, rng = [report("false signals", false.total(), 1), dither(curves)], np.random.default_rng(2)
    for kind in false:
        fates = Counter(
            (bright, fate) for bright, fate, _ in trials(curves, kind, rng, int(repeats))
        )
        for bright, name in ((False, "under"), (True, "over")):
            counts = ", ".join(
                f"{fates[bright, fate]} {fate}" for fate in (PASSED, REJECTED, MISSED)
            )
            print(f"{kind}s in stars {name} 100 count/s: {counts}")
        passed, lost = (fates[False, fate] + fates[True, fate] for fate in (PASSED, REJECTED))
        met.append(report("  rejected, of those found", 100 * lost / (passed + lost), 10, "%"))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
