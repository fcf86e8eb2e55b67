"""From the benchmark eclipse's telemetry to its stars' light curves, as a whole process.

python tests/benchmarks/bench_telemetry_survey.py ECLIPSE_FOLDER CALIBRATION_FOLDER
"""

import os
import sys
import tempfile
from pathlib import Path

from bench_archive import SURVEY
from measure import COMMAND, report, run_process, write_stars


def main(eclipse, calibration, scratch):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration)
    raw6, archive = next(eclipse.glob("*raw6.fits.gz")), scratch / "archive"
    stars = write_stars(eclipse, catalog := scratch / "stars.csv")
    direct, stored = scratch / "direct.parquet", scratch / "stored.parquet"
    commands = ["gzip", "-dc", raw6], [*COMMAND, "survey", raw6, catalog, "-o", direct, *SURVEY]
    runs = [[run_process(command) for command in commands] for _ in range(5)]
    (yardstick, _), (seconds, megabytes) = (min(each) for each in zip(*runs, strict=True))
    print(f"gzip -dc {yardstick:.2f} s, survey {seconds:.2f} s")
    run_process([*COMMAND, "ingest", archive, raw6])
    run_process([*COMMAND, "survey", archive, catalog, "-o", stored, *SURVEY])

    # Not before, since a child's peak memory starts from its parent's.
    import numpy as np

    from gphoton_ap import LightCurveTable

    ours, theirs = map(LightCurveTable.read, (direct, stored))
    sigmas = np.abs(ours["rate"] - theirs["rate"]) / theirs["rate_err"]
    return all(
        [
            report(f"survey of {len(stars):,} stars against gzip", seconds / yardstick, 2.4, "x"),
            report("its memory", megabytes, 700, " MB"),
            report("the largest difference from an archive", np.nanmax(sigmas), 0.2, " sigma"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not main(*map(Path, sys.argv[1:3]), Path(folder)))
