"""How the searches' time grows with the bins, and the memory of a periodogram of many visits.

Usage: PYTHONPATH=tests python tests/benchmarks/bench_search_scaling.py
"""

import resource
import sys
import time

import numpy as np
from drawn_curves import drawn, flare
from measure import report

SHAPES = {
    "shorter bins": lambda k: {"visits": [(0, 1600)], "step": 0.1 / k},
    "a longer visit": lambda k: {"visits": [(0, 16_000 * k)], "step": 1},
    "more visits": lambda k: {"visits": [(86_400 * n, 1600) for n in range(10 * k)], "step": 1},
}
STARS = {"constant": lambda t: 20, "flaring": lambda t: 20 + flare(t, 700, 100)}
# Noise sometimes gives a constant star a signal, and only then is the noise model fitted.
SEEDS = {"find_flares": 40, "periodogram": 3}


def cpu_seconds(function):
    began = time.process_time()
    function()
    return time.process_time() - began


def main():
    daily = drawn(
        lambda t: 20 + np.sin(2 * np.pi * t / 47), [(86_400 * n, 1500) for n in range(100)]
    )
    seconds = cpu_seconds(lambda: print(daily.periodogram(by_visit=False).best_period))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    met = [report(f"100 daily visits together, in {seconds:.0f} s", peak, 1, " GB")]
    for shape, options in SHAPES.items():
        for star, rate_at in STARS.items():
            for name, seeds in SEEDS.items():
                few, many = (
                    np.array(
                        [
                            cpu_seconds(getattr(drawn(rate_at, seed=seed, **options(k)), name))
                            for seed in range(seeds if star == "constant" else 1)
                        ]
                    )
                    for k in (1, 10)
                )
                label = (
                    f"{name}, {star}, {shape}: {few.mean():.2f} s, then {many.mean():.2f} s, "
                    f"and {max(many / few):.0f}x for the worst seed"
                )
                met.append(report(label, many.sum() / few.sum(), 15, "x"))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
