"""Files in a folder or at an fsspec URL, which appear whole or not at all."""

import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

import pyarrow as pa
from pyarrow import fs

from .._support.files import PathLike
from .._support.pickling import Portable

_URL = re.compile(r"[a-zA-Z][\w+.-]+(://|::)")
_UNFINISHED = ".part"
_CHANGE_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")


class Store(Portable):
    """The files under one root. Names are relative to it, with forward slashes."""

    def __init__(self, path: PathLike, options: dict[str, Any] | None = None) -> None:
        text, self._options = os.fspath(path), dict(options or {})
        text = text.removeprefix("file://")
        self.is_local = not _URL.match(text)
        if self.is_local:
            self.location = self._root = Path(text).expanduser().absolute().as_posix()
            self._fs = fs.LocalFileSystem()
        else:
            try:
                from fsspec.core import url_to_fs
            except ImportError as error:
                raise ImportError(f"an archive at {text} needs fsspec; install it") from error
            self._remote, self._root = url_to_fs(text, **self._options)
            self.location = text.rstrip("/")
            self._fs = fs.PyFileSystem(fs.FSSpecHandler(self._remote))

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.location, "options": self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Store.__init__(self, **state)

    def _path(self, name: str) -> str:
        return f"{self._root.rstrip('/')}/{name}".rstrip("/")

    def describe(self, name: str) -> str:
        return f"{self.location}/{name}"

    def _afresh(self, name: str) -> str:
        """A remote path, once fsspec has forgotten the listings in which it would look it up."""
        self._remote.invalidate_cache(path := self._path(name))
        self._remote.invalidate_cache(path.rpartition("/")[0])
        return path

    def stamp(self, name: str) -> tuple[int, object] | None:
        """A file's size, and something that changes when it does; None if there is no file."""
        if self.is_local:
            info = self._fs.get_file_info(self._path(name))
            return (info.size, info.mtime_ns) if info.is_file else None
        try:
            found = self._remote.info(self._afresh(name))
        except FileNotFoundError:
            return None
        change = next((str(found[key]) for key in _CHANGE_KEYS if found.get(key)), None)
        return (int(found["size"]), change) if found["type"] == "file" else None

    def list(self, folder: str) -> list[str]:
        """The names in a folder, less any unfinished files."""
        try:
            if self.is_local:
                names = os.listdir(self._path(folder))
            else:
                paths = self._remote.ls(self._afresh(folder), detail=False)
                names = [path.rstrip("/").rpartition("/")[2] for path in paths]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(name for name in names if not name.startswith("."))

    def open(self, name: str) -> pa.NativeFile:
        if self.is_local:
            return self._fs.open_input_file(self._path(name))
        # Reading ahead would fetch ten times what a cone needs.
        return pa.PythonFile(self._remote.open(self._afresh(name), cache_type="none"), "r")

    def read(self, name: str) -> bytes:
        if self.is_local:
            return Path(self._path(name)).read_bytes()
        return self._fetch(name)

    def _fetch(self, name: str, start: int | None = None, end: int | None = None) -> bytes:
        return bytes(self._remote.cat_file(self._afresh(name), start=start, end=end))

    def read_into(self, name: str, parts: Sequence[tuple[int, memoryview]]) -> None:
        """Fill each buffer from its place in a file."""
        if self.is_local:
            with Path(self._path(name)).open("rb") as file:
                for start, buffer in parts:
                    file.seek(start)
                    if file.readinto(buffer) < len(buffer):
                        raise OSError("it is cut short")
            return
        for start, buffer in parts:
            if len(data := self._fetch(name, start, start + len(buffer))) != len(buffer):
                raise OSError("it is cut short")
            buffer[:] = data

    def write(self, name: str, data: bytes) -> None:
        with self.staging() as stage:
            with stage.create(name) as file:
                file.write(data)
            stage.flush()
            stage.publish()

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.delete_file(self._path(name) if self.is_local else self._afresh(name))

    def rename(self, old: str, new: str) -> None:
        if self.is_local:
            os.replace(self._path(old), self._path(new))
            _sync_folder(Path(self._path(new)).parent)
        else:
            self._fs.move(self._afresh(old), self._afresh(new))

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
        if not self.is_local or os.name != "posix":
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

    def create(self, name: str) -> IO[bytes]:
        store, folder = self.store, name.rpartition("/")[0]
        store._fs.create_dir(store._path(folder))
        self.pending[name] = f"{folder}/.{uuid.uuid4().hex}{_UNFINISHED}".lstrip("/")
        path = store._path(self.pending[name])
        if store.is_local:
            return Path(path).open("wb")
        return cast(IO[bytes], store._fs.open_output_stream(path, compression=None))

    def flush(self) -> None:
        """Reach the disk, so that a power cut cannot leave a later file without an earlier one."""
        for name in self.pending.values() if self.store.is_local else ():
            with Path(self.store._path(name)).open("rb+") as file:
                os.fsync(file.fileno())

    def publish(self) -> None:
        for name in list(self.pending):
            self.store.rename(self.pending[name], name)
            del self.pending[name]


def _sync_folder(folder: Path) -> None:
    """So that renames in different folders reach the disk in the order that they were made."""
    with suppress(OSError):  # not every system can
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
