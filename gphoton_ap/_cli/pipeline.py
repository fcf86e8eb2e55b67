"""``gphoton-ap pipeline``."""

import argparse

DESCRIPTION = ""
EXAMPLES = ""


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> None:
    raise NotImplementedError
