"""``gphoton-ap survey``."""

import argparse
from pathlib import Path

from . import options
from .ingest import add_workers

DESCRIPTION = "Make light curves of many sources over an archive, and rank them by variability."
EXAMPLES = """\
  gphoton-ap survey archive stars.csv -o curves.parquet -s 30 --annulus 30arcsec 55arcsec
  gphoton-ap survey archive -o curves.fits -a 6arcsec -a 12.8arcsec --summary ranks.csv"""

_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="*", metavar="ARCHIVE [CATALOG]", help="the same as the next two options")
    add("--archive", metavar="PATH", help="the photon archive")
    add(
        "-c",
        "--catalog",
        "--catalogue",
        metavar="FILE",
        help="CSV, ECSV, FITS or VOTable; without one, sources are detected",
    )
    add(
        "-o",
        "--output",
        "-f",
        "--file",
        type=Path,
        required=True,
        metavar="FILE",
        help="the curves, as .parquet, .fits, .ecsv or .csv",
    )
    add(
        "--summary",
        type=Path,
        metavar="FILE",
        help="a row a source (default: beside the curves, ending in _summary)",
    )
    add(
        "-a",
        "--aperture",
        "--radius",
        type=options.angle,
        action="append",
        metavar="SIZE",
        help="a radius, in degrees or as 6arcsec; repeat it for several (default: 12.8arcsec)",
    )
    add("--annulus", nargs="+", metavar="SIZE", help="the background's inner and outer radius")
    add(
        "-s",
        "--step",
        "--stepsz",
        type=options.duration,
        metavar="SECONDS",
        help="the bins' length (default: a bin a visit)",
    )
    add(
        "-b",
        "--band",
        type=str.upper,
        choices=("BOTH", "FUV", "NUV"),
        default="BOTH",
        help="which detector (default: both)",
    )
    add("--trange", type=options.time_pairs, metavar="'[T0,T1]'", help="GALEX seconds or ISO dates")
    add(
        "--detsize",
        type=options.angle,
        default=options.FIELD_DIAMETER,
        metavar="SIZE",
        help="the effective field's diameter (default: %(default)g)",
    )
    add(
        "--threshold",
        type=float,
        default=6.0,
        metavar="SIGMA",
        help="for detection (default: %(default)g)",
    )
    add("--overwrite", action="store_true", help="replace existing files")
    add_workers(parser)


def _inputs(arguments: argparse.Namespace) -> tuple[str, str | None]:
    paths = list(arguments.paths)
    archive = arguments.archive or (paths.pop(0) if paths else None)
    catalog = arguments.catalog or (paths.pop(0) if paths else None)
    if archive is None or paths:
        raise ValueError("give one archive, and at most one catalogue")
    return archive, catalog


def _annulus(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else options.angle_pair(",".join(words))
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--annulus: {error}") from None


def run(arguments: argparse.Namespace) -> None:
    import astropy.units as u

    from .. import PhotonArchive
    from .._formats import containers
    from .._instrument import clock
    from .._support.files import check_writable

    (archive, catalog), annulus, curves = (
        _inputs(arguments),
        _annulus(arguments.annulus),
        arguments.output,
    )
    stem, _, extension = curves.name.removesuffix(".gz").rpartition(".")
    ranks = arguments.summary or curves.with_name(f"{stem}_summary.{extension}")
    if len({path.resolve() for path in (curves, ranks, Path(catalog or archive))}) < 3:
        raise ValueError("the catalogue, --output and --summary must be different files")
    for path in (curves, ranks):
        containers.format_for(check_writable(path, arguments.overwrite))
    table = PhotonArchive(archive).survey(
        catalog,
        arguments.aperture and (arguments.aperture * u.deg).to(u.arcsec).round(9),
        annulus and (annulus * u.deg).to(u.arcsec).round(9),
        band=arguments.band,
        time_bin_size=arguments.step * u.s if arguments.step else None,
        time_range=arguments.trange and clock.to_time(arguments.trange),
        field_diameter=arguments.detsize * u.deg,
        threshold=arguments.threshold,
        workers=arguments.workers,
        client=arguments.scheduler,
    )
    table.write(curves, overwrite=arguments.overwrite)
    summary = table.summary()
    summary.write(ranks, overwrite=arguments.overwrite)
    kind = "simulated light curves" if table.meta.get("simulated") else "light curves"
    print(f"Wrote {len(summary):,} {kind} to {curves}, and their summary to {ranks}")
    if annulus is None:
        print("No sky was subtracted, so faint sources read too bright; --annulus does that.")
    for row in summary[(-summary["reduced_chi2"]).argsort(kind="stable")[:_SHOWN]]:
        print(
            f"  {str(row['name'])!r:22} {row['band']} {row['radius'].value:4g} arcsec  "
            f"{row['mag'].value:5.2f} mag  reduced chi2 {row['reduced_chi2']:6.2f}  flags "
            f"{row['flags']}"
        )
