"""``gphoton-ap survey``."""

import argparse
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import garbage, options, switching
from .ingest import add_workers, calibration

DESCRIPTION = (
    "Make light curves of many sources, from MAST, an archive or telemetry, and rank them."
)
EXAMPLES = """\
  gphoton-ap survey targets.csv -s 10 --annulus 30arcsec 55arcsec
  gphoton-ap survey archive stars.csv -o curves.parquet -s 30 --annulus 30arcsec 55arcsec
  gphoton-ap survey e23456-nd-raw6.fits.gz stars.csv -s 30 --annulus 30arcsec 55arcsec
  gphoton-ap survey archive -o curves.fits -a 6arcsec -a 12.8arcsec --summary ranks.csv
  gphoton-ap survey archive -o curves.parquet -s 10 --stream --candidates candidates.ecsv"""

_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        metavar="[ARCHIVE | RAW6 ...] [CATALOG]",
        help="the same as the next two options; raw6 files, or folders of them, may take the "
        "archive's place",
    )
    add("--archive", metavar="PATH", help="a photon archive, in place of MAST")
    add(
        "-c",
        "--catalog",
        "--catalogue",
        metavar="FILE",
        help="CSV, ECSV, FITS or VOTable; without one, the sources are detected (not from MAST)",
    )
    add(
        "-o",
        "--output",
        "-f",
        "--file",
        type=Path,
        metavar="FILE",
        help="the curves, as .parquet, .fits, .ecsv or .csv (default: CATALOG_curves.parquet)",
    )
    add(
        "--summary",
        type=Path,
        metavar="FILE",
        help="a row a source (default: beside the curves, ending in _summary)",
    )
    add(
        "--candidates",
        type=Path,
        metavar="FILE",
        help="also search the curves, and write a row for each flare, dip or period; needs --step",
    )
    add(
        "--variables",
        type=Path,
        metavar="FILE",
        help="also write a row for each source that changes between visits",
    )
    add("--coadd", action="store_true", help="one bin for each source, over all its visits")
    add(
        "--stream",
        action="store_true",
        help="write the curves as they are made, with no limit on their number; needs .parquet",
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
    options.add_scope(parser)
    add(
        "--threshold",
        type=float,
        default=6.0,
        metavar="SIGMA",
        help="for detection (default: %(default)g)",
    )
    add("--overwrite", action="store_true", help="replace existing files")
    add_workers(parser)


def _inputs(arguments: argparse.Namespace) -> tuple[Any, str | None]:
    """The source of photons and the catalogue. A lone path is the catalogue if it is a file."""
    import gphoton_ap

    from .._inputs.targets import names_a_file

    paths, archive, catalog = list(arguments.paths), arguments.archive, arguments.catalog
    if telemetry := [path for path in (archive, *paths) if path and _is_telemetry(path)]:
        rest = [path for path in (archive, *paths, catalog) if path and path not in telemetry]
        if len(rest) > 1 or archive in rest:
            raise ValueError(
                f"give raw6 files or folders of them, and at most one catalogue; {rest[0]} is not "
                "telemetry"
            )
        return gphoton_ap.RawTelemetry(telemetry), next(iter(rest), None)
    if len(paths) == 1 and not (archive or catalog) and "://" not in paths[0]:
        lone = Path(paths[0]).expanduser()
        if not lone.is_dir() and (lone.exists() or names_a_file(paths[0])):
            catalog = paths.pop()
    archive = archive or (paths.pop(0) if paths else None)
    catalog = catalog or (paths.pop(0) if paths else None)
    if paths or not (archive or catalog):
        raise ValueError(
            "give a catalogue to fetch from MAST, or one archive and at most one catalogue"
        )
    if archive is None and arguments.scheduler:
        raise ValueError("--scheduler needs an archive; MAST takes only four requests at a time")
    return gphoton_ap.Galex if archive is None else gphoton_ap.PhotonArchive(archive), catalog


def _is_telemetry(name: str) -> bool:
    from .._archive.layout import MARKER
    from .._telemetry.names import COMPANION, RAW6, files_under
    from .._telemetry.raw6 import Raw6

    if (path := Path(name).expanduser()).is_dir():
        return not (path / MARKER).exists() and bool(files_under(path, RAW6))
    if RAW6.search(path.name) or (COMPANION.search(path.name) and path.suffix != ".csv"):
        return True
    with suppress(ValueError, OSError):  # it may have been renamed
        return bool(Raw6(path))
    return False


def _annulus(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else options.angle_pair(",".join(words))
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--annulus: {error}") from None


def _outputs(arguments: argparse.Namespace, catalog: str | None) -> tuple[Path, Path]:
    """The files of the curves and of their summary. All outputs are checked before any work."""
    from .._formats import containers
    from .._support.files import check_writable

    name = Path(catalog.removesuffix(".gz")).stem + "_curves" if catalog else "curves"
    curves = arguments.output or Path(f"{name}.parquet")
    stem, _, extension = curves.name.removesuffix(".gz").rpartition(".")
    ranks = arguments.summary or curves.with_name(f"{stem}_summary.{extension}")
    written = [path for path in (curves, ranks, arguments.candidates, arguments.variables) if path]
    named = [Path(path).expanduser().resolve() for path in (*written, catalog) if path]
    if len(set(named)) < len(named):
        raise ValueError(
            "the catalogue, --output, --summary, --candidates and --variables must be different "
            "files"
        )
    for path in written:
        containers.format_for(check_writable(path, arguments.overwrite))
    if arguments.candidates and not arguments.step:
        raise ValueError("--candidates needs bins within each visit; add one such as --step 10")
    if arguments.coadd and (arguments.step or arguments.variables):
        raise ValueError("--coadd makes one bin in all, so it takes neither --step nor --variables")
    return curves, ranks


def _measure(arguments: argparse.Namespace, source: Any, catalog: str | None, curves: Path) -> Any:
    import astropy.units as u

    from .._instrument import clock

    annulus = _annulus(arguments.annulus)
    extras = {"output": curves, "overwrite": arguments.overwrite} if arguments.stream else {}
    table = source.survey(
        catalog,
        arguments.aperture and (arguments.aperture * u.deg).to(u.arcsec).round(9),
        annulus and (annulus * u.deg).to(u.arcsec).round(9),
        band=arguments.band,
        time_bin_size=arguments.step * u.s if arguments.step else None,
        time_bins="all" if arguments.coadd else None,
        time_range=arguments.trange and clock.to_time(arguments.trange),
        field_diameter=arguments.detsize * u.deg,
        threshold=arguments.threshold,
        workers=arguments.workers,
        client=arguments.scheduler,
        **extras,
    )
    if not arguments.stream:
        table.write(curves, overwrite=arguments.overwrite)
    return table


def _write_candidates(table: Any, path: Path, overwrite: bool) -> None:
    from . import tables

    found = table.find_candidates()
    tables.write(found, path, overwrite)
    print(f"Wrote {len(found):,} candidate{'s' * (len(found) != 1)} to {path}")
    for row in found[:_SHOWN]:
        print(
            f"  {str(row['name'])!r:22} {row['band']} {row['kind']:6} "
            f"{row['significance']:6.1f} sigma at {row['time'].isot}"
        )


def _list_variables(table: Any, path: Path | None, overwrite: bool) -> None:
    from . import tables

    found = table.find_variables()
    if path is not None:
        tables.write(found, path, overwrite)
    where = (
        "; --variables FILE writes them" * bool(len(found)) if path is None else f"; wrote {path}"
    )
    print(
        f"{len(found):,} of {found.meta['searched_curves']:,} curves change between visits{where}"
    )
    for row in found[:_SHOWN]:
        print(
            f"  {str(row['name'])!r:22} {row['band']} {row['significance']:6.1f} sigma, by "
            f"{row['amplitude'].value:.3g} count/s at {row['time'].isot[:10]}"
        )


def refuse_if_incomplete(meta: Mapping[str, Any]) -> None:
    """Once the rest is written, so that a script can tell that there is more to fetch."""
    if failed := sum(row["status"] == "failed" for row in meta.get("missing", ())):
        raise ValueError(
            f"requests failed for {failed:,} of the sources; the same command with --overwrite "
            "fetches only what is missing"
        )
    if files := meta.get("failed_files"):
        raise ValueError(f"{len(files):,} of the raw6 files could not be read, and are left out")


@switching.quickly()
def run(arguments: argparse.Namespace) -> None:
    with garbage.paused():
        source, catalog = _inputs(arguments)
    curves, ranks = _outputs(arguments, catalog)
    with calibration(arguments):
        table = _measure(arguments, source, catalog, curves)
    summary = table.summary()
    summary.write(ranks, overwrite=arguments.overwrite)
    kind = "simulated light curves" if table.meta.get("simulated") else "light curves"
    print(f"Wrote {len(summary):,} {kind} to {curves}, and their summary to {ranks}")
    if arguments.annulus is None:
        print("No sky was subtracted, so faint sources read too bright; --annulus does that.")
    for row in summary[(-summary["reduced_chi2"]).argsort(kind="stable")[:_SHOWN]]:
        print(
            f"  {str(row['name'])!r:22} {row['band']} {row['radius'].value:4g} arcsec  "
            f"{row['mag'].value:5.2f} mag  reduced chi2 {row['reduced_chi2']:6.2f}  flags "
            f"{row['flags']}"
        )
    if arguments.candidates:
        _write_candidates(table, arguments.candidates, arguments.overwrite)
    if arguments.variables or (not arguments.stream and (table["visit"] > 0).any()):
        _list_variables(table, arguments.variables, arguments.overwrite)
    refuse_if_incomplete(table.meta)
