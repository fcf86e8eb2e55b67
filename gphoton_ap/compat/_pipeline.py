"""gPhoton's ``gPipeline``."""

import os
from collections.abc import Sequence
from pathlib import Path

from .._support.config import conf
from .._support.files import PathLike


def gPipeline(
    raw6file: PathLike | None = None,
    scstfile: PathLike | None = None,
    band: str | None = None,
    outbase: PathLike | None = None,
    aspfile: PathLike | Sequence[PathLike] | None = None,
    ssdfile: PathLike | None = None,
    nullout: bool | PathLike | None = False,
    eclipse: int | None = None,
    retries: int = 100,
) -> None:
    """Turn raw telemetry into gPhoton's photon CSV, replacing any earlier one.

    Parameters
    ----------
    raw6file : path-like or None
        The raw6 file; None to fetch ``eclipse`` from MAST, to the folder of ``outbase``.
    scstfile : path-like or None
        The spacecraft state file, which only FUV needs.
    band : {"NUV", "FUV"} or None
        The band, which must be the raw6 file's.
    outbase : path-like
        The output's name, without ``.csv``.
    aspfile : path-like, list of path-like or None
        The asprta files, perhaps as one text with commas between; None for those beside the raw6
        file, or else MAST's aspect.
    ssdfile : path-like or None
        A stim separation table, which is read if it exists and written if not.
    nullout : bool
        Whether events without a sky position go to ``OUTBASE_NULL.csv``.
    eclipse : int or None
        The eclipse's number.
    retries : int, optional
        The most failures in a row to sit out when fetching; ``conf.retries`` also limits them.
    """
    from .._telemetry.job import run_pipeline

    if not outbase:
        raise ValueError("outbase must name the output, such as 'e23456-nd'")
    with conf.set_temp("retries", max(min(int(retries), conf.retries), 0)):
        summary = run_pipeline(
            Path(f"{os.fspath(outbase)}.csv").expanduser(),
            raw6file or None,
            aspfile or None,
            scstfile or None,
            eclipse=int(eclipse) if eclipse else None,
            band=band or None,
            split_unplaced=bool(nullout),
            overwrite=True,
            ssd=ssdfile or None,
        )
    print(summary)
