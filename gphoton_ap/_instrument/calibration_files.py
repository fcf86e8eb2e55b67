"""Finding the mission's calibration files: in a folder, or downloaded once and kept whole."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from .._support.arrays import Array
from .._support.config import conf
from .._support.download import download, sole_fetcher
from .._support.errors import DamagedFileError, MastError
from .._support.files import PathLike, atomic_path, check_readable
from .._support.fits_structure import check_whole
from .constants import MAP_PIXEL, MAP_SIZE, OUTER_FIELD_RADIUS

log = logging.getLogger("gphoton_ap")

_MAPS = ("_flat.fits", "_mask.fits")
_LEAST_LIVE = 0.9  # of the inner field; the mission's flats and masks have over 0.98
_OTHER_PACKINGS = (b"BZh", b"PK\x03", b"\xfd7z", b"\x1f\x9d")  # which only astropy can unpack


def calibration_path(name: str) -> Path:
    """The local path of a sound calibration file, downloading it if need be."""
    if conf.calibration_dir:
        return _in_folder(Path(conf.calibration_dir).expanduser() / name)
    from astropy.config import get_cache_dir

    base = conf.calibration_url.rstrip("/")
    source = hashlib.sha256(base.encode()).hexdigest()[:12]
    path = Path(get_cache_dir(), "gphoton_ap", "calibration", source, name)
    if not _is_as_fetched(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with sole_fetcher(path):
            if not _is_as_fetched(path):
                _fetch(f"{base}/{name}", path)
    return path


def _in_folder(path: Path) -> Path:
    remedy = "or clear conf.calibration_dir (GPHOTON_AP_CALIBRATION_DIR) to download it"
    if not path.is_file():
        raise FileNotFoundError(
            f"calibration file {path.name} is not in {path.parent}; add it, {remedy}"
        )
    # A user's own map may blank much of the detector on purpose, but not all of it.
    if path.name.endswith(_MAPS) and not (read_image(path) > 0).any():
        raise DamagedFileError(
            f"{path} is damaged: it has no pixel above zero; replace it, {remedy}"
        )
    return path


def _fetch(url: str, path: Path) -> None:
    check = checker(path.name)
    try:
        download(url, path, check)
    except MastError as error:
        if not _can_stand(path, check):
            raise MastError(
                f"{error.args[0]}; to work offline, set conf.calibration_dir to a folder that "
                f"holds {path.name}"
            ) from None
        log.info("keeping %s, which cannot be fetched again: %s", path, error)
    with atomic_path(_digest_path(path), overwrite=True) as temporary:
        temporary.write_bytes(_digest(*_identity(path)))


def _can_stand(path: Path, check: Callable[[Path], None]) -> bool:
    """Whether a file that the first release cached, with no digest, looks sound."""
    with suppress(ValueError, OSError):
        check(path)
        return not _digest_path(path).exists()
    return False


def _digest_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def _identity(path: Path) -> tuple[Path, int, int, int]:
    """What changes whenever the file does."""
    status = path.stat()
    return path.resolve(), status.st_mtime_ns, status.st_ctime_ns, status.st_size


@lru_cache(maxsize=256)
def _digest(path: Path, *_: int) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _is_as_fetched(path: Path) -> bool:
    try:
        return _digest_path(path).read_bytes() == _digest(*_identity(path))
    except OSError:
        return False


def checker(name: str) -> Callable[[Path], None]:
    """A function that raises ValueError unless a file could be the mission's of this name."""
    return partial(_check_fits, is_map=name.endswith(_MAPS)) if ".fits" in name else _check_text


def _check_fits(path: Path, is_map: bool) -> None:
    try:
        check_whole(path)
    except ValueError as error:
        raise DamagedFileError("a reply that is not a whole FITS file") from error
    if is_map:
        image = _load_image(path)
        offset = (np.arange(MAP_SIZE) + 0.5 - MAP_SIZE / 2) * MAP_PIXEL
        inner = np.hypot(offset[:, None], offset) < OUTER_FIELD_RADIUS
        if image.shape != inner.shape or np.mean(image[inner] > 0) < _LEAST_LIVE:
            raise ValueError("a map of the detector that is blank, or of the wrong size")


def _check_text(path: Path) -> None:
    text = path.read_bytes()
    if text.lstrip()[:1] in (b"<", b"{", b"") or b"\0" in text:
        raise ValueError("a web page or damage in place of a table")


def read_image(path: PathLike) -> Array:
    """A FITS image as read-only float32, kept in memory while the file is unchanged."""
    return _kept_image(*_identity(check_readable(path)))


@lru_cache(maxsize=4)
def _kept_image(path: Path, *_: int) -> Array:
    image = _load_image(path)
    image.flags.writeable = False
    return image


def _load_image(path: Path) -> Array:
    from astropy.io import fits

    try:
        with path.open("rb") as file:
            if not file.read(3).startswith(_OTHER_PACKINGS):
                check_whole(path)
        return np.array(fits.getdata(path, memmap=False), dtype=np.float32)
    except (ValueError, LookupError, TypeError, EOFError, OSError, fits.VerifyError) as error:
        raise DamagedFileError(f"{path} is damaged, or is not a FITS image") from error
