"""Fetching whole files over HTTP, with retries, and once however many workers want them."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .config import conf
from .errors import MastError
from .files import atomic_path
from .progress import Progress
from .threads import POLL_INTERVAL, sleep

log = logging.getLogger("gphoton_ap")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # seconds

_held_locks: set[int] = set()  # file descriptors


def _drop_locks() -> None:
    """A child that kept its parent's descriptor would keep the lock, should the parent die."""
    while _held_locks:
        with suppress(OSError):
            os.close(_held_locks.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_locks)


def pause(failures: int) -> float:
    """The seconds to wait before trying again."""
    return float(min(_FIRST_PAUSE * 2 ** min(failures, 10), _LONGEST_PAUSE))


@contextmanager
def sole_fetcher(target: Path) -> Iterator[None]:
    """Wait until no other thread or process is fetching ``target``; look for it again then.

    Where files cannot be locked nobody waits, which costs only a second download.
    """
    path = target.with_name(f".{target.name}.lock")
    held = _lock(path)
    try:
        yield
    finally:
        if held is not None:
            path.unlink(missing_ok=True)
            _close(held)


def _lock(path: Path) -> int | None:
    while True:
        try:
            import fcntl

            _held_locks.add(held := os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
        except (ImportError, OSError):
            return None
        try:
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(held), path.stat()):  # else its last holder removed it
                return held
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError:
            _close(held)
            path.unlink(missing_ok=True)
            return None
        _close(held)
        sleep(POLL_INTERVAL)


def _close(held: int) -> None:
    _held_locks.discard(held)
    os.close(held)


def download(url: str, target: Path, check: Callable[[Path], object]) -> None:
    """Fetch ``url`` to ``target``, which appears only once ``check`` has not raised on it."""
    import requests

    from . import http

    for failures in range(conf.retries + 1):
        if failures:
            sleep(pause(failures))
        try:
            with (
                atomic_path(target, overwrite=True) as temporary,
                requests.Session() as session,
                http.Reply(session, url, timeout=conf.timeout) as reply,
            ):
                if reply.status >= 400:
                    kind = http.Fault if http.is_transient(reply.status) else http.Hopeless
                    raise kind(f"HTTP {reply.status}")
                with (
                    temporary.open("wb") as file,
                    Progress(target.name, reply.size, reply.size > 0) as progress,
                ):
                    for piece in reply:
                        progress.advance(file.write(piece))
                check(temporary)
            return
        except http.Hopeless as error:
            raise MastError(f"cannot download {url}: {error}") from None
        except (http.Fault, ValueError) as error:
            log.info("download of %s failed: %s", url, error)
            reason = str(error).replace(str(temporary), target.name)
    raise MastError(
        f"cannot download {url}: {conf.retries + 1} attempts failed, the last with {reason}"
    )
