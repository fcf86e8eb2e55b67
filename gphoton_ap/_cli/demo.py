"""``gphoton-ap demo``."""

import argparse
import tempfile
from pathlib import Path

DESCRIPTION = "Go from a flare star's simulated telemetry to its light curve, with no network."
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

    from .._products.photons.photon_list import PhotonList
    from .._support.config import conf
    from .._support.files import atomic_path, check_writable
    from ..simulate import Flare, Source, Visit, simulate_telemetry

    arguments.output.mkdir(parents=True, exist_ok=True)
    events, table, picture, page = (
        check_writable(arguments.output / name, arguments.overwrite)
        for name in ("photons.parquet", "lightcurve.ecsv", "lightcurve.png", "report.html")
    )
    star, start = SkyCoord(244.27247, 55.268069, unit="deg"), Time("2005-07-28T22:00:00")
    source = Source(star, 8, flares=[Flare(start + 200 * u.s, 120, 8 * u.s, 45 * u.s)])
    print("These data are simulated: a star of 8 count/s, whose flare adds 120 at its peak.")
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
