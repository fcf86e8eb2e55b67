"""Fetching whole files over HTTP, with retries."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from .config import conf
from .errors import MastError
from .files import atomic_path
from .progress import Progress

log = logging.getLogger("gphoton_ap")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # seconds


def back_off(failures: int) -> None:
    time.sleep(min(_FIRST_PAUSE * 2 ** min(failures, 10), _LONGEST_PAUSE))


def is_transient(status: int) -> bool:
    """Whether an HTTP status may go away on its own."""
    return status >= 500 or status in (408, 429)


def download(url: str, target: Path, check: Callable[[Path], object]) -> None:
    """Fetch ``url`` to ``target``, which appears only once ``check`` has not raised on it."""
    import requests

    for failures in range(conf.retries + 1):
        if failures:
            back_off(failures)
        try:
            with (
                atomic_path(target, overwrite=True) as temporary,
                requests.get(url, stream=True, timeout=conf.timeout) as reply,
            ):
                if not reply.ok and not is_transient(reply.status_code):
                    raise MastError(f"cannot download {url}: HTTP {reply.status_code}")
                reply.raise_for_status()
                size = int(reply.headers.get("Content-Length", 0))
                with (
                    temporary.open("wb") as file,
                    Progress(target.name, size, size > 0) as progress,
                ):
                    for piece in reply.iter_content(1 << 20):
                        progress.advance(file.write(piece))
                check(temporary)
            return
        except (requests.RequestException, ValueError) as error:
            log.info("download of %s failed: %s", url, error)
            reason = str(error) if isinstance(error, ValueError) else type(error).__name__
    raise MastError(
        f"cannot download {url}: {conf.retries + 1} attempts failed, the last with {reason}"
    )
