"""The options that find, aperture and map share, and the values that people type for them."""

import argparse
import math
import os
import re
from collections.abc import Callable
from datetime import UTC, datetime

from .._geometry.angles import ARCSEC_PER_DEGREE
from .._instrument.constants import (
    FIELD_DIAMETER,
    MAX_GAP,
    MIN_EXPOSURE,
    SECONDS_PER_DAY,
    UNIX_EPOCH_OFFSET,
)

_MEASURE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D*?)\s*")
_PER_DEGREE = {
    **dict.fromkeys(("", "d", "deg", "degree", "degrees", "°"), 1.0),
    **dict.fromkeys(("arcmin", "amin", "'", "\N{PRIME}"), 60.0),
    **dict.fromkeys(("arcsec", "asec", "as", '"', "''", "\N{DOUBLE PRIME}"), ARCSEC_PER_DEGREE),
}
_SECONDS = {
    **dict.fromkeys(("", "s", "sec"), 1.0),
    "ms": 1e-3,
    "min": 60.0,
    **dict.fromkeys(("h", "hr"), 3600.0),
    **dict.fromkeys(("d", "day"), SECONDS_PER_DAY),
}
# As GALEX seconds these would fall in 1980, and silently set no limit.
_OTHER_DATES = {"a year": (1980, 2100), "an MJD": (5e4, 7e4), "a Julian date": (2.45e6, 2.47e6)}


def _measure(text: str, units: dict[str, float], wanted: str) -> tuple[float, float]:
    match = _MEASURE.fullmatch(text.lower())
    if match is None or match[2] not in units or not 0 <= float(match[1]) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")
    return float(match[1]), units[match[2]]


def angle(text: str) -> float:
    """Degrees."""
    number, per_degree = _measure(
        text, _PER_DEGREE, "a size such as 17.3arcsec, 1arcmin or 0.005 (degrees)"
    )
    return number / per_degree


def duration(text: str) -> float:
    """Seconds."""
    return math.prod(_measure(text, _SECONDS, "a length of time such as 10, 10s or 2min"))


def _galex_seconds(text: str) -> float:
    for kind, (low, high) in _OTHER_DATES.items():
        if low <= float(text) <= high:
            raise argparse.ArgumentTypeError(
                f"{text!r} looks like {kind}; give GALEX seconds or an ISO date such as 2005-07-28"
            )
    return float(text)


def moment(text: str) -> float:
    """GALEX seconds, from those or from an ISO date, which is UTC unless it says otherwise."""
    try:
        if _MEASURE.fullmatch(text.lower()) and not re.fullmatch(r"20\d{6}", text):
            return _galex_seconds(text)
        date = datetime.fromisoformat(text.strip())
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither GALEX seconds nor an ISO date such as 2005-07-28T22:00:00"
        ) from None
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp() - UNIX_EPOCH_OFFSET


def pairs(convert: Callable[[str], float], text: str) -> list[list[float]]:
    """'[a,b]', or a list of those. The brackets may be left out."""
    words = [word.strip() for word in re.sub(r"[][()]", " ", text).split(",")]
    words = words[0].split() if len(words) == 1 else words
    if not words or len(words) % 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not a pair of values, as in '[1,2]'")
    values = [
        convert(word[1:-1] if re.fullmatch(r"""(['"]).*\1""", word) else word) for word in words
    ]
    return [values[k : k + 2] for k in range(0, len(values), 2)]


def angle_pair(text: str) -> list[float]:
    found = pairs(angle, text)
    if len(found) != 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one pair of sizes, as in '[30arcsec,55arcsec]'"
        )
    return found[0]


def time_pairs(text: str) -> list[list[float]]:
    return pairs(moment, text)


