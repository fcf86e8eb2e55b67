"""Writing files so that a failure never leaves one that looks complete."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Refuse a destination before any work is spent on it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give a file name")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; pass overwrite=True (--overwrite) to replace it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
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
    """Yield a temporary name beside ``path``, and rename it into place on success."""
    target = check_writable(path, overwrite)
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:12]}.part")
    try:
        yield temporary
        check_writable(target, overwrite)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
