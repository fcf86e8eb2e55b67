"""Aperture photometry against known answers, and its speed.

    python tests/benchmarks/bench_photometry.py field GALAXIES ARCHIVE
    python tests/benchmarks/bench_photometry.py tile TILE-nd-int.fits.gz TILE-xd-mcat.fits.gz

GALAXIES is a folder of simulated telemetry from the reference tool galaxies.py, and ARCHIVE is
made from it if need be. A tile is one of the mission's, with its catalogue.
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from photutils.aperture import SkyEllipticalAperture

from gphoton_ap import PhotonArchive, SkyImage


def timed(work, repeats=2):
    """The result, and the least wall-clock and CPU seconds."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return result, np.min(times, axis=0)


def report_speed(label, ours, theirs):
    wall, cpu = ours / theirs
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{label}: {ours[0]:.1f} s, {wall:.1f} times (CPU {cpu:.1f}); peak {peak:.2f} GB")


def ellipses(ra, dec, a, b, theta):
    return [
        SkyEllipticalAperture(where, *sizes * u.arcsec, theta=angle * u.deg)
        for where, sizes, angle in zip(
            SkyCoord(ra, dec, unit="deg"), np.c_[a, b], theta, strict=True
        )
    ]


def field(folder, location):
    archive, listed, stars = PhotonArchive(location), f"{folder}/targets.csv", f"{folder}/stars.csv"
    if not Path(location).exists():
        archive.ingest(folder)
    truth = Table.read(listed)
    given = ellipses(*(np.array(truth[name]) for name in ("ra", "dec", "a", "b", "theta")))
    _, survey = timed(lambda: archive.survey(listed), 3)
    table, seconds = timed(lambda: archive.aperture_photometry(listed, given, mask=stars))
    report_speed("given ellipses, against a survey", seconds, survey)
    chosen, seconds = timed(lambda: archive.aperture_photometry(listed, mask=stars), 1)
    report_speed("chosen ellipses, against a survey", seconds, survey)
    for band in ("NUV", "FUV"):
        rows, auto = (each[each["band"] == band] for each in (table, chosen))
        check_band(truth, rows, auto, band)
        [large], centre = truth[truth["kind"] == "large"], given[0].positions
        photons = archive.query_region(centre, 7 * u.arcmin, band, partial_visits=True)
        image, form = photons.to_image(subtract_sky=True), {"theta": large["theta"] * u.deg}
        form |= {"axis_ratio": large["b"] / large["a"], "mask": stars}
        grown = image.radial_profile(centre, np.linspace(0, large["a"], 20) * u.arcsec, **form)
        inside, total = (large[f"{band.lower()}_{name}"] for name in ("inside", "total"))
        whole = image.radial_profile(centre, **form)
        print(
            f"  large: aperture {rows['rate'][0].value / inside:.4f}, curve of growth "
            f"{grown['enclosed_rate'][-1].value / inside:.4f} of the truth; asymptotic "
            f"{whole.asymptotic_rate.value / total:.4f}, chosen "
            f"{auto['rate'][0].value / total:.3f} of the total; half-light radius "
            f"{whole.half_light_radius:.1f}"
        )


def check_band(truth, rows, auto, band):
    inside, total = (np.array(truth[f"{band.lower()}_{name}"]) for name in ("inside", "total"))
    rate, error, galaxy = rows["rate"].value, rows["rate_err"].value, truth["kind"] == "galaxy"
    bright = galaxy & (rate > 20 * error)
    pulls = ((rate - inside) / np.hypot(error, 0.02 * inside))[galaxy]
    print(
        f"{band}\n  galaxies: median bias {np.median(rate[bright] / inside[bright]) - 1:+.2%} for "
        f"{bright.sum()} over 20 sigma; residuals {np.sqrt(np.mean(pulls**2)):.2f} of the error"
    )
    for kind in ("blank", "faint"):
        own = truth["kind"] == kind
        [stack] = rows[own].stack()
        off = (stack["rate"].value - inside[own].mean()) / stack["rate_err"].value
        print(
            f"  {kind}: {np.sum(rows['status'][own] == 'detected')} of {own.sum()} detected "
            f"({np.sum(auto['status'][own] == 'detected')} with chosen apertures); the stack is "
            f"{stack['significance']:.1f} sigma, and {off:+.1f} from the truth"
        )
    area = (auto["a"] * auto["b"]).value / (truth["a"] * truth["b"])
    print(
        f"  chosen ellipses hold {np.median(auto['rate'].value[bright] / total[bright]):.1%} in "
        f"{np.median(area[bright]):.2f} of the area"
    )


def tile(path, catalogue):
    image, reading = timed(lambda: SkyImage.read(path), 3)
    rows, b = Table.read(catalogue, unit_parse_strict="silent"), image.band
    rows = rows[(rows[f"{b}_FLAGS"] == 0) & (rows[f"{b}_FLUXERR_AUTO"] > 0)]
    rows = rows[np.argsort(-rows[f"{b}_FLUX_AUTO"] / rows[f"{b}_FLUXERR_AUTO"])[:400]]
    flux, error, kron, major, minor, angle, ra, dec = (
        np.array(rows[f"{b}_{name}"], dtype=float)
        for name in (
            "FLUX_AUTO", "FLUXERR_AUTO", "KRON_RADIUS", "A_IMAGE", "B_IMAGE", "THETA_IMAGE",
            "ALPHA_J2000", "DELTA_J2000",
        )
    )  # fmt: skip
    given = ellipses(ra, dec, 1.5 * kron * major, 1.5 * kron * minor, angle - 90)
    places = SkyCoord(ra, dec, unit="deg")
    table, seconds = timed(lambda: image.aperture_photometry(places, given))
    report_speed(f"{len(rows)} sources, against reading the tile", seconds, reading)
    chosen, seconds = timed(lambda: image.aperture_photometry(places), 1)
    report_speed("the same with chosen ellipses", seconds, reading)
    for label, own in (("all", flux > 0), ("over 10 sigma", flux > 10 * error)):
        print(
            f"{label} ({own.sum()}): median flux "
            f"{np.nanmedian((table['rate'].value / flux)[own]):.4f}"
            f" and error {np.nanmedian((table['rate_err'].value / error)[own]):.3f} of the "
            f"catalogue's; chosen ellipses {np.nanmedian((chosen['rate'].value / flux)[own]):.3f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"field": field, "tile": tile}[sys.argv[1]](*sys.argv[2:])