def add_search(
    parser: argparse.ArgumentParser, bands: tuple[str, ...], gphotons: bool = True
) -> None:
    """Where and when to look, with or without gPhoton's extras. The first band is the default."""
    add = parser.add_argument_group(
        "where (sizes are degrees, or end in arcsec or arcmin)"
    ).add_argument
    add("target", nargs="*", help="a name, or RA and Dec in degrees or sexagesimal")
    add("--target", "--name", dest="name", metavar="TARGET", help="the same, as an option")
    add("--skypos", metavar="'[RA,DEC]'", help="the same, as gPhoton takes it")
    add("-r", "--ra", help="in degrees, or hours if sexagesimal")
    add("-d", "--dec", help="in degrees")
    if gphotons:
        add(
            "--skyrange",
            type=angle_pair,
            metavar="'[RA,DEC]'",
            help="the spans of RA and Dec of an image, or of a wide search",
        )
        add(
            "--suggest",
            action="store_true",
            help="recentre on the catalogue's source, and size the aperture to it",
        )
    add = parser.add_argument_group("when (times are GALEX seconds or ISO dates)").add_argument
    add("--t0", "--tmin", type=moment, metavar="TIME", help="the earliest time")
    add("--t1", "--tmax", type=moment, metavar="TIME", help="the latest time")
    add(
        "--trange",
        "--tranges",
        type=time_pairs,
        metavar="'[T0,T1]'",
        help="one range, or a list of them",
    )
    add(
        "-g",
        "--gap",
        "--maxgap",
        dest="maxgap",
        type=duration,
        default=MAX_GAP,
        metavar="SECONDS",
        help="the longest gap within one exposure (default: %(default)g)",
    )
    add(
        "--minexp",
        type=duration,
        default=MIN_EXPOSURE,
        metavar="SECONDS",
        help="the shortest exposure to keep (default: %(default)g)",
    )
    add = parser.add_argument_group("data").add_argument
    add(
        "-b",
        "--band",
        type=str.upper,
        choices=bands,
        default=bands[0],
        help="which detector (default: %(default)s)",
    )
    add(
        "--detsize",
        type=angle,
        default=FIELD_DIAMETER,
        metavar="SIZE",
        help="the effective field's diameter (default: %(default)g)",
    )
    add("--archive", metavar="PATH", help="use this photon archive in place of MAST")
    add("--calpath", metavar="FOLDER", help="calibration files, in place of downloads")
    add("--retries", type=int, metavar="N", help="failures in a row to sit out")
    if not gphotons:
        return
    # `run --legacy` reaches the commands that a script starts through the environment.
    legacy = os.environ.get("GPHOTON_AP_RUN") == "legacy"
    add(
        "--legacy",
        action="store_true",
        default=legacy,
        help="use gPhoton's own arithmetic, faults and all",
    )
    add(
        "-v",
        "--verbose",
        type=int,
        nargs="?",
        const=1,
        default=0,
        choices=range(4),
        help="say more",
    )


def add_scope(parser: argparse.ArgumentParser) -> None:
    """The bands, times and field in which a list of targets is measured."""
    add = parser.add_argument
    add(
        "-b",
        "--band",
        type=str.upper,
        choices=("BOTH", "FUV", "NUV"),
        default="BOTH",
        help="which detector (default: both)",
    )
    add("--trange", type=time_pairs, metavar="'[T0,T1]'", help="GALEX seconds or ISO dates")
    add(
        "--detsize",
        type=angle,
        default=FIELD_DIAMETER,
        metavar="SIZE",
        help="the effective field's diameter (default: %(default)g)",
    )


def add_bins(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("bins (by default, one an exposure)").add_argument
    add(
        "-s",
        "--step",
        "--stepsz",
        "--frame",
        dest="step",
        type=duration,
        default=0.0,
        metavar="SECONDS",
        help="their length",
    )
    add("--coadd", action="store_true", help="make one of all the data")


def add_outputs(
    parser: argparse.ArgumentParser, picture: str, file_help: str, *file_flags: str
) -> Callable[..., argparse.Action]:
    """Returns the function that adds the command's own outputs."""
    add = parser.add_argument_group("output").add_argument
    add("-f", "--file", "--output", "--outfile", *file_flags, dest="file", help=file_help)
    add("--plot", metavar="FILE", help=f"draw {picture}, as .png, .pdf, .svg or .jpg")
    add("--overwrite", "--ow", "--clobber", action="store_true", help="replace existing files")
    return add
