"""``gphoton-ap doctor``."""

import argparse
import platform
import re
from collections import Counter

from .. import __version__
from . import options

DESCRIPTION = "Test each kind of request to MAST, and print a report to paste into an issue."
EXAMPLES = """\
  gphoton-ap doctor
  gphoton-ap doctor --timeout 2min"""

_LIBRARIES = ("astropy", "astroquery", "numpy", "numba", "photutils", "requests", "urllib3")
_RETRIES = 2


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=options.duration,
        metavar="SECONDS",
        help="how long to wait for each reply (default: 20)",
    )


def _say(line: str) -> None:
    """The report is for pasting in public, so a password in an address is left out."""
    print(re.sub(r"(?<=://)[^/\s]*@", "", line), flush=True)


def run(arguments: argparse.Namespace) -> None:
    import ssl
    import time
    from importlib.metadata import version

    from .. import Galex, conf
    from .._mast import checkup

    _say(f"gphoton_ap {__version__}, Python {platform.python_version()}, {platform.platform()}")
    _say(", ".join([*(f"{name} {version(name)}" for name in _LIBRARIES), ssl.OPENSSL_VERSION]))
    _say(f"server: {conf.server}\ncalibration: {conf.calibration_dir or conf.calibration_url}\n")
    timeout = min(conf.timeout, 20.0) if arguments.timeout is None else arguments.timeout
    started, findings = time.monotonic(), []
    with conf.set_temp("timeout", timeout), conf.set_temp("retries", _RETRIES):
        for each in checkup.Checkup(Galex._transport(cache=False)).findings():
            findings.append(each)
            detail = " ".join(each.detail.split())
            _say(f"{each.status:11}  {each.name:22} {each.seconds:5.1f} s  {detail}")
    counts = Counter(each.status for each in findings)
    tally = ", ".join(f"{count} {status.lower()}" for status, count in counts.items())
    _say(f"\n{tally}, in {time.monotonic() - started:.1f} s")
    if broken := [each.name for each in findings if each.broken]:
        raise ValueError(f"light curves from MAST need what did not work: {', '.join(broken)}")
    _say("All that light curves need is working.")
