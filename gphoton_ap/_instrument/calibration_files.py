"""Finding the mission's calibration files: in a folder, or downloaded once."""

import hashlib
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np

from .._support.arrays import Array
from .._support.config import conf
from .._support.download import download
from .._support.errors import MastError
from .._support.files import PathLike, check_readable


def calibration_path(name: str) -> Path:
    """The local path of a calibration file, downloading it if need be."""
    if conf.calibration_dir:
        path = Path(conf.calibration_dir).expanduser() / name
        if not path.is_file():
            raise FileNotFoundError(
                f"calibration file {name} is not in {path.parent}; add it, or clear "
                "conf.calibration_dir (GPHOTON_AP_CALIBRATION_DIR) to download it"
            )
        return path
    from astropy.config import get_cache_dir

    base = conf.calibration_url.rstrip("/")
    source = hashlib.sha256(base.encode()).hexdigest()[:12]
    path = Path(get_cache_dir(), "gphoton_ap", "calibration", source, name)
    if not path.is_file():
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            download(f"{base}/{name}", path, check_fits if name.endswith(".fits") else _check_text)
        except MastError as error:
            raise MastError(
                f"{error}; to work offline, set conf.calibration_dir to a folder that holds {name}"
            ) from None
    return path


def check_fits(path: Path) -> None:
    """Raise ValueError unless the file is whole FITS, plain or gzipped."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message=".*truncated.*")
            with path.open("rb") as file, fits.open(file, lazy_load_hdus=False):
                pass
    except (OSError, EOFError, Warning) as error:
        raise ValueError("a reply that is not a whole FITS file") from error


def _check_text(path: Path) -> None:
    if path.read_bytes().lstrip()[:1] in (b"<", b""):
        raise ValueError("a web page in place of a table")


def read_image(path: PathLike) -> Array:
    """A FITS image as read-only float32, kept in memory while the file is unchanged."""
    status = (source := check_readable(path)).stat()
    return _read_image(source.resolve(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _read_image(path: Path, *_identity: int) -> Array:
    from astropy.io import fits

    try:
        check_fits(path)
        image = np.array(fits.getdata(path, memmap=False), dtype=np.float32)
    except (ValueError, IndexError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or is not a FITS image") from error
    image.flags.writeable = False
    return image
