"""False signals on real hot stars, which do not flare, and the fate of signals injected there.

Usage: PYTHONPATH=tests python tests/benchmarks/bench_real_stars.py FOLDER [REPEATS]

The folder holds gAperture's files, such as the reference data's real_curves/hot_stars.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from injections import MISSED, PASSED, REJECTED, trials
from measure import report

from gphoton_ap import LightCurve


def main(folder, repeats=2):
    warnings.filterwarnings("ignore", "no search for")
    curves = [LightCurve.read(path) for path in sorted(Path(folder).iterdir())]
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
    print(
        f"{len(curves)} stars, {seconds / 1e3:.0f} ks: "
        f"passed {dict(false)}, rejected {dict(rejected)}"
    )
    met, rng = [report("false signals", false.total(), 1)], np.random.default_rng(2)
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
