"""Telling what kind of file a path is, from its first bytes or from its name."""

import gzip
import zlib
from pathlib import Path

from .._support.errors import DamagedFileError
from .._support.text import detect_encoding

EXTENSIONS = {
    ".fits": "fits",
    ".fit": "fits",
    ".fts": "fits",
    ".evt": "fits",
    ".fits.gz": "fits",
    ".ecsv": "ecsv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".csv": "csv",
}


def sniff(path: Path) -> str:
    """One of "fits", "parquet", "ecsv", or "text" for anything else."""
    with path.open("rb") as file:
        head = file.read(200)
    if not head:
        raise ValueError(f"{path} is empty")
    if head.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as unzipped:
                return "fits" if unzipped.read(6) == b"SIMPLE" else "text"
        except (OSError, EOFError, zlib.error) as error:
            raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error
    if head.startswith(b"SIMPLE  ="):
        return "fits"
    if head.startswith(b"PAR1"):
        return "parquet"
    return (
        "ecsv"
        if head.decode(detect_encoding(head), "ignore").lstrip().startswith("# %ECSV")
        else "text"
    )


def format_for(path: Path) -> str:
    """The format that a file name's extension asks for."""
    for extension, name in EXTENSIONS.items():
        if path.name.lower().endswith(extension):
            return name
    raise ValueError(
        f"cannot tell a format from the name {path.name!r}; end it in .fits, .ecsv, .parquet or "
        ".csv"
    )
