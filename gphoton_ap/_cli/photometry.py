"""``gphoton-ap photometry``."""

import argparse
from pathlib import Path
from typing import Any

from . import options

DESCRIPTION = "Measure galaxies or other targets in both bands, for a spectral energy distribution."
EXAMPLES = """\
  gphoton-ap photometry hosts.csv --mask stars.csv --ebv --sed sed.ecsv --report hosts.html
  gphoton-ap photometry hosts.reg --archive my_archive -o fluxes.fits
  gphoton-ap photometry stars.csv -a 6arcsec --point-source --image AIS_491_sg12-nd-int.fits.gz

Without --aperture, the list's column 'radius', or its columns 'a', 'b' and 'theta', give the
apertures, in arcseconds and in degrees east of north. If it has none, ellipses are chosen."""

_SHOWN = 10  # rows
_CHOSEN, _FROM_CATALOG = "auto", "mcat"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="+",
        metavar="[DATA] TARGETS",
        help="a source list, a DS9 file or one name; before it, any archive or images",
    )
    add("--archive", metavar="PATH", help="a photon archive, in place of MAST")
    add(
        "--image",
        action="append",
        default=[],
        metavar="FILE",
        help="an image, in place of MAST; repeat it for the other band",
    )
    add(
        "--exposure",
        type=options.duration,
        metavar="SECONDS",
        help="the image's effective exposure, if its header lacks it",
    )
    add(
        "-a",
        "--aperture",
        "--radius",
        metavar="SIZE",
        help=f"a radius, in degrees or as 6arcsec; a DS9 file; or '{_CHOSEN}' for Kron ellipses",
    )
    add("--annulus", nargs="+", metavar="SIZE", help="the background's inner and outer radius")
    add(
        "--mask",
        action="append",
        default=[],
        metavar="FILE",
        help="a list of stars to remove, or a DS9 file; it may be repeated",
    )
    options.add_scope(parser)
    add("--sigma", type=float, default=3.0, help="of detections and limits (default: %(default)g)")
    add("--point-source", action="store_true", help="correct each flux to a point source's total")
    add(
        "--ebv",
        nargs="?",
        const=_FROM_CATALOG,
        metavar="VALUE",
        help="correct for extinction, by E(B-V), a column of the list, or the mission catalogue's",
    )
    add(
        "-o",
        "--output",
        "-f",
        "--file",
        type=Path,
        metavar="FILE",
        help="the table, as .ecsv, .fits, .parquet or .csv (default: TARGETS_photometry.ecsv)",
    )
    add("--sed", type=Path, metavar="FILE", help="also write a row for each target, in mJy")
    add("--report", type=Path, metavar="FILE", help="also draw every target, on an .html page")
    add("--overwrite", action="store_true", help="replace existing files")


def _inputs(arguments: argparse.Namespace) -> tuple[str, str | None, list[str]]:
    """The targets, and any archive or images."""
    *data, targets = arguments.paths
    images = arguments.image + [path for path in data if Path(path).expanduser().is_file()]
    archives = [path for path in (*data, arguments.archive) if path and path not in images]
    if len(archives) + bool(images) > 1 or len(images) > 2:
        raise ValueError("give one list of targets, and one archive or else an image for each band")
    if arguments.exposure and len(images) != 1:
        raise ValueError("--exposure is for a single image")
    return targets, (archives or [None])[0], images


def _output(arguments: argparse.Namespace, targets: str, images: list[str]) -> Path:
    """The table's file. All outputs are checked before any work."""
    from .._formats import containers
    from .._inputs.targets import names_a_file
    from .._support.files import check_writable

    stem = f"{Path(targets.removesuffix('.gz')).stem}_" if names_a_file(targets) else ""
    table: Path = arguments.output or Path(f"{stem}photometry.ecsv")
    written = [path for path in (table, arguments.sed, arguments.report) if path]
    named = [Path(path).expanduser().resolve() for path in written]
    read = {Path(path).expanduser().resolve() for path in (targets, *images, *arguments.mask)}
    if len(set(named) - read) < len(named):
        raise ValueError("--output, --sed and --report must differ from each other and the inputs")
    for path in written:
        check_writable(path, arguments.overwrite)
    for path in filter(None, (table, arguments.sed)):
        containers.format_for(path)
    if arguments.report and arguments.report.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report must end in .html, got {arguments.report}")
    return table


def _request(arguments: argparse.Namespace, targets: str) -> dict[str, Any]:
    """The keywords that every source of data takes."""
    import astropy.units as u

    from .._formats.source_lists import requests
    from .._instrument import clock

    aperture: Any = arguments.aperture
    try:
        ring = arguments.annulus and options.angle_pair(",".join(arguments.annulus))
        if aperture is None:
            aperture = requests.FROM_COLUMNS if requests.lists_sizes(targets) else None
        elif aperture == _CHOSEN:
            aperture = None
        elif not Path(aperture).expanduser().is_file() and not aperture.endswith(".reg"):
            aperture = (options.angle(aperture) * u.deg).to(u.arcsec).round(9)
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--aperture or --annulus: {error}") from None
    return {
        "aperture": aperture,
        "annulus": ring and (ring * u.deg).to(u.arcsec).round(9),
        "mask": [Path(path) for path in arguments.mask],
        "sigma": arguments.sigma,
        "time_range": arguments.trange and clock.to_time(arguments.trange),
    }


def _measure(
    arguments: argparse.Namespace, targets: str, archive: str | None, images: list[str]
) -> Any:
    import astropy.units as u

    import gphoton_ap

    request = _request(arguments, targets) | {"band": arguments.band}
    if not images:
        source = gphoton_ap.Galex if archive is None else gphoton_ap.PhotonArchive(archive)
        return source.aperture_photometry(
            targets, field_diameter=arguments.detsize * u.deg, **request
        )
    facts = {}
    if arguments.exposure:
        facts["exposure"] = arguments.exposure * u.s
        facts["band"] = None if arguments.band == "BOTH" else arguments.band
    first, *other = (gphoton_ap.SkyImage.read(path, **facts) for path in images)
    return first.aperture_photometry(targets, other_band=other[0] if other else None, **request)


def _reddening(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return None if text == _FROM_CATALOG else text


def run(arguments: argparse.Namespace) -> None:
    from . import tables

    targets, archive, images = _inputs(arguments)
    output = _output(arguments, targets, images)
    if arguments.ebv == _FROM_CATALOG and (archive or images):
        raise ValueError("only MAST has the catalogue's reddening; give --ebv a value or a column")
    table = _measure(arguments, targets, archive, images)
    if arguments.point_source:
        table = table.correct_aperture()
    if arguments.ebv:
        table = table.correct_extinction(_reddening(arguments.ebv))
    table.write(output, overwrite=arguments.overwrite)
    if arguments.sed:
        tables.write(table.to_sed(), arguments.sed, arguments.overwrite)
    if arguments.report:
        table.report(arguments.report, overwrite=arguments.overwrite)
    print(table[sorted(table["source"].argsort(kind="stable")[:_SHOWN])])
    written = ", ".join(str(path) for path in (output, arguments.sed, arguments.report) if path)
    print(f"Wrote {len(table):,} row{'s' * (len(table) != 1)} to {written}")
    if failed := sum(table["status"] == "failed"):
        raise ValueError(f"{failed:,} of the rows failed; the table's column 'note' says why")
