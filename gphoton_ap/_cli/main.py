"""Parsing the command line, and turning errors and warnings into single lines."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from .. import __version__
from . import garbage

# Each is a module here, with DESCRIPTION, EXAMPLES, configure(parser) and run(arguments). They
# import nothing heavy until run, so that --help is instant.
# Each is a module of this folder, in the order that the help lists them.
COMMANDS = (
    # To begin with.
    "demo",
    "doctor",
    # From MAST or an archive.
    "look",
    "find",
    "aperture",
    "photometry",
    "map",
    # From telemetry, and in bulk.
    "pipeline",
    "ingest",
    "survey",
    # For scripts written for gPhoton.
    "run",
)


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.13 argparse takes a declination such as -05:12:33 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {' '.join(message.split())} (see {self.prog} --help)\n")


def _describe(name: str) -> tuple[ModuleType, dict[str, Any]]:
    module = import_module(f".{name}", __package__)
    return module, {
        "description": module.DESCRIPTION,
        "epilog": f"examples:\n{module.EXAMPLES}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }


def _parser() -> Parser:
    parser = Parser(
        prog="gphoton-ap",
        description="GALEX photons: coverage, light curves, images, the pipeline and archives.",
        epilog="examples:\n  gphoton-ap demo\n  gphoton-ap aperture --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gphoton-ap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module, texts = _describe(name)
        command = commands.add_parser(name, help=module.DESCRIPTION, **texts)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _old_parser(program: str, name: str) -> Parser:
    """One command, under the name of gPhoton's program."""
    module, texts = _describe(name)
    texts["epilog"] = texts["epilog"].replace(f"gphoton-ap {name}", program)
    parser = Parser(prog=program, **texts)
    module.configure(parser)
    parser.set_defaults(run=module.run)
    return parser


def _run(parser: Parser, argv: Sequence[str] | None) -> int:
    def say(kind: str, message: object) -> None:
        print(f"{parser.prog}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)

    arguments = parser.parse_args(argv)
    if argv is None:  # the process is ours
        garbage.collect_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names and paths may be in any script
    import astroquery  # noqa: F401  it and astropy install warning handlers, which ours must follow

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            return int(arguments.run(arguments) or 0)
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
        except BrokenPipeError:
            return 141
        except Exception as error:
            if os.environ.get("GPHOTON_AP_DEBUG"):
                raise
            expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
            say(
                "error", error if expected else f"{error!r}; set GPHOTON_AP_DEBUG=1 for a traceback"
            )
            return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return _run(_parser(), argv)


def gfind(argv: Sequence[str] | None = None) -> int:
    return _run(_old_parser("gFind", "find"), argv)


def gaperture(argv: Sequence[str] | None = None) -> int:
    return _run(_old_parser("gAperture", "aperture"), argv)


def gmap(argv: Sequence[str] | None = None) -> int:
    return _run(_old_parser("gMap", "map"), argv)


def gpipeline(argv: Sequence[str] | None = None) -> int:
    return _run(_old_parser("gPipeline", "pipeline"), argv)
