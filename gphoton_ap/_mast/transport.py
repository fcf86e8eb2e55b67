"""Getting complete answers from the service: polling, retrying, splitting and caching."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from copy import copy
from dataclasses import dataclass, replace
from itertools import count, pairwise
from pathlib import Path

import numpy as np
import requests
from urllib3.exceptions import ProtocolError

from .._instrument.exposure import TICK_MS
from .._support.arrays import Columns, concatenate_columns
from .._support.config import conf
from .._support.download import back_off, is_transient
from .._support.errors import MastError
from .._support.progress import Progress
from . import replies
from .cache import ReplyCache
from .sql import Span

log = logging.getLogger("gphoton_ap")

# The service is public and shared, so the limit holds across all of a process's clients.
MOST_IN_FLIGHT = 4
_in_flight = threading.BoundedSemaphore(MOST_IN_FLIGHT)

# A reset, a cut or a timeout may mean "too large", or may be chance; enough of them settle it.
_STRIKES_TO_SPLIT = 4
_TOO_SLOW = (500, 502, 504)  # how a gateway reports a query that outlasted it
_SPLIT_WAYS = 4
_SHORTEST_SPLIT = 1000  # milliseconds
_OPTIONAL_TIMEOUT = 30.0  # seconds
_MOST_ATTEMPTS = 50  # at one query, while others succeed


@dataclass(frozen=True)
class Query:
    """SQL, as a function of its span of time if it can be split."""

    sql: str | Callable[[Span], str]
    span: Span = (0, 0)
    on_rows: Callable[[int], None] | None = None  # told of rows as they come; may raise

    @property
    def text(self) -> str:
        return self.sql if isinstance(self.sql, str) else self.sql(self.span)

    @property
    def can_split(self) -> bool:
        return self.span[1] - self.span[0] >= _SHORTEST_SPLIT

    def split(self, ways: int) -> list["Query"]:
        """Cut on tick boundaries, so that no tick is counted in two replies."""
        inner = np.linspace(*self.span, ways + 1)[1:-1] // TICK_MS * TICK_MS
        edges = sorted({*self.span, *(int(edge) for edge in inner if edge > self.span[0])})
        return [replace(self, span=span) for span in pairwise(edges)]


class _Failure(Exception):
    """One attempt that came to nothing."""

    def __init__(self, reason: str, strikes: int = 0, server_alive: bool = False) -> None:
        super().__init__(reason)
        self.strikes, self.server_alive = strikes, server_alive


def join(parts: Sequence[Columns]) -> Columns:
    filled = [part for part in parts if part]
    return concatenate_columns(filled) if filled else {}


class Transport:
    """One user call's traffic with the server."""

    def __init__(self, session: requests.Session, cache_folder: Path | None) -> None:
        self._session, self._server = session, conf.server
        self._cache = ReplyCache(cache_folder, self._server)
        self._retries, self._timeout = conf.retries, conf.timeout
        self._successes = 0
        self._streak = threading.local()  # each thread's failures since anyone last succeeded
        self._most_timeouts = _MOST_ATTEMPTS
        self._abandoned = threading.Event()

    def impatient(self) -> "Transport":
        """A copy for what can be done without, which gives up on silence sooner."""
        other = copy(self)
        other._timeout, other._most_timeouts = min(self._timeout, _OPTIONAL_TIMEOUT), 2
        return other

    def run(self, query: Query) -> Columns:
        text = query.text
        reply = self._cache.get(text)
        if reply is None:
            self._streak.failures, self._streak.since = 0, self._successes
            reply = self._answer(query)
            self._cache.put(text, reply)
        elif reply and query.on_rows is not None:
            query.on_rows(len(next(iter(reply.values()))))
        return reply

    def run_all(self, queries: Sequence[Query], label: str) -> list[Columns]:
        """Replies in order. The first error stops the rest."""
        with ThreadPoolExecutor(MOST_IN_FLIGHT) as pool, Progress(label, len(queries)) as progress:
            futures = [pool.submit(self.run, query) for query in queries]
            try:
                for future in as_completed(futures):
                    future.result()
                    progress.advance()
            except BaseException:
                self._abandoned.set()
                pool.shutdown(cancel_futures=True)
                self._abandoned.clear()
                raise
        return [future.result() for future in futures]

    def _answer(self, query: Query) -> Columns:
        strikes = timeouts = 0
        for attempt in count(1):
            started = time.monotonic()
            try:
                reply = self._attempt(query.text)
                break
            except _Failure as failure:
                timeouts += time.monotonic() - started >= self._timeout
                if timeouts >= self._most_timeouts:
                    raise MastError(f"{self._server} is not answering: {failure}") from None
                log.info("MAST request failed with %s: %s", failure, query.text)
                strikes += failure.strikes
                if not (failure.server_alive and query.can_split) or attempt >= _MOST_ATTEMPTS:
                    self._wait_or_give_up(failure, attempt)
                if strikes >= _STRIKES_TO_SPLIT and query.can_split:
                    return join([self._answer(part) for part in query.split(_SPLIT_WAYS)])
        self._successes += 1
        if reply and query.on_rows is not None:
            query.on_rows(len(next(iter(reply.values()))))
        return reply

    def _wait_or_give_up(self, failure: _Failure, attempt: int) -> None:
        streak = self._streak
        if streak.since != self._successes:
            streak.failures, streak.since = 0, self._successes
        streak.failures += 1
        if streak.failures > self._retries or attempt >= _MOST_ATTEMPTS:
            raise MastError(
                f"MAST's photon service at {self._server} is not answering: "
                f"{max(streak.failures, attempt)} attempts failed, the last with {failure}. "
                "Try again later; what was fetched so far is cached"
            ) from None
        back_off(streak.failures - 1)

    def _attempt(self, sql: str) -> Columns:
        """Send one query, and poll while the server works on it."""
        deadline, polls = time.monotonic() + self._timeout, 0
        while not self._abandoned.is_set():
            try:
                return replies.parse(self._get(sql))
            except replies.StillExecuting:
                if time.monotonic() > deadline:
                    raise _Failure(
                        f"a query still executing after {self._timeout:g} s", 2
                    ) from None
                back_off(polls)
                polls += 1
            except replies.TimedOut as error:
                raise _Failure(str(error), _STRIKES_TO_SPLIT) from None
            except replies.Incomplete as error:
                raise _Failure(str(error), _STRIKES_TO_SPLIT, server_alive=True) from None
            except replies.Garbled as error:
                raise _Failure(str(error)) from None
        raise MastError("the request was abandoned")

    def _get(self, sql: str) -> bytes:
        try:
            with _in_flight:
                reply = self._session.get(self._server, params=payload(sql), timeout=self._timeout)
        except requests.ReadTimeout:
            raise _Failure(f"no reply in {self._timeout:g} s", 2) from None
        except requests.exceptions.ChunkedEncodingError:
            raise _Failure("a reply cut short", 1, server_alive=True) from None
        except requests.ConnectionError as error:
            if error.args and isinstance(error.args[0], ProtocolError):
                raise _Failure("the connection reset", 2, server_alive=True) from None
            raise _Failure("no connection") from None
        except requests.RequestException as error:
            raise MastError(f"cannot query conf.server, {self._server!r}: {error}") from None
        if is_transient(reply.status_code):
            raise _Failure(f"HTTP {reply.status_code}", 2 * (reply.status_code in _TOO_SLOW))
        if not reply.ok:
            raise MastError(f"{self._server} answered HTTP {reply.status_code}; check conf.server")
        return reply.content


def payload(sql: str) -> dict[str, str]:
    return {"query": sql, "format": "extjs"}
