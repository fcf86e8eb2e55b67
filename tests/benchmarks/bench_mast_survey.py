"""The command's survey of 500 simulated stars in 50 fields, against the reference stand-in.

python tests/benchmarks/bench_mast_survey.py [FIELDS]

Four fields in five have two visits of 100 s, and the fifth has one of 1,500 s, all in NUV. Each
has ten stars of 2 count/s anywhere within 0.45 deg of its centre, on a typical sky.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import report, run_process

from gphoton_ap import LightCurveTable
from gphoton_ap._geometry import sphere

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from reference import DATA, TOOLS, StandIn

STARS, RATE, SKY, REACH = 10, 2.0, 1e-3, 56.0
ORBIT = 5_915_000  # milliseconds


def one_visit(random, eclipse, seconds, centre, offsets):
    start = 800_000_000_995 + eclipse * ORBIT
    stamps = start + 1000 * np.arange(seconds)
    place = dict(zip(("ra", "dec", "ra0", "dec0"), 2 * centre, strict=True))
    aspect = {"eclipse": eclipse, "time": stamps, "twist": 0.0, "twist0": 0.0, "band": "NUV"}
    scatter = []
    for k, offset in enumerate(offsets):
        sky = offset + random.uniform(-REACH, REACH, (int(SKY * 4 * REACH**2 * seconds), 2))
        taken = (np.abs(sky[:, None] - offsets[:k]).max(axis=2) < REACH).any(axis=1)
        scatter += [sky[~taken], random.normal(offset, 2, (random.poisson(RATE * seconds), 2))]
    east, north = np.concatenate(scatter).T
    ra, dec = sphere.deproject(east, north, *centre)
    photons = {"time": start + random.integers(0, 1000 * seconds, len(ra)), "ra": ra, "dec": dec}
    photons |= {"xi": np.float32(-10 * east), "eta": np.float32(10 * north), "x": 0.0, "y": 0.0}
    counts = {"time": start + 25 * np.arange(40 * seconds), "n": 1}  # keeps the shutter open
    common = {"band": "NUV", "flag": 0}
    return {
        "aspect": pd.DataFrame(aspect | place | common),
        "photons": pd.DataFrame(photons | common | {"xa": 0, "ya": 9, "q": 12}),
        "counts": pd.DataFrame(counts | common),
    }


def simulate(folder, fields):
    random, visits, stars = np.random.default_rng(1), [], []
    for field in range(fields):
        centre = (7.0 * field, -50.0 + 2 * field)
        radius, angle = 1620 * np.sqrt(random.random(STARS)), random.uniform(0, 2 * np.pi, STARS)
        offsets = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
        stars.append(np.column_stack(sphere.deproject(*offsets.T, *centre)))
        for seconds in (100, 100) if field % 5 else (1500,):
            visits.append(one_visit(random, len(visits) + 1, seconds, centre, offsets))
    for name in visits[0]:
        pd.concat(visit[name] for visit in visits).to_parquet(folder / f"{name}.parquet")
    pd.read_parquet(DATA / "mast/flare_star/mcat.parquet")[:0].to_parquet(folder / "mcat.parquet")
    pd.DataFrame(np.concatenate(stars), columns=["ra", "dec"]).to_csv(folder / "s.csv", index=False)


def main(fields=50):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "astropy").mkdir()
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, str(fields), folder], check=True)
        serving = [sys.executable, TOOLS / "mast_standin.py", folder]
        with subprocess.Popen(serving, stdout=subprocess.PIPE, text=True) as server:
            try:
                mast = StandIn(server.stdout.readline().strip())
                env = os.environ | {"XDG_CACHE_HOME": name, "GPHOTON_AP_SERVER": mast.server}
                env["GPHOTON_AP_CALIBRATION_DIR"] = str(DATA / "cal")
                words = [sys.executable, "-m", "gphoton_ap", "survey", folder / "s.csv", "-s", 10]
                words += ["--annulus", "30arcsec", "55arcsec", "-o", folder / "c.parquet"]
                seconds, megabytes = run_process(words, env=env)
                sent = len(mast.requests())
                run_process([*words, "--overwrite"], env=env)
                again = len(mast.requests())
            finally:
                server.kill()
        table = LightCurveTable.read(folder / "c.parquet")
    targets = len(set(table["source"]))
    print(f"{targets} targets, {len(table):,} rows, {sent} requests, {seconds:.0f} s")
    print(f"requests per target: {sent / targets:.2f}")
    return all(
        [
            report("targets measured", targets, fields * STARS, at_least=True),
            report("peak memory", megabytes, 1000, " MB"),
            report("requests to repeat", again, 0),
        ]
    )


if __name__ == "__main__":
    if len(sys.argv) > 2:
        simulate(Path(sys.argv[2]), int(sys.argv[1]))
    else:
        raise SystemExit(not main(*map(int, sys.argv[1:])))
