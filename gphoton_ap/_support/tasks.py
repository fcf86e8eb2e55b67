"""Work in background threads that can be given up at once, and never holds up an exit."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

GLANCE = 0.05  # seconds between looks at whether to stop

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Abandoned(Exception):
    """Nobody wants the result any more."""


class Stop:
    """A signal to give up, which also follows its parent's; by default that is `WORKER_STOP`."""

    def __init__(self, parent: "Stop | None" = None) -> None:
        self._parent: Stop | None = parent or WORKER_STOP.get()
        self._set = False

    def set(self) -> None:
        self._set = True

    def check(self) -> None:
        if self._set:
            raise Abandoned
        if self._parent is not None:
            self._parent.check()

    def sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.check()
            time.sleep(min(left, GLANCE))


# A pool sets this for its workers, so that their requests end when it is shut down.
WORKER_STOP: ContextVar[Stop | None] = ContextVar("worker_stop", default=None)


def spawn(function: Callable[..., _Result], *args: Any) -> Future[_Result]:
    """Call a function in a daemon thread; an executor's threads would be waited for at exit."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def ahead(
    function: Callable[[_Item], _Result], items: Iterable[_Item], lanes: int
) -> Iterator[_Result]:
    """Results in order, with ``lanes`` calls under way from the moment that this is called."""
    waiting = iter(items)
    started = deque(spawn(function, item) for item in islice(waiting, lanes))

    def results() -> Iterator[_Result]:
        while started:
            result = started.popleft().result()
            started.extend(spawn(function, item) for item in islice(waiting, 1))
            yield result

    return results()
