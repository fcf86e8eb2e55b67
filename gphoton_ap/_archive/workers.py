"""Running a task for each eclipse, on this machine's cores or on a Dask cluster."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._inputs.settings import worker_count
from .._support.config import conf
from .._support.cores import usable_cores
from .._support.errors import Held, holding_warnings, warn
from .._support.progress import Progress
from .._support.threads import ThreadPool

_SETTINGS = ("server", "calibration_url", "calibration_dir", "timeout", "retries", "max_photons")
_MOST_BY_DEFAULT = 8  # eclipses at once; each may take most of a gigabyte
_LOOK_EVERY = 2.0  # seconds between looks at a silent cluster

Task = tuple[str, Sequence[Any]]  # a name for its warnings, and the arguments


def _call(
    function: Callable[..., Any], arguments: Sequence[Any], settings: dict[str, Any]
) -> tuple[Any, Held]:
    for name, value in settings.items():
        if getattr(conf, name) != value:  # only on another process's worker
            setattr(conf, name, value)
    with holding_warnings() as held:
        return function(*arguments), held


class Workers:
    """Threads, which suffice since the heavy work releases the interpreter's lock; or Dask."""

    def __init__(self, client: Any = None, count: int | None = None) -> None:
        self._client, self._count = (
            client,
            worker_count(count) or min(usable_cores(), _MOST_BY_DEFAULT),
        )

    def threads_each(self, tasks: int) -> int:
        """How many threads one task may use."""
        return (
            1
            if self._client is not None
            else min(max(usable_cores() // min(self._count, max(tasks, 1)), 1), 4)
        )

    def map(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Task],
        label: str,
        on_loss: Callable[[str, Exception], Any] | None = None,
    ) -> list[Any]:
        """Results in order. An error is raised, unless ``on_loss`` makes a result of it."""
        return list(self.stream(function, tasks, label, on_loss, bounded=False))

    def stream(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Task],
        label: str,
        on_loss: Callable[[str, Exception], Any] | None = None,
        bounded: bool = True,
    ) -> Generator[Any, None, None]:
        """The same one by one; if ``bounded``, the workers keep only just ahead of the caller."""
        settings = {name: getattr(conf, name) for name in _SETTINGS}
        if settings["calibration_dir"] and self._client is not None:
            settings["calibration_dir"] = os.path.abspath(
                os.path.expanduser(settings["calibration_dir"])
            )
        told: set[tuple[str, str]] = set()
        pending: deque[Any] = deque()
        with self._pool() as pool, Progress(label, len(tasks)) as progress:
            try:
                for k, (name, _) in enumerate(tasks):
                    ahead = len(tasks)
                    if bounded:
                        ahead = pool.threads if isinstance(pool, _Cluster) else self._count
                    for _, arguments in tasks[k + len(pending) : k + ahead + 1]:
                        pending.append(pool.submit(_call, function, arguments, settings))
                    try:
                        result, held = pool.result(pending[0])
                    except Exception as error:
                        if on_loss is None or isinstance(error, Warning):
                            raise
                        result, held = on_loss(name, error), []
                    pending.popleft()
                    for message, category in held:
                        if (name, message) not in told:
                            told.add((name, message))
                            warn(f"{name}: {message}", category)
                    progress.advance()
                    yield result
            finally:
                for future in pending:
                    future.cancel()

    @contextmanager
    def _pool(self) -> Iterator[Any]:
        if self._client is None:
            with ThreadPool(self._count) as pool:
                yield pool
            return
        try:
            import distributed
        except ImportError as error:
            raise ImportError(
                "running on a cluster needs Dask; install dask[distributed]"
            ) from error
        own = isinstance(self._client, str)
        client = distributed.Client(self._client, set_as_default=False) if own else self._client
        try:
            yield _Cluster(client)
        finally:
            if own:
                client.close()


class _Cluster:
    """A Dask client, watched for the loss of all its workers."""

    def __init__(self, client: Any) -> None:
        self._client, self._has_worked = client, False
        self._empty_since: float | None = None
        self._count_threads()

    def submit(self, *call: Any) -> Any:
        return self._client.submit(_Sealed(call), pure=False)

    def result(self, future: Any) -> Any:
        while True:
            if not future.done():
                self._check_patience()
            try:
                future.exception(timeout=_LOOK_EVERY)
                result = future.result(timeout=conf.timeout)
            except TimeoutError:
                if future.status == "error":
                    raise
            else:
                self._has_worked = True
                return result
            if self._count_threads():
                self._empty_since = None
            elif self._empty_since is None:
                self._empty_since = time.monotonic()
                until = "" if self._is_starting() else f" for {conf.timeout:g} s (conf.timeout)"
                warn(f"{self._describe()} has no worker; waiting{until} for one")

    def _count_threads(self) -> int:
        self.threads = sum(self._client.nthreads().values())
        self._has_worked |= self.threads > 0
        return self.threads

    def _describe(self) -> str:
        return f"the Dask cluster at {self._client.scheduler.address}"

    def _is_starting(self) -> bool:
        """Whether the first workers have been asked for, and may be in a batch system's queue."""
        return not self._has_worked and bool(getattr(self._client.cluster, "plan", None))

    def _check_patience(self) -> None:
        if self._empty_since is None or self._is_starting():
            return
        if self._count_threads():
            self._empty_since = None
        elif time.monotonic() - self._empty_since > conf.timeout:
            raise ConnectionError(
                f"{self._describe()} has had no worker for {conf.timeout:g} s; start some and run "
                "this again, or raise conf.timeout to wait longer"
            )


class _Sealed:
    """A call whose arguments Dask will not search for keys and tasks of its own."""

    __name__ = "gphoton_ap"

    def __init__(self, call: Sequence[Any]) -> None:
        self._call = call

    def __call__(self) -> Any:
        return self._call[0](*self._call[1:])
