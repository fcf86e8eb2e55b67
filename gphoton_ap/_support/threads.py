"""Working in threads, without letting any of them touch the warning filters.

``warnings.catch_warnings`` saves and restores the filters of the whole process, so two threads
inside it can leave every warning switched off. astropy's tables, FITS files and WCS use it, as do
numba's compiler and many imports. A worker hands such steps to the thread that started it.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from .tasks import WORKER_STOP, Stop

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_pool: ContextVar["AttendedPool | None"] = ContextVar("attended_pool", default=None)
_turn = threading.RLock()


def on_callers_thread(step: Callable[[], _Result]) -> _Result:
    """Run a step that may touch the filters. Threads that are not ours, as Dask's, take turns."""
    if (pool := _pool.get()) is not None:
        return pool.hand_back(step)
    with _turn:
        return step()


class AttendedPool:
    """Threads whose `on_callers_thread` steps are run by the thread that waits for them."""

    def __init__(self, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads)
        self._errands: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._lock, self._closed = threading.Lock(), False
        self._stop = Stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()  # so that no worker waits on for MAST
        with self._lock:
            self._closed = True
        while not self._errands.empty():
            if errand := self._errands.get():
                errand[0].cancel()
        self._executor.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        context = copy_context()
        context.run(_pool.set, self)
        context.run(WORKER_STOP.set, self._stop)
        future = self._executor.submit(context.run, function, *arguments)
        future.add_done_callback(lambda _: self._errands.put(None))
        return future

    def hand_back(self, step: Callable[[], _Result]) -> _Result:
        answer: Future[_Result] = Future()
        context, outer = copy_context(), self._outer_step(step)
        with self._lock:
            if self._closed:
                raise CancelledError
            self._errands.put((answer, lambda: context.run(outer)))
        return answer.result()

    @staticmethod
    def _outer_step(step: Callable[[], _Result]) -> Callable[[], _Result]:
        """The step, for a thread that is no worker, but in the worker's context otherwise."""

        def run() -> _Result:
            _pool.set(None)
            return step()

        return run

    def wait(self) -> None:
        """Until some task ends, or a step has been run for one."""
        if errand := self._errands.get():
            answer, step = errand
            try:
                answer.set_result(on_callers_thread(step))
            except Exception as error:
                answer.set_exception(error)
            finally:
                answer.cancel()  # if interrupted, so that the worker does not wait for ever

    def result(self, future: Future[_Result]) -> _Result:
        while not future.done():
            self.wait()
        return future.result()


def map_ahead(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Generator[_Result, None, None]:
    """The results in order, worked out a little ahead of the caller."""
    with AttendedPool(threads) as pool:
        pending: deque[Future[_Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pool.result(pending.popleft())
        while pending:
            yield pool.result(pending.popleft())
