"""Fetching whole eclipses from MAST."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from .._inputs import arguments
from .._support.config import conf
from .._support.download import download, sole_fetcher
from .._support.errors import MastError, warn
from .._support.files import PathLike
from .._telemetry import names
from . import observations, queries, replies
from .transport import Transport

log = logging.getLogger("gphoton_ap")

# Where MAST keeps telemetry, for when its service will not say; later eclipses are in the second.
_MAST_DOMAIN = "stsci.edu"
_FILE_ROOTS = ("http://galex.stsci.edu/gPhoton/RAW6", "http://galex.stsci.edu/gPhoton/RAW6.2")
_LISTING = "spGetRawUrls"
BOTH_BANDS = "BOTH"  # how the service lists the scst file


def download_eclipse(
    transport: Transport,
    eclipse: int,
    band_name: str,
    download_dir: PathLike,
    *,
    raw6: bool = True,
    aspect: bool = True,
    scst: bool = True,
    reuse: bool = True,
) -> dict[str, Any]:
    """The chosen files, with None for the rest."""
    from .._telemetry.raw6 import check_raw6
    from .._telemetry.spacecraft import read_scst

    number, folder = arguments.eclipse_number(eclipse), Path(download_dir).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    fetch = EclipseFetch(transport, number, folder, reuse)
    files: dict[str, Any] = dict.fromkeys(("raw6", "aspect", "scst"))
    if aspect:  # first, since it is small and nothing can be done without it
        files["aspect"] = fetch.aspect()
    if raw6:
        name = names.raw6_name(number, band_name)
        files["raw6"] = fetch.file(band_name, name, lambda p: check_raw6(p, number, band_name))
    if scst:
        try:
            files["scst"] = fetch.file(BOTH_BANDS, names.scst_name(number), read_scst)
        except MastError as error:
            if band_name == "FUV":
                warn(f"{error}; without that file the pipeline needs the FUV temperature")
            log.info("eclipse %d has no scst file: %s", number, error)
    return files


class EclipseFetch:
    """One eclipse's traffic."""

    def __init__(self, transport: Transport, eclipse: int, folder: Path, reuse: bool) -> None:
        self._transport, self._eclipse, self._folder, self._reuse = (
            transport,
            eclipse,
            folder,
            reuse,
        )

    def aspect(self) -> list[Path]:
        from .._telemetry.spacecraft import write_asprta

        reply = self._transport.run(queries.aspect_of_eclipse(self._eclipse))
        records = observations.to_aspect(reply)
        if not len(records):
            raise MastError(f"MAST has no aspect for eclipse {self._eclipse}; check the number")
        return write_asprta(records, self._folder, keep_existing=self._reuse)

    def file(self, kind: str, name: str, check: Callable[[Path], object]) -> Path:
        with sole_fetcher(self._folder / name):
            return self._file(kind, name, check)

    def _file(self, kind: str, name: str, check: Callable[[Path], object]) -> Path:
        target = self._folder / name
        if self._reuse and target.is_file():
            try:
                check(target)
                return target
            except ValueError as error:
                log.info("fetching %s again: %s", name, error)
        failures = []
        for url in _urls(self._transport, self._eclipse, kind, name):
            log.info("fetching %s", url)
            try:
                download(url, target, check)
                return target
            except MastError as error:
                failures.append(error)
        # The first address is the likeliest, so its failure says most.
        raise (
            failures[0]
            if failures
            else MastError(f"MAST lists no file {name}; the detector may have been off")
        )


def _likely_urls(eclipse: int, name: str) -> list[str]:
    hundred = eclipse // 100 * 100
    place = f"e{hundred:05d}_{hundred + 99:05d}/{eclipse:05d}"
    spellings = (name,) if name.endswith(".gz") else (f"{name}.gz", name)
    return [f"{root}/{place}/{spelt}" for root in _FILE_ROOTS for spelt in spellings]


def _urls(transport: Transport, eclipse: int, kind: str, name: str) -> list[str]:
    """The addresses to try in turn."""
    at_mast = (urlsplit(conf.server).hostname or "").endswith(_MAST_DOMAIN)
    if at_mast and _LISTING in transport.memory.refused:
        return _likely_urls(eclipse, name)
    try:
        reply = transport.run(queries.raw_urls(eclipse))
    except replies.Rejected as error:
        if not at_mast:
            raise  # another server's files are not to be looked for at MAST
        transport.memory.refused[_LISTING] = error.args[0]
        return _likely_urls(eclipse, name)
    if not reply:
        return []
    kinds, urls = (replies.texts(reply, column) for column in list(reply)[1:3])
    listed = urls[np.char.upper(kinds) == kind].tolist()
    # A few are listed with .gz twice.
    return list(dict.fromkeys([*(url.replace(".gz.gz", ".gz") for url in listed), *listed]))
