"""Keeping the first pass's events on disk, so that a gzipped file is inflated only once."""

import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from .raw6 import Packets, Raw6

_ROOM = 150  # bytes an event must be free, so that the spool never crowds out even a CSV file


class Spool:
    """Blocks of events, at little over five bytes each, since neighbours share their times."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._blocks = file, 0

    def add(self, packets: Packets) -> None:
        t = packets.t.astype(float)
        starts = np.flatnonzero(np.r_[True, t[1:] != t[:-1]])
        for values in (t[starts], np.diff(starts, append=len(t)), packets.octets):
            np.save(self._file, values)
        self._blocks += 1

    def blocks(self) -> Generator[Packets, None, None]:
        self._file.seek(0)
        for _ in range(self._blocks):
            times, repeats, octets = (np.load(self._file) for _ in range(3))
            yield Packets(np.repeat(times, repeats), octets)


@contextmanager
def open_spool(raw6: Raw6, folder: Path | None) -> Iterator[Spool | None]:
    """A spool in a nameless file; None if it would not help, or might not fit."""
    if folder is None or not raw6.zipped or shutil.disk_usage(folder).free < _ROOM * raw6.length:
        yield None
    else:
        with tempfile.TemporaryFile(dir=folder) as file:
            yield Spool(file)
