"""The mission's names for an eclipse's files."""

import re
from collections.abc import Iterable
from pathlib import Path

from .._support.files import check_readable

RAW6 = re.compile(r"raw6\.fits(\.gz)*$", re.IGNORECASE)
COMPANION = re.compile(r"((asprta|scst)\.fits(\.gz)?|_NULL\.csv)$", re.IGNORECASE)


def band_stem(eclipse: int, band_name: str) -> str:
    return f"e{eclipse:05d}-{band_name[0].lower()}d"


def raw6_name(eclipse: int, band_name: str) -> str:
    return f"{band_stem(eclipse, band_name)}-raw6.fits.gz"


def scst_name(eclipse: int) -> str:
    return f"e{eclipse:05d}-scst.fits"


def asprta_names(eclipse: int, legs: int) -> list[str]:
    parts = [f"_sv{leg + 1:02d}" for leg in range(legs)] if legs > 1 else [""]
    return [f"e{eclipse:05d}{part}-asprta.fits" for part in parts]


def find_companions(raw6: Path, eclipse: int) -> tuple[list[Path], Path | None]:
    """The files beside a raw6 that start with its eclipse, or with its own name's stem."""
    stems = {f"e0*{eclipse}"}
    if own := re.match(r"(.+)-[nf]d-raw6", raw6.name, re.IGNORECASE):
        stems.add(re.escape(own[1]))
    pattern = re.compile(
        rf"(?:{'|'.join(stems)})(?:[-_].*)?-(asprta|scst)\.fits(?:\.gz)?", re.IGNORECASE
    )
    found: dict[str, list[Path]] = {"asprta": [], "scst": []}
    for path in sorted(raw6.parent.iterdir()):
        if (match := pattern.fullmatch(path.name)) and path.is_file():
            found[match[1].lower()].append(path)
    return found["asprta"], next(iter(found["scst"]), None)


def files_under(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    """The files at any depth whose names match, apart from hidden files and companions."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if pattern.search(path.name)
        and not (path.name[0] == "." or COMPANION.search(path.name))
        and path.is_file()
    ]


def find_raw6(paths: Iterable[Path]) -> list[Path]:
    """The files named, and the raw6 files in the folders named. Companions are passed over."""
    found = []
    for path in paths:
        if not path.is_dir():
            found += [] if COMPANION.search(check_readable(path).name) else [path]
        elif inside := files_under(path, RAW6):
            found += inside
        else:
            raise FileNotFoundError(f"the folder {path} holds no raw6 files")
    if not found:
        raise ValueError("give one or more raw6 files, or folders of them")
    return list(dict.fromkeys(found))
