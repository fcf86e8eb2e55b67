"""Writing files so that a failure never leaves one that looks complete."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Refuse a destination before any work is spent on it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give a file name")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; pass overwrite=True (--overwrite) to replace it")
    folder = Path(os.path.realpath(target)).parent if target.is_symlink() else target.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {folder}")
    return target


def check_readable(path: PathLike) -> Path:
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(
            f"{source} is a folder, not a file" if source.is_dir() else f"there is no file {source}"
        )
    return source


@contextmanager
def atomic_path(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary name beside ``path``, and rename it into place on success.

    A symbolic link is followed, and a file that is replaced hands on its mode and owner.
    """
    named = check_writable(path, overwrite)
    is_stream = named.exists() and not named.is_file()  # such as a pipe, which must stay one
    target = named if is_stream else Path(os.path.realpath(named))
    folder = Path(tempfile.gettempdir()) if is_stream else target.parent
    temporary = folder / f".{target.name[:50]}.{uuid.uuid4().hex[:12]}.part"
    try:
        yield temporary
        check_writable(named, overwrite)
        if is_stream:
            with temporary.open("rb") as source, target.open("wb") as stream:
                shutil.copyfileobj(source, stream)
        else:
            _hand_on(target, temporary)
            os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _hand_on(old: Path, new: Path) -> None:
    """As far as the user's rights and the file system allow."""
    with suppress(OSError):
        status = old.stat()
        if hasattr(os, "chown"):
            for owner in (-1, status.st_uid):  # anyone may keep the group; only root, the owner
                with suppress(OSError):
                    os.chown(new, owner, status.st_gid)
        shutil.copymode(old, new)
