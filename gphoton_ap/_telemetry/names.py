"""The mission's names for an eclipse's files."""

import re
from pathlib import Path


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
