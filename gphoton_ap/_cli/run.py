"""``gphoton-ap run``."""

import argparse
import os
import sys
import warnings
from contextlib import suppress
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
    """Hand the script to a new interpreter, so that no setting or import of ours affects it."""
    import subprocess

    from .._support import script_mode
    from .._support.files import check_readable

    script = check_readable(arguments.script)
    if script.suffix.lower() == ".ipynb":
        raise ValueError(
            f"{script} is a notebook; put this in its first cell: "
            "import gphoton_ap.compat; gphoton_ap.compat.install()"
        )
    if script.suffix == ".py" and not _compiles(script):
        print(f"If {script} is Python 2, convert it to Python 3 first.", file=sys.stderr)
    # main() may also be called from another program, whose process must go on.
    is_our_process = sys.argv[1:2] == ["run"] and arguments.script in sys.argv[2:]
    words = arguments.script_arguments
    if is_our_process:  # argparse drops a "--" that follows the script's name
        words = sys.argv[sys.argv.index(arguments.script, 2) + 1 :]
    command = [sys.executable, "--", os.path.expanduser(arguments.script), *words]
    environment = os.environ | script_mode.variables(arguments.legacy)
    sys.stdout.flush()
    sys.stderr.flush()
    if is_our_process and os.name == "posix":  # Windows cannot replace a process
        os.execve(sys.executable, command, environment)
    with subprocess.Popen(command, env=environment) as process:
        while True:
            with suppress(KeyboardInterrupt):  # the script gets it too, and decides
                return process.wait()


def _compiles(script: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            compile(script.read_bytes(), script, "exec")
    except (SyntaxError, ValueError):
        return False
    return True
