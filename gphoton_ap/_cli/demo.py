"""``gphoton-ap demo``."""

import argparse
from pathlib import Path

DESCRIPTION = "Make a light curve of a simulated flare star, with no network."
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

    from .._instrument.files import atomic_path, check_writable
    from ..simulate import Flare, Source, Visit, simulate_photons

    arguments.output.mkdir(parents=True, exist_ok=True)
    table, picture = (
        check_writable(arguments.output / f"lightcurve.{kind}", arguments.overwrite)
        for kind in ("ecsv", "png")
    )
    star, start = SkyCoord(244.27247, 55.268069, unit="deg"), Time("2005-07-28T22:00:00")
    source = Source(star, 8, flares=[Flare(start + 200 * u.s, 120, 8 * u.s, 45 * u.s)])
    visits = [Visit(start, 600 * u.s), Visit(start + 1 * u.day, 300 * u.s)]
    photons = simulate_photons(star, 1 * u.arcmin, [source], visits, seed=1)
    curve = photons.to_lightcurve(
        17.3 * u.arcsec, [30, 55] * u.arcsec, time_bin_size=10 * u.s
    ).correct_aperture()
    curve.write(table, overwrite=arguments.overwrite)
    figure = Figure(figsize=(10, 4), layout="constrained")
    curve.plot(ax=figure.subplots())
    with atomic_path(picture, arguments.overwrite) as temporary:
        figure.savefig(temporary, format="png")
    print(f"These data are simulated: {len(photons):,} photons.\nWrote {table} and {picture}")
