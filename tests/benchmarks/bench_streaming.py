"""The memory of streamed surveys of 2 and 20 million rows, with their summaries.

python tests/benchmarks/bench_streaming.py ECLIPSE_FOLDER CALIBRATION_FOLDER
"""

import os
import sys
import tempfile
from pathlib import Path

from measure import COMMAND, report, run_process, write_stars

STEPS = (0.78, 0.078)  # seconds


def main(eclipse, calibration, scratch):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration)
    write_stars(eclipse, catalog := scratch / "stars.csv")
    run_process([*COMMAND, "ingest", archive := scratch / "archive", eclipse])
    survey = [*COMMAND, "survey", archive, catalog, "--annulus", "30arcsec", "55arcsec", "--stream"]
    run_process([*survey, "-o", scratch / "first.parquet"])  # compiles the kernels, if need be
    runs = [run_process([*survey, "-s", step, "-o", scratch / f"{step}.parquet"]) for step in STEPS]

    import pyarrow.parquet as pq

    for step, (seconds, peak) in zip(STEPS, runs, strict=True):
        rows = pq.read_metadata(scratch / f"{step}.parquet").num_rows
        print(f"{rows:,} rows: {seconds:.0f} s, {peak:.0f} MB")
    return all(
        [
            report("memory", runs[1][1], 1500, " MB"),
            report("over that of a tenth of the rows", runs[1][1] / runs[0][1], 1.3, "x"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not main(*map(Path, sys.argv[1:3]), Path(folder)))
