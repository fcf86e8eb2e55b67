"""Real hot stars, which do not vary: false signals, injected signals, and the corrections.

Usage: PYTHONPATH=tests:scripts python tests/benchmarks/bench_real_stars.py FOLDER [REPEATS]

The folder holds gAperture's files, such as the reference data's real_curves/hot_stars. Each star
is searched with priors that were fitted without it.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from fit_noise_model import fit_nuv, likelihoods
from injections import MISSED, PASSED, REJECTED, pointings, trials
from measure import report

from gphoton_ap import GalexWarning, LightCurve
from gphoton_ap._variability.fitted_priors import PRIORS

FOLDS = 5
KINDS = ("flare", "dip", "period")


def left_out(curves):
    """A function that yields each curve while the priors are those fitted to the other folds."""
    stars, folds = [likelihoods(curve) for curve in curves], np.arange(len(curves)) % FOLDS
    fits = [fit_nuv([stars[k] for k in np.flatnonzero(folds != fold)]) for fold in range(FOLDS)]

    def each():
        for curve, fold in zip(curves, folds, strict=True):
            PRIORS["NUV"] = fits[fold]
            yield curve

    return each


def false_signals(curves, label):
    """How many signals pass; and how many each cause alone keeps from passing."""
    false, saved, seconds = Counter(), Counter(), 0.0
    for curve in curves:
        for kind, find in (("flare", curve.find_flares), ("dip", curve.find_dips)):
            found = find(keep_instrumental=True)
            false[kind] += int(np.sum(~found["instrumental"]))
            significant = found["significance"] >= found.meta["threshold"]
            saved.update(str(cause) for cause in found["cause"][significant] if cause)
            saved["the noise model"] += int(np.sum(~significant))
        seconds += found.meta["searched_time"].value
        false["period"] += int(np.isfinite(curve.periodogram().best_period))
    print(f"{label}, {seconds / 1e3:.0f} ks: passed {dict(false)}; rejected {dict(saved)}")
    return report("  false signals", false.total() * 200e3 / seconds, 2, " per 200 ks")


def dither(curves):
    """What `remove_dither` does to the visits of 480 s or more over 100 count/s."""
    chi2 = []
    for curve in curves:
        curve = curve.subtract_background("mcat").remove_flagged()
        for rows in pointings(curve):
            if len(rows) >= 48 and curve["rate"][rows].mean().value > 100:
                both = curve[rows], curve[rows].remove_dither()
                chi2.append([each.summary()["reduced_chi2"][0] for each in both])
    before, after = np.median(chi2, axis=0)
    worst = np.max(np.divide(*np.transpose(chi2)[::-1]))
    print(f"{len(chi2)} bright visits: median reduced chi2 {before:.2f}, then {after:.2f}")
    print(f"  the worst visit's is multiplied by {worst:.2f}")
    return report("  taken out with the dither", 100 * (1 - after / before), 15, "%", at_least=True)


def corrected(curve):
    return curve.correct_detector_position().remove_dither().correct_nonlinearity()


def main(folder, repeats=1):
    warnings.simplefilter("ignore", GalexWarning)
    curves = [LightCurve.read(path).repair_background() for path in sorted(Path(folder).iterdir())]
    each, rng = left_out(curves), np.random.default_rng(2)
    met = [
        false_signals(each(), f"{len(curves)} stars"),
        false_signals(map(corrected, each()), "corrected"),
        dither(each()),
    ]
    for kind in KINDS if int(repeats) else ():
        fates = Counter(
            (bright, fate) for bright, fate, _ in trials(each(), kind, rng, int(repeats))
        )
        for bright, name in ((False, "under"), (True, "over")):
            counts = ", ".join(
                f"{fates[bright, fate]} {fate}" for fate in (PASSED, REJECTED, MISSED)
            )
            print(f"{kind}s in stars {name} 100 count/s: {counts}")
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
