"""``gphoton-ap pipeline``."""

import argparse
import os
from contextlib import ExitStack

from . import garbage, switching

DESCRIPTION = "Turn an eclipse's raw telemetry into photons on the sky."
EXAMPLES = """\
  gphoton-ap pipeline -r e23456-nd-raw6.fits.gz -a e23456-asprta.fits -o e23456-nd.parquet
  gphoton-ap pipeline -r e12000-fd-raw6.fits.gz -s e12000-scst.fits -o e12000-fd.fits
  gphoton-ap pipeline -e 31000 -b FUV"""


def _comma_list(text: str) -> list[str]:
    return (
        [text]
        if os.path.exists(text)
        else [name.strip() for name in text.split(",") if name.strip()]
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-r", "--raw6", help="the raw6 file, gzipped or not")
    add(
        "-a",
        "--aspect",
        type=_comma_list,
        nargs="+",
        action="extend",
        metavar="ASPRTA",
        help="asprta files, with spaces or commas between (default: those beside the raw6 file, "
        "or else MAST's aspect)",
    )
    add("-s", "--scst", help="the scst file, for FUV (default: the one beside the raw6 file)")
    add("-e", "--eclipse", type=int, help="fetch this eclipse from MAST, to the output's folder")
    add("-b", "--band", help="FUV or NUV (default: the raw6 file's, or NUV)")
    add(
        "-o",
        "--output",
        "--outbase",
        help="a .parquet or .fits file, or .csv for gPhoton's layout; any other name gets .csv "
        "added (default: like e23456-nd.parquet)",
    )
    add("-d", "--ssd", help="a stim separation table: read if it exists, written if not")
    add(
        "-u",
        "--nullout",
        action="store_true",
        help="with CSV, put events without a sky position in OUTBASE_NULL.csv",
    )
    add("--temperature", type=float, help="the FUV detector's, in Celsius, in place of --scst")
    add("--calpath", metavar="FOLDER", help="calibration files, in place of downloads")
    add("--threads", type=int, help="how many convert events (default: one a core, up to 4)")
    add("--retries", type=int, help="failures in a row to sit out when fetching")
    add("--overwrite", action="store_true", help="replace an existing output")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> None:
    with switching.quickly(), garbage.paused():
        _run(arguments)


def _run(arguments: argparse.Namespace) -> None:
    from .._support.config import conf
    from .._telemetry.job import output_path, run_pipeline

    if arguments.retries is not None and arguments.retries < 0:
        raise ValueError(f"--retries must be 0 or more, got {arguments.retries}")
    settings = {"calibration_dir": arguments.calpath, "retries": arguments.retries}
    with ExitStack() as stack:
        for name, value in settings.items():
            if value is not None:
                stack.enter_context(conf.set_temp(name, value))
        summary = run_pipeline(
            None if arguments.output is None else output_path(arguments.output),
            arguments.raw6,
            arguments.aspect and [name for names in arguments.aspect for name in names],
            arguments.scst,
            eclipse=arguments.eclipse,
            band=arguments.band,
            split_unplaced=arguments.nullout,
            overwrite=arguments.overwrite,
            ssd=arguments.ssd,
            temperature=arguments.temperature,
            threads=arguments.threads,
            progress=not arguments.quiet,
        )
    if not arguments.quiet:
        print(summary)
