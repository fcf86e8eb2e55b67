"""``gphoton-ap ingest``."""

import argparse
from typing import Any

from . import switching

DESCRIPTION = "Add telemetry, eclipses at MAST or whole-eclipse photon lists to an archive."
EXAMPLES = """\
  gphoton-ap ingest archive telemetry/
  gphoton-ap ingest archive 31000 31001 --band NUV
  gphoton-ap ingest s3://bucket/galex lists/*.parquet --scheduler tcp://head:8786
  gphoton-ap ingest archive --verify
  gphoton-ap ingest archive --upgrade"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", help="a folder or an fsspec URL; it is made if need be")
    parser.add_argument(
        "files", nargs="*", help="raw6 files, folders of them, eclipse numbers or photon lists"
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


@switching.quickly()
def run(arguments: argparse.Namespace) -> None:
    from .. import PhotonArchive

    archive, faults = PhotonArchive(arguments.archive), []
    workers = {"workers": arguments.workers, "client": arguments.scheduler}
    if arguments.upgrade:
        faults += _show(archive.upgrade(**workers), "upgraded")
    if arguments.files or not (arguments.verify or arguments.upgrade):
        report = archive.ingest(
            arguments.files, band=arguments.band, overwrite=arguments.overwrite, **workers
        )
        faults += _show(report, "ingested")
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
