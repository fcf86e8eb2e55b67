"""Files in a folder or at an fsspec URL, which appear whole or not at all."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from .._support.files import PathLike
from .._support.pickling import Portable

_URL = re.compile(r"[a-zA-Z][\w+.-]+(://|::)")
_UNFINISHED = ".part"


class Store(Portable):
    """The files under one root. Names are relative to it, with forward slashes."""

    def __init__(self, path: PathLike, options: dict[str, Any] | None = None) -> None:
        text, self._options = os.fspath(path), dict(options or {})
        text = text.removeprefix("file://")
        self._is_local = not _URL.match(text)
        if self._is_local:
            self.location = self._root = Path(text).expanduser().absolute().as_posix()
            self._fs = fs.LocalFileSystem()
        else:
            try:
                from fsspec.core import url_to_fs
            except ImportError as error:
                raise ImportError(f"an archive at {text} needs fsspec; install it") from error
            system, self._root = url_to_fs(text, **self._options)
            self.location, self._fs = text.rstrip("/"), fs.PyFileSystem(fs.FSSpecHandler(system))

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.location, self._options)

    def _path(self, name: str) -> str:
        return f"{self._root.rstrip('/')}/{name}".rstrip("/")

    def describe(self, name: str) -> str:
        return f"{self.location}/{name}"

    def stamp(self, name: str) -> tuple[int, int | None] | None:
        """A file's size and time of change; None if there is no such file."""
        info = self._fs.get_file_info(self._path(name))
        return (info.size, info.mtime_ns) if info.is_file else None

    def list(self, folder: str) -> list[str]:
        """The names in a folder, less any unfinished files."""
        found = self._fs.get_file_info(fs.FileSelector(self._path(folder), allow_not_found=True))
        return sorted(info.base_name for info in found if not info.base_name.startswith("."))

    def open(self, name: str) -> pa.NativeFile:
        return self._fs.open_input_file(self._path(name))

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            return bytes(file.read())

    def write(self, name: str, data: bytes) -> None:
        with self.staging() as stage:
            with stage.create(name) as file:
                file.write(data)
            stage.flush()
            stage.publish()

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.delete_file(self._path(name))

    @contextmanager
    def staging(self) -> Iterator["Stage"]:
        stage = Stage(self)
        try:
            yield stage
        finally:
            for temporary in stage.pending.values():
                self.remove(temporary)

    @contextmanager
    def lock(self, name: str, folders: tuple[str, ...]) -> Iterator[None]:
        """Keep other local processes out of some folders, and clear what a killed one left there.

        The system drops the lock when its holder dies. Where there are no locks, two writers of
        one eclipse each do the work, and put the same files in place.
        """
        if not self._is_local or os.name != "posix":
            yield
            return
        import fcntl

        path = Path(self._path(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
                for folder in folders:
                    for leftover in Path(self._path(folder)).glob(f".*{_UNFINISHED}"):
                        leftover.unlink()
            yield


class Stage:
    """Files being written under hidden names, until `publish` renames them in order."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.pending: dict[str, str] = {}

    def create(self, name: str) -> pa.NativeFile:
        store, folder = self.store, name.rpartition("/")[0]
        store._fs.create_dir(store._path(folder))
        self.pending[name] = f"{folder}/.{uuid.uuid4().hex}{_UNFINISHED}".lstrip("/")
        return store._fs.open_output_stream(store._path(self.pending[name]), compression=None)

    def flush(self) -> None:
        """Reach the disk, so that a power cut cannot leave a later file without an earlier one."""
        for name in self.pending.values() if self.store._is_local else ():
            with Path(self.store._path(name)).open("rb+") as file:
                os.fsync(file.fileno())

    def publish(self) -> None:
        store = self.store
        for name in list(self.pending):
            store._fs.move(store._path(self.pending[name]), store._path(name))
            del self.pending[name]
