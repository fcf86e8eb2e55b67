"""Complete, parsed replies on disk."""

import hashlib
import logging
import time
import zipfile
from pathlib import Path

import numpy as np
from astroquery import cache_conf

from .._support.arrays import Columns
from .._support.files import atomic_path

log = logging.getLogger("gphoton_ap")


class ReplyCache:
    """Replies by server and SQL, under astroquery's settings for activity and expiry."""

    def __init__(self, folder: Path | None, server: str) -> None:
        self._folder, self._server = folder if cache_conf.cache_active else None, server

    def _path(self, folder: Path, sql: str) -> Path:
        return folder / (hashlib.sha256(f"{self._server}\n{sql}".encode()).hexdigest() + ".npz")

    def get(self, sql: str) -> Columns | None:
        if self._folder is None:
            return None
        path, lifetime = self._path(self._folder, sql), cache_conf.cache_timeout
        try:
            if lifetime not in (None, -1) and time.time() - path.stat().st_mtime > lifetime:
                return None
            with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return {name: saved[name] for name in saved.files}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # absent or damaged; either way it is fetched again

    def put(self, sql: str, reply: Columns) -> None:
        if self._folder is None:
            return
        try:
            with (
                atomic_path(self._path(self._folder, sql), overwrite=True) as path,
                path.open("wb") as file,
            ):
                np.savez(file, **reply)  # type: ignore[arg-type]
        except OSError as error:
            log.warning("cannot cache MAST's reply: %s", error)
