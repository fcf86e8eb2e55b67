"""Parsing the command line, and turning errors and warnings into single lines."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__

# Each is a module here, with DESCRIPTION, EXAMPLES, configure(parser) and run(arguments). They
# import nothing heavy until run, so that --help is instant.
COMMANDS = ("demo",)


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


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
        module = import_module(f".{name}", __package__)
        command = commands.add_parser(
            name,
            help=module.DESCRIPTION,
            description=module.DESCRIPTION,
            epilog=f"examples:\n{module.EXAMPLES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"gphoton-ap: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    import astropy  # noqa: F401  it installs a warning handler, which ours must follow

    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return int(arguments.run(arguments) or 0)
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
        except BrokenPipeError:
            return 141
        except Exception as error:
            if os.environ.get("GPHOTON_AP_DEBUG"):
                raise
            expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
            _say(
                "error", error if expected else f"{error!r}; set GPHOTON_AP_DEBUG=1 for a traceback"
            )
            return 1
