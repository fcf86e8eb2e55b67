"""Complete, checked replies on disk."""

import hashlib
import io
import logging
import time
from pathlib import Path

import numpy as np
from astroquery import cache_conf

from .._support.arrays import Columns
from .._support.files import atomic_path

log = logging.getLogger("gphoton_ap")

# Part of every key. Version 1 may hold, under one query, the reply to another.
_VERSION = 2
_DIGEST_SIZE = hashlib.sha256().digest_size


class ReplyCache:
    """Replies by server and SQL, under astroquery's settings for activity and expiry.

    A file is an .npz followed by a digest of its key and contents.
    """

    def __init__(self, folder: Path | None, server: str) -> None:
        self._folder, self._server = folder if cache_conf.cache_active else None, server

    def _digest(self, key: str, contents: bytes = b"") -> bytes:
        digest = hashlib.sha256(f"{_VERSION}\n{self._server}\n{key}".encode())
        digest.update(contents)
        return digest.digest()

    def _path(self, folder: Path, key: str) -> Path:
        return folder / f"{self._digest(key).hex()}.npz"

    def get(self, key: str) -> Columns | None:
        """None if the reply is absent, old or damaged; in each case it is fetched again."""
        if self._folder is None:
            return None
        path, lifetime = self._path(self._folder, key), cache_conf.cache_timeout
        try:
            if lifetime not in (None, -1) and time.time() - path.stat().st_mtime > lifetime:
                return None
            stored = path.read_bytes()
        except OSError:
            return None
        contents = stored[:-_DIGEST_SIZE]
        if stored[-_DIGEST_SIZE:] != self._digest(key, contents):
            log.info("the cached reply %s is damaged", path)
            return None
        with np.load(io.BytesIO(contents), allow_pickle=False) as saved:
            return {name: saved[name] for name in saved.files}

    def put(self, key: str, reply: Columns) -> None:
        if self._folder is None:
            return
        np.savez(buffer := io.BytesIO(), **reply)  # type: ignore[arg-type]
        contents = buffer.getvalue()
        try:
            with atomic_path(self._path(self._folder, key), overwrite=True) as path:
                path.write_bytes(contents + self._digest(key, contents))
        except OSError as error:
            log.warning("cannot cache MAST's reply: %s", error)
