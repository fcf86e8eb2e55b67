"""A released archive's light curves, before and after an upgrade that is killed again and again.

python tests/benchmarks/bench_upgrade.py ECLIPSE_FOLDER CALIBRATION_FOLDER RELEASED_CHECKOUT
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from bench_archive import SURVEY
from measure import COMMAND, report, run_process, write_stars


def main(eclipse, calibration, released, scratch):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration.absolute())
    write_stars(eclipse, catalog := scratch / "stars.csv")
    archive, output = scratch / "archive", scratch / "curves.parquet"
    old = {"cwd": released}  # python -m looks there first

    def curves(**options):
        run_process([*COMMAND, "survey", archive, catalog, "-o", output, *SURVEY], **options)
        table = pq.read_table(output)
        return {name: table[name].to_numpy() for name in ("exposure", "rate", "rate_err", "flags")}

    run_process([*COMMAND, "ingest", archive, eclipse.absolute()], **old)
    first, before = curves(**old), curves()
    upgrade, patience, kills = [*COMMAND, "ingest", str(archive), "--upgrade"], 1.0, 0
    while True:
        try:
            subprocess.run(upgrade, timeout=patience, check=True, stdout=subprocess.DEVNULL)
            break
        except subprocess.TimeoutExpired:
            patience, kills = patience * 1.5, kills + 1
            run_process([*COMMAND, "ingest", archive, "--verify"])
    after = curves()
    print(f"killed {kills} times, and whole after each; it then took under {patience:.0f} s")

    def moved(new):
        return np.nan_to_num(abs(new["rate"] - first["rate"]) / first["rate_err"])

    changed = sum(
        (new[name] != first[name]).sum()
        for new in (before, after)
        for name in ("exposure", "flags")
    )
    print(f"the largest move is {moved(after).max():.2f} sigma")
    return all(
        [
            report("largest move before the upgrade", moved(before).max(), 1e-9, " sigma"),
            report("exposures or flags changed", changed, 0),
            report("bins within 0.2 sigma", 100 * np.mean(moved(after) < 0.2), 99, "%", True),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not main(*map(Path, sys.argv[1:4]), Path(folder)))
