"""The page of a simulated star with 50 ks in two bands: its size, and how soon Chromium draws it.

Usage: python bench_report.py
"""

import sys
import tempfile
import time
from pathlib import Path

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time
from measure import best_time, report

from gphoton_ap.simulate import Flare, Source, Visit, simulate_photons

sys.path.append(str(Path(__file__).parents[1]))
from browsing import chromium, opened

STAR, START = SkyCoord(150, 30, unit="deg"), Time("2006-03-01")


def main(path):
    visits = [Visit(START + k * u.day, 1250 * u.s) for k in range(40)]
    flares = [Flare(START + k * u.day + 400 * u.s, 30, 8 * u.s, 40 * u.s) for k in (3, 17)]
    photons = [
        simulate_photons(
            STAR, 1 * u.arcmin, [Source(STAR, rate, flares=flares)], visits, band=band, seed=1
        )
        for band, rate in (("NUV", 30), ("FUV", 5))
    ]
    nuv, fuv = (each.to_lightcurve(time_bin_size=10 * u.s) for each in photons)
    start = time.perf_counter()
    nuv.report(path, fuv)
    print(f"written in {time.perf_counter() - start:.1f} s")
    assert "Left out" not in path.read_text("utf-8")

    def draw():
        with opened(browser, path) as page:
            page.wait_for_function("Bokeh.documents.every((doc) => doc.is_idle)")

    with chromium() as browser:
        seconds = best_time(draw)
    return all(
        [report("size", path.stat().st_size / 1e6, 10, " MB"), report("drawn in", seconds, 3, " s")]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder) / "page.html"))
