"""The package's one thread pool: `concurrent.futures`, with two things added.

Work stops when its ``with`` block is left, as on Ctrl-C, since every wait calls `check_cancelled`.

No worker touches the warning filters. ``warnings.catch_warnings`` saves and restores those of the
whole process, so two threads inside it can leave every warning switched off. astropy's tables,
FITS files and WCS use it, as do numba's compiler and many imports. A worker hands such steps to
the thread that is waiting for it, with `on_callers_thread`.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import ContextVar, copy_context
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Literal, TypeVar

# No wait is longer, in seconds, since on Windows Ctrl-C cannot interrupt one.
POLL_INTERVAL = 0.05

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_own_pool: ContextVar["ThreadPool | None"] = ContextVar("own_pool", default=None)
_filter_lock = threading.RLock()


class ThreadPool(ThreadPoolExecutor):
    """Use it in a ``with`` block, and wait through its own methods."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self.outer, self.is_cancelled = _own_pool.get(), False
        # Tasks that have ended, and steps that workers have handed back.
        self.inbox: SimpleQueue[Future[Any] | Callable[[], None]] = SimpleQueue()

    def __exit__(self, *_: object) -> Literal[False]:
        self.is_cancelled = True
        self.shutdown(cancel_futures=True)
        return False

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        context = copy_context()
        context.run(_own_pool.set, self)
        future = super().submit(context.run, fn, *args, **kwargs)
        future.add_done_callback(self.inbox.put)
        return future

    def next_done(self) -> Future[Any]:
        """Wait for any task to end."""
        while True:
            check_cancelled()
            with suppress(Empty):
                if isinstance(message := self.inbox.get(timeout=POLL_INTERVAL), Future):
                    return message
                message()

    def result(self, future: Future[_Result]) -> _Result:
        """Wait for one task to end. Do not mix this with `next_done`."""
        while not (future.done() and self.inbox.empty()):
            self.next_done()
        return future.result()

    def map_ahead(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], ahead: int
    ) -> Iterator[_Result]:
        """Results in order. Unlike `map`, it keeps only so many tasks ahead of the caller."""
        waiting = iter(items)
        started = deque(self.submit(work, item) for item in islice(waiting, ahead))
        while started:
            result = self.result(started.popleft())
            started.extend(self.submit(work, item) for item in islice(waiting, 1))
            yield result


def in_worker() -> bool:
    return _own_pool.get() is not None


def check_cancelled() -> None:
    """Raise CancelledError in a worker whose result nobody wants any more."""
    pool = _own_pool.get()
    while pool is not None:
        if pool.is_cancelled:
            raise CancelledError
        pool = pool.outer


def sleep(seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        check_cancelled()
        time.sleep(min(left, POLL_INTERVAL))


def on_callers_thread(step: Callable[[], _Result]) -> _Result:
    """Run a step that may touch the filters. Threads that are not ours, as Dask's, take turns."""
    if (pool := _own_pool.get()) is None:
        with _filter_lock:
            return step()
    answer: Future[_Result] = Future()
    context = copy_context()
    context.run(_own_pool.set, pool.outer)

    def run() -> None:
        try:
            answer.set_result(context.run(lambda: on_callers_thread(step)))
        except Exception as error:
            answer.set_exception(error)

    pool.inbox.put(run)
    while not wait([answer], POLL_INTERVAL).done:
        check_cancelled()
    return answer.result()
