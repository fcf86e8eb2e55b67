"""The offline table of visits: a million positions, and the command's answer for one.

Usage: python bench_offline.py
"""

import sys

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord, search_around_sky
from measure import COMMAND, best_time, report, run_process

from gphoton_ap import Galex


def positions():
    rng, count = np.random.default_rng(1), 1_000_000
    dec = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return SkyCoord(rng.uniform(0, 360, count), dec, unit="deg")


def main():
    # First, since a child's peak memory is never less than its parent's.
    megabytes = run_process([sys.executable, __file__, "depth"])[1]
    commands = (
        [*COMMAND, "find", "--offline", "244.27247", "55.26919"],
        [sys.executable, "-c", "import astropy.coordinates, astropy.table"],
    )
    answer, imports = np.min([[run_process(c)[0] for c in commands] for _ in range(7)], axis=0)
    targets, visits = positions(), Galex.query_visits()
    ours = best_time(lambda: Galex.query_depth(targets))
    astropys = best_time(  # on copies, since astropy keeps its tree with the coordinates
        lambda: search_around_sky(
            targets.copy(), SkyCoord(visits["field_ra"], visits["field_dec"]), 0.55 * u.deg
        )
    )
    print(f"query_depth {ours:.2f} s, astropy {astropys:.2f} s")
    print(f"the command {answer:.2f} s, the imports {imports:.2f} s")
    return all(
        [
            report("query_depth / search_around_sky", ours / astropys, 1),
            report("query_depth's process", megabytes, 1000, " MB"),
            report("find --offline / importing astropy", answer / imports, 1.5),
        ]
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["depth"]:
        Galex.query_depth(positions())
    else:
        sys.exit(not main())
