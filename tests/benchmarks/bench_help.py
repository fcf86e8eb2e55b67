"""How long each command takes to answer --help.

Usage: python bench_help.py
"""

import sys
from pathlib import Path

from measure import report, run_process

from gphoton_ap._cli.main import COMMANDS

PROGRAMS = [["gphoton-ap", name] for name in COMMANDS] + [
    [name] for name in ("gphoton-ap", "gFind", "gAperture", "gMap", "gPipeline")
]


def main():
    folder = Path(sys.executable).parent
    slowest = max(
        min(run_process([folder / program, *words, "--help"])[0] for _ in range(3))
        for program, *words in PROGRAMS
    )
    return report("slowest --help", slowest, 0.5, " s")


if __name__ == "__main__":
    sys.exit(not main())
