"""Registers the raw6 reader with astropy. Importing this registers every other format too."""

from typing import Any

import numpy as np
from astropy.io import registry

from .._formats.connect import restore_docstrings
from .._products.photons.photon_list import PhotonList
from .._support.config import conf
from .._support.errors import LimitError
from .._support.files import PathLike


def _read(raw6: PathLike, **options: Any) -> PhotonList:
    from .eclipse import COLUMNS, Eclipse

    eclipse = Eclipse(raw6, **options)
    if eclipse.length > conf.max_photons:
        raise LimitError(
            f"{raw6} holds {eclipse.length:,} events, past the limit of {conf.max_photons:,} for "
            "one list; stream it to a file with `gphoton-ap pipeline`, or raise conf.max_photons"
        )
    columns = {name: np.empty(eclipse.length, dtype) for name, dtype in COLUMNS.items()}
    start = 0
    for block in eclipse.blocks():
        stop = start + len(block["time"])
        for name, values in block.items():
            columns[name][start:stop] = values
        start = stop
    return PhotonList._from_arrays(columns, eclipse.meta())


registry.register_reader("raw6", PhotonList, _read)
restore_docstrings()
