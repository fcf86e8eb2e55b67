"""Running a task for each eclipse, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any

from .._support.config import conf
from .._support.cores import usable_cores
from .._support.errors import Held, holding_warnings, warn
from .._support.progress import Progress

_SETTINGS = ("server", "calibration_url", "calibration_dir", "timeout", "retries", "max_photons")
_MOST_BY_DEFAULT = 8  # eclipses at once; each may take most of a gigabyte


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
        if count is not None and (not isinstance(count, int) or count < 1):
            raise ValueError(f"workers must be a whole number from 1, got {count!r}")
        self._client, self._count = client, count or min(usable_cores(), _MOST_BY_DEFAULT)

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
        tasks: Sequence[tuple[str, Sequence[Any]]],
        label: str,
        on_loss: Callable[[int, Exception], Any] | None = None,
        on_result: Callable[[Any], None] | None = None,
    ) -> list[Any]:
        """Results in order, for tasks given as a name and arguments.

        An error is raised, unless ``on_loss`` is there to make a result of it.
        """
        settings = {name: getattr(conf, name) for name in _SETTINGS}
        if settings["calibration_dir"] and self._client is not None:
            settings["calibration_dir"] = os.path.abspath(
                os.path.expanduser(settings["calibration_dir"])
            )
        answers: dict[int, tuple[Any, Held]] = {}
        with self._pool() as (submit, finished), Progress(label, len(tasks)) as progress:
            futures = {
                submit(_call, function, arguments, settings): k
                for k, (_, arguments) in enumerate(tasks)
            }
            try:
                for future in finished(futures):
                    try:
                        answers[futures[future]] = future.result()
                    except Exception as error:
                        if on_loss is None:
                            raise
                        answers[futures[future]] = on_loss(futures[future], error), []
                    if on_result is not None:
                        on_result(answers[futures[future]][0])
                    progress.advance()
            finally:
                for future in futures:
                    future.cancel()
        for k, (name, _) in enumerate(tasks):
            for message, category in answers[k][1]:
                warn(f"{name}: {message}", category)
        return [answers[k][0] for k in range(len(tasks))]

    @contextmanager
    def _pool(self) -> Iterator[tuple[Callable[..., Any], Callable[..., Any]]]:
        if self._client is None:
            with ThreadPoolExecutor(self._count) as pool:
                yield pool.submit, as_completed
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
            yield (
                lambda *call: client.submit(_Sealed(call), pure=False),
                lambda futures: distributed.as_completed(futures, loop=client.loop),
            )
        finally:
            if own:
                client.close()


class _Sealed:
    """A call whose arguments Dask will not search for keys and tasks of its own."""

    __name__ = "gphoton_ap"

    def __init__(self, call: Sequence[Any]) -> None:
        self._call = call

    def __call__(self) -> Any:
        return self._call[0](*self._call[1:])
