"""``gphoton-ap demo``."""

import argparse
import tempfile
from pathlib import Path

DESCRIPTION = "List a flare star's real visits, and measure a simulated one, with no network."
EXAMPLES = "  gphoton-ap demo\n  gphoton-ap demo --output results --overwrite"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("gphoton-demo"),
        help="the folder to write (default: %(default)s)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo's files")


def run(arguments: argparse.Namespace) -> None:
    import astropy.units as u
    from astropy.coordinates import SkyCoord
    from astropy.time import Time
    from matplotlib.figure import Figure
    from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture

    from .. import Galex
    from .._products.photons.photon_list import PhotonList
    from .._support.config import conf
    from .._support.files import atomic_path, check_writable
    from ..simulate import Flare, Source, Visit, simulate_telemetry

    arguments.output.mkdir(parents=True, exist_ok=True)
    names = "photons.parquet", "lightcurve.ecsv", "lightcurve.png", "report.html"
    events, table, picture, page, visits, overview = (
        check_writable(arguments.output / name, arguments.overwrite)
        for name in (*names, "visits.ecsv", "visits.png")
    )
    star, start = SkyCoord(244.27247, 55.268069, unit="deg"), Time("2005-07-28T22:00:00")
    [depth] = Galex.query_depth(star)
    print(
        f"GALEX really visited the flare star CR Dra {depth['nuv_visits']} times in NUV, for "
        f"{depth['nuv_exposure']:,.0f}."
    )
    with atomic_path(visits, arguments.overwrite) as temporary:
        Galex.query_visits(star).write(temporary, format="ascii.ecsv")
    figure = Figure(figsize=(10, 8), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(5, 3))
    Galex.plot_depth(star, ax=figure.add_subfigure(grid[0]).add_subplot(projection="mollweide"))
    Galex.plot_visits(star, ax=figure.add_subfigure(grid[1]).add_subplot())
    with atomic_path(overview, arguments.overwrite) as temporary:
        figure.savefig(temporary, format="png")
    print(f"Wrote {visits} and {overview}")

    source = Source(star, 8, flares=[Flare(start + 200 * u.s, 120, 8 * u.s, 45 * u.s)])
    print("The rest is simulated: a star of 8 count/s, whose flare adds 120 at its peak.")
    with tempfile.TemporaryDirectory() as calibration:
        telemetry = simulate_telemetry(
            arguments.output / "telemetry",
            [source],
            Visit(start, 600 * u.s),
            eclipse=12000,
            calibration=calibration,
            seed=1,
            overwrite=arguments.overwrite,
        )
        print(f"Running the pipeline on {telemetry.raw6} (the first run compiles it)", flush=True)
        with conf.set_temp("calibration_dir", calibration):
            photons = PhotonList.from_raw6(telemetry.raw6, telemetry.aspect, telemetry.scst)
    photons.write(events, overwrite=arguments.overwrite)
    curve = photons.to_lightcurve(
        SkyCircularAperture(star, 17.3 * u.arcsec),
        annulus=SkyCircularAnnulus(star, 30 * u.arcsec, 55 * u.arcsec),
        time_bin_size=10 * u.s,
    ).correct_aperture()
    curve.write(table, overwrite=arguments.overwrite)
    figure = Figure(figsize=(10, 4), layout="constrained")
    curve.plot(ax=figure.subplots())
    with atomic_path(picture, arguments.overwrite) as temporary:
        figure.savefig(temporary, format="png")
    curve.report(page, photons=photons, overwrite=arguments.overwrite)
    print(f"{len(photons):,} events gave {len(curve)} bins.\nWrote {events}, {table} and {picture}")
    print(f"Open {page} in a browser to look through them.")
