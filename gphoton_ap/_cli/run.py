"""``gphoton-ap run``."""

import argparse
import sys
from pathlib import Path

DESCRIPTION = "Run a script written for gPhoton, with no edit."
EXAMPLES = "  gphoton-ap run script.py\n  gphoton-ap run --legacy script.py targets.csv --band NUV"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--legacy",
        action="store_true",
        help="use gPhoton's own arithmetic in every call; give it before the script",
    )
    parser.add_argument("script", help="a Python file that imports gPhoton")
    rest = parser.add_argument(
        "script_arguments", nargs=argparse.REMAINDER, metavar="ARGS", help="passed to the script"
    )
    rest.required = False  # or argparse lists it when the script is missing


def run(arguments: argparse.Namespace) -> int:
    """The process is the script's from here on, since its threads may outlast its last line."""
    import runpy
    import traceback

    from .._support.files import check_readable
    from ..compat import install

    script = check_readable(arguments.script).absolute()  # as __file__ is under python
    if script.suffix.lower() == ".ipynb":
        raise ValueError(
            f"{script} is a notebook; put this in its first cell: "
            "import gphoton_ap.compat; gphoton_ap.compat.install()"
        )
    sys.argv = [str(script), *arguments.script_arguments]
    sys.path.insert(0, str(script.resolve().parent))
    install(legacy=arguments.legacy)
    try:
        runpy.run_path(str(script), run_name="__main__")
    except BrokenPipeError:
        raise
    except Exception as error:
        trace = error.__traceback__
        while trace is not None and Path(trace.tb_frame.f_code.co_filename) != script:
            trace = trace.tb_next
        traceback.print_exception(type(error), error, trace)
        if isinstance(error, SyntaxError):
            print("If this is Python 2, convert it to Python 3 first.", file=sys.stderr)
        return 1
    return 0
