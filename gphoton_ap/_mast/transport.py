"""Getting complete answers from the service: polling, retrying, splitting and caching."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self, TypeVar

import requests

from .._support import http
from .._support.arrays import Columns, concatenate_columns
from .._support.config import conf
from .._support.download import pause
from .._support.progress import Progress
from .._support.threads import POLL_INTERVAL, ThreadPool, check_cancelled, in_worker, sleep
from . import memory, replies
from .cache import ReplyCache
from .queries import Query
from .replies import Refused, Rejected, Unanswered

log = logging.getLogger("gphoton_ap")

# The service is public and shared, so the limit holds across all of a process's clients.
MOST_IN_FLIGHT = 4
_in_flight = threading.BoundedSemaphore(MOST_IN_FLIGHT)

# A reset, a cut or a timeout may mean "too large", or may be chance; enough of them settle it.
_STRIKES_TO_SPLIT = 4
_TOO_SLOW = (500, 502, 504)  # how a gateway reports a query that outlasted it
_SPLIT_WAYS = 4
_FAILURES_TO_SUSPECT = 2
_OPTIONAL_TIMEOUT = 30.0  # seconds
_LONGEST_REQUEST = 1.5  # timeouts, for a reply that keeps coming
_MOST_ATTEMPTS = 50  # at one query, while others succeed

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _free_every_lane() -> None:
    """The threads that held lanes at a fork are not there to give them back."""
    global _in_flight
    _in_flight = threading.BoundedSemaphore(MOST_IN_FLIGHT)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_every_lane)


@dataclass
class Failure(Exception):
    """One attempt that came to nothing."""

    reason: str
    strikes: int = 0  # how strongly it hints that the query is too large
    slow: bool = False  # it ran out of time, and the server may still be at it
    silent: bool = False  # the client waited out its timeout
    too_long: bool = False  # it may only have had too many rows, which is no fault of the server
    answered: bool = False  # the service itself reported it

    def __str__(self) -> str:
        return self.reason


class Streak:
    """Counts the failures of one piece of work since any request last succeeded."""

    def __init__(self, transport: "Transport") -> None:
        self._transport, self._since = transport, transport.successes[0]
        self._failures = self._silences = 0

    def sit_out(self, failure: Failure, attempt: int = 0) -> None:
        """Pause before the next attempt, or raise if there is to be none."""
        transport = self._transport
        if self._since != transport.successes[0]:
            self._failures, self._since = 0, transport.successes[0]
        self._failures += 1
        self._silences += failure.silent
        if (
            self._failures > transport.retries
            or self._silences >= transport.most_silences
            or attempt >= _MOST_ATTEMPTS
        ):
            tries = max(self._failures, self._silences, attempt)
            how = f"{tries} attempts failed, the last" if tries > 1 else "one attempt failed,"
            kind, state = (
                (Rejected, "failing") if failure.answered else (Unanswered, "not answering")
            )
            raise kind(
                f"MAST's photon service at {transport.server} is {state}: {how} with {failure}. "
                "Try again later; what was fetched so far is cached"
            ) from None
        sleep(pause(self._failures - 1))


def join(parts: Sequence[Columns]) -> Columns:
    filled = [part for part in parts if part]
    return concatenate_columns(filled) if filled else {}


def payload(query: Query) -> dict[str, str]:
    return {"query": query.text, "format": "extjs"}


class Transport:
    """One user call's traffic with the server."""

    def __init__(
        self, session: requests.Session, cache_folder: Path | None, lanes: int = MOST_IN_FLIGHT
    ) -> None:
        self._session, self.server = session, conf.server
        self.cache, self.memory = (
            ReplyCache(cache_folder, self.server),
            memory.BY_SERVER[self.server],
        )
        self.retries, self.timeout, self.most_silences = conf.retries, conf.timeout, math.inf
        if not 0 < self.timeout < 1e9:
            raise ValueError(
                f"conf.timeout must be a positive number of seconds, got {self.timeout}"
            )
        self.lanes = min(lanes, MOST_IN_FLIGHT)
        self._own_lanes = threading.BoundedSemaphore(self.lanes)
        self.successes = [0]  # in a list, so that copies share it
        self.quiet = False

    def impatient(self) -> Self:
        """A copy for what can be done without, which gives up on silence sooner."""
        other = copy(self)
        other.timeout = min(self.timeout, _OPTIONAL_TIMEOUT)
        other.most_silences = min(self.most_silences, 2)
        return other

    def progress(self, label: str, total: float) -> Progress:
        """A bar, unless this is part of some larger work that has its own."""
        return Progress(label, total, not (self.quiet or in_worker()))

    def each(
        self, work: Callable[[Self, _Item], _Result], items: Sequence[_Item], label: str = ""
    ) -> list[_Result]:
        """Results in order, from a few threads. The first error stops the rest."""
        with ThreadPool(self.lanes) as pool, self.progress(label, len(items)) as progress:
            futures = [pool.submit(work, self, item) for item in items]
            for _ in futures:
                pool.next_done().result()
                progress.advance()
        return [future.result() for future in futures]

    def run_all(self, queries: Sequence[Query], label: str = "") -> list[Columns]:
        return self.each(Transport.run, queries, label)

    def cached(self, query: Query) -> Columns | None:
        for form in filter(None, (query, query.plainer)):
            if (reply := self.cache.get(form.text)) is not None:
                return _counted(query, reply)
        return None

    def run(self, query: Query) -> Columns:
        """The whole reply, in as many requests as it takes."""

        def fetch(form: Query) -> Columns:
            reply = self._whole(form, Streak(self))
            self.cache.put(form.text, reply)
            return reply

        reply = self.cached(query)
        return self.in_a_form_that_works(query, fetch) if reply is None else reply

    def in_a_form_that_works(self, query: Query, fetch: Callable[[Query], _Result]) -> _Result:
        """A construct is blamed, and then avoided, only once the query has worked without it."""
        if (plainer := query.plainer) is None:
            return fetch(query)
        if query.risks in self.memory.refused:
            return fetch(plainer)
        try:
            return fetch(query)
        except Rejected as error:
            if replies.lacks_object_of(error, plainer.text):
                raise
            log.info("trying without %s: %s", query.risks, error.args[0])
            result = fetch(plainer)
            self.memory.refused[query.risks] = error.args[0]
            return result

    def _whole(self, query: Query, streak: Streak) -> Columns:
        try:
            return self.as_it_is(query, streak)[0]
        except Failure:
            return join([self._whole(part, streak) for part in query.split(_SPLIT_WAYS)])

    def as_it_is(self, query: Query, streak: Streak, costly: bool = False) -> tuple[Columns, float]:
        """The reply and the seconds that it took. Raises Failure if a smaller query may do.

        A ``costly`` query that runs out of time is not sent again.
        """
        strikes = 0
        for attempt in count(1):
            try:
                reply, seconds = self._attempt(query)
                break
            except Failure as failure:
                log.info("MAST request failed with %s: %s", failure, query.text)
                strikes += _STRIKES_TO_SPLIT if costly and failure.slow else failure.strikes
                if not (failure.too_long and query.can_split):
                    self._suspect(query, failure)
                    streak.sit_out(failure, attempt)
                if strikes >= _STRIKES_TO_SPLIT and query.can_split:
                    raise
        self.successes[0] += 1
        self.memory.proven.add(query.risks)
        return _counted(query, reply), seconds

    def _suspect(self, query: Query, failure: Failure) -> None:
        """Raise Refused if SQL that has never worked keeps failing, where plain SQL does not.

        A server may hang, or a gateway give 504, on a construct that it cannot handle.
        """
        memory, plain = self.memory, query.control or query.plainer
        if plain is None or query.risks in memory.proven:
            return
        memory.failures[query.risks] += 1
        if (
            memory.failures[query.risks] >= _FAILURES_TO_SUSPECT
            and query.risks not in memory.refused
        ):
            try:
                self._attempt(plain)
                memory.refused[query.risks] = f"it failed with {failure}"
            except (Failure, Refused):
                memory.failures[query.risks] = 0  # the fault is the service's, or the query's size
        if query.risks in memory.refused:
            raise Refused(f"MAST does not answer {query.risks}: {memory.refused[query.risks]}")

    def _attempt(self, query: Query) -> tuple[Columns, float]:
        """Send one query, and poll while the server works on it."""
        with self._lane(self._own_lanes), self._lane(_in_flight):
            started = time.monotonic()
            for polls in count():
                try:
                    reply = _read(self._get(query), query)
                    break
                except replies.StillExecuting:
                    if (left := started + self.timeout - time.monotonic()) <= 0:
                        reason = f"a query still executing after {self.timeout:g} s"
                        raise Failure(reason, 2, slow=True, silent=True) from None
                    sleep(min(pause(polls), left))
            return reply, time.monotonic() - started

    @contextmanager
    def _lane(self, lanes: threading.BoundedSemaphore) -> Iterator[None]:
        check_cancelled()
        while not lanes.acquire(timeout=POLL_INTERVAL):
            check_cancelled()
        try:
            yield
        finally:
            lanes.release()

    def _get(self, query: Query) -> bytes:
        try:
            with http.Reply(
                self._session,
                self.server,
                payload(query),
                timeout=self.timeout,
                longest=_LONGEST_REQUEST * self.timeout,
            ) as reply:
                if reply.status < 400:
                    return b"".join(reply)
        except http.Silence as fault:
            raise Failure(str(fault), 2, slow=True, silent=True) from None
        except http.Cut as fault:
            raise Failure(str(fault), 1, too_long=True) from None
        except http.Reset as fault:
            raise Failure(str(fault), 2, too_long=True) from None
        except http.Fault as fault:
            raise Failure(str(fault)) from None
        except http.Hopeless as fault:
            raise Unanswered(f"cannot query conf.server, {self.server!r}: {fault}") from None
        if http.is_transient(reply.status):
            slow = reply.status in _TOO_SLOW
            raise Failure(f"HTTP {reply.status}", 2 * slow, slow=slow)
        # A firewall may object to one query's text, so a plainer one is worth a try.
        raise Refused(f"{self.server} answered HTTP {reply.status}; check conf.server")


def _read(body: bytes, query: Query) -> Columns:
    try:
        if reply := replies.parse(body):
            query.check(reply, query.span)
    except replies.TimedOut as error:
        raise Failure(str(error), 2, slow=True, answered=True) from None
    except replies.Mishap as error:
        raise Failure(str(error), 1, answered=True) from None
    except replies.Incomplete as error:
        raise Failure(str(error), _STRIKES_TO_SPLIT, too_long=True) from None
    except replies.Garbled as error:
        raise Failure(str(error)) from None
    except ValueError as error:
        raise Failure(f"a reply with text in place of numbers ({error})") from None
    return reply


def _counted(query: Query, reply: Columns) -> Columns:
    if reply and query.on_rows is not None:
        query.on_rows(len(next(iter(reply.values()))))
    return reply
