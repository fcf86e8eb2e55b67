"""``gphoton-ap ingest``."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from . import options, switching

DESCRIPTION = "Add telemetry, eclipses at MAST or whole-eclipse photon lists to an archive."
EXAMPLES = """\
  gphoton-ap ingest archive telemetry/
  gphoton-ap ingest archive 31000 31001 --band NUV
  gphoton-ap ingest archive --target 244.27247 55.26919 --t0 2009-01-01 --dry-run
  gphoton-ap ingest archive --target targets.csv --band NUV --max-gb 50
  gphoton-ap ingest s3://bucket/galex lists/*.parquet --scheduler tcp://head:8786
  gphoton-ap ingest archive --verify
  gphoton-ap ingest archive --upgrade"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", help="a folder or an fsspec URL; it is made if need be")
    parser.add_argument(
        "files", nargs="*", help="raw6 files, folders of them, eclipse numbers or photon lists"
    )
    add = parser.add_argument_group("from a target, by the mission's table of visits").add_argument
    add(
        "--target",
        nargs="+",
        help="fetch the eclipses that saw this: a name, RA and Dec, or a file of targets",
    )
    add("--t0", type=options.moment, metavar="TIME", help="the earliest time")
    add("--t1", type=options.moment, metavar="TIME", help="the latest time")
    add(
        "--detsize",
        type=options.angle,
        metavar="SIZE",
        help=f"the effective field's diameter (default: {options.FIELD_DIAMETER:g})",
    )
    add("-n", "--dry-run", action="store_true", help="only say what would be fetched")
    add(
        "--max-gb",
        type=float,
        metavar="GB",
        help="refuse to fetch more than this (default with --target: 10)",
    )
    parser.add_argument(
        "-b", "--band", type=str.upper, choices=("FUV", "NUV"), help="take only this band"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace eclipses that are already there"
    )
    parser.add_argument(
        "--verify", action="store_true", help="then read every file against its checksums"
    )
    parser.add_argument(
        "--upgrade",
        action="store_true",
        help="first convert a version 1 archive, in place, to half its size; it is safe to stop",
    )
    add_workers(parser)


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-j", "--workers", type=int, metavar="N", help="eclipses at once (default: one a core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")
    parser.add_argument(
        "--calpath", metavar="FOLDER", help="calibration files, in place of downloads"
    )


def calibration(arguments: argparse.Namespace) -> AbstractContextManager[Any]:
    from .. import conf

    folder = arguments.calpath
    return nullcontext() if folder is None else conf.set_temp("calibration_dir", folder)


def _visits(arguments: argparse.Namespace) -> list[Any]:
    """The table of the visits to --target, in a list that is empty if there is no target."""
    if arguments.target is None:
        if any(getattr(arguments, name) is not None for name in ("t0", "t1", "detsize")):
            raise ValueError("--t0, --t1 and --detsize need --target")
        return []
    import astropy.units as u

    from .. import Galex
    from .._instrument import clock
    from .._instrument.constants import MISSION_SPAN
    from .running import needing_data

    start = 0 if arguments.t0 is None else arguments.t0
    stop = 2 * MISSION_SPAN[1] if arguments.t1 is None else arguments.t1
    with needing_data():
        visits = Galex.query_visits(
            " ".join(arguments.target),
            arguments.band,
            time_range=clock.to_time([start, stop]),
            field_diameter=(arguments.detsize or options.FIELD_DIAMETER) * u.deg,
        )
    return [visits]


def _ingest(archive: Any, arguments: argparse.Namespace, workers: dict[str, Any]) -> list[str]:
    import astropy.units as u

    from .._archive import downloads, outcomes

    sources, limit = [*arguments.files, *_visits(arguments)], arguments.max_gb
    choices = {"band": arguments.band, "overwrite": arguments.overwrite}
    choices["max_download"] = None if limit is None else limit * u.GB
    plan = archive.ingest(sources, **choices, dry_run=True)
    fetched = plan[plan["status"] == outcomes.TO_FETCH]
    for row in plan if arguments.dry_run else ():
        size = f", about {row['bytes'] / 1e6:,.0f} MB" * (row["status"] == outcomes.TO_FETCH)
        print(f"{row['status']:8} {row['source']} {row['band']}{size}".rstrip())
    if len(fetched) or arguments.dry_run:
        amount = downloads.describe(fetched["eclipse"].tolist(), fetched["bytes"].sum())
        print(f"To fetch from MAST: {amount}.", flush=True)
    if arguments.dry_run:
        return []
    with calibration(arguments):
        return _show(archive.ingest(sources, **choices, **workers), "ingested")


@switching.quickly()
def run(arguments: argparse.Namespace) -> None:
    from .. import PhotonArchive

    archive, faults = PhotonArchive(arguments.archive), []
    workers = {"workers": arguments.workers, "client": arguments.scheduler}
    if arguments.upgrade:
        if arguments.dry_run:
            raise ValueError("--upgrade has no dry run")
        faults += _show(archive.upgrade(**workers), "upgraded")
    if arguments.files or arguments.target or not (arguments.verify or arguments.upgrade):
        faults += _ingest(archive, arguments, workers)
    if arguments.verify:
        problems = archive.verify()
        print("\n".join(problems) or f"{arguments.archive} is whole")
        if problems:
            raise ValueError(f"{arguments.archive} is not whole: {problems[0]}")
    if faults:
        raise ValueError("; ".join(faults))


def _show(report: Any, verb: str) -> list[str]:
    """Print a report, and return what there is to say of its failures."""
    for row in report:
        size = f"{row['photons']:,} photons, {row['bytes'] / 1e6:,.1f} MB"
        detail = row["message"] or f"eclipse {row['eclipse']} {row['band']}, {size}"
        print(f"{row['status']:8} {row['source']}: {detail}")
    failed = sum(row["status"] == "failed" for row in report)
    return [f"{failed} of {len(report)} could not be {verb}"] if failed else []
