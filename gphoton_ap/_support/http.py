"""One HTTP request that ends on time, can be given up at once, and shares nothing with a fork.

The request runs in a thread of its own. A socket's timeout starts again at every byte, so only
a caller that is not itself reading can hold a deadline, or notice that the user has lost interest.
It is a daemon thread, since nothing can interrupt a connection that is still being made.

Hanging up needs the socket, which urllib3 offers only through its pools' ``ConnectionCls``.
tests/products/test_private_names.py fails if that changes.
"""

import math
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, Self
from weakref import WeakSet

import requests
from urllib3.exceptions import ProtocolError, ReadTimeoutError

from .threads import POLL_INTERVAL, check_cancelled

_PIECE = 1 << 16  # bytes; a reply must bring this many more within each timeout
_PASSING_TLS_FAULTS = ("EOF", "DECRYPTION_FAILED", "BAD_RECORD_MAC")


class Fault(Exception):
    """The request failed, in a way that may pass."""


class Silence(Fault):
    """The reply did not come in time."""


class Reset(Fault):
    """The server dropped the connection before it replied."""


class Cut(Fault):
    """The reply stopped part of the way through."""


class Hopeless(Exception):
    """The request failed, and would again."""


def is_transient(status: int) -> bool:
    """Whether an HTTP status may go away on its own."""
    return status >= 500 or status in (408, 429)


_running = threading.local()  # the `Reply` that this thread is fetching
_owned: WeakSet[requests.Session] = WeakSet()  # those whose connections are this process's
_owning = threading.Lock()


def _disown() -> None:
    global _owned, _owning
    _owned, _owning = WeakSet(), threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


def _own(session: requests.Session) -> None:
    """Two processes that read one socket get each other's replies, so each opens its own."""
    with _owning:
        if session not in _owned:
            session.cookies = copy(session.cookies)  # a copy has a new lock
            for prefix, adapter in list(session.adapters.items()):
                if isinstance(adapter, requests.adapters.HTTPAdapter):
                    session.adapters[prefix] = _watched(adapter)
            _owned.add(session)


def _watched(original: requests.adapters.HTTPAdapter) -> requests.adapters.HTTPAdapter:
    """The adapter with empty pools, whose connections show `Reply` their sockets."""
    adapter = copy(original)
    vars(adapter).update(vars(original) | vars(adapter))  # a subclass's own settings
    find_pool = type(adapter).get_connection_with_tls_context

    def watched_pool(*args: Any, **kwargs: Any) -> Any:
        pool: Any = find_pool(adapter, *args, **kwargs)
        pool.ConnectionCls = _showing_socket(type(pool).ConnectionCls)
        return pool

    # On the instance, so that a pickle of the session holds only the library's own classes.
    vars(adapter)["get_connection_with_tls_context"] = watched_pool
    return adapter


@cache
def _showing_socket(connection: Any) -> type:
    def getresponse(self: Any, *args: Any, **kwargs: Any) -> Any:
        if (reply := getattr(_running, "reply", None)) is not None:
            reply._watch(self.sock)
        return connection.getresponse(self, *args, **kwargs)

    return type(connection.__name__, (connection,), {"getresponse": getresponse})


class Reply:
    """A GET. Entering waits for ``status`` and ``size``, and iterating gives the body.

    ``timeout`` bounds the wait for each `_PIECE`, and ``longest`` the whole request.
    """

    def __init__(
        self,
        session: requests.Session,
        url: str,
        params: dict[str, str] | None = None,
        *,
        timeout: float,
        longest: float = math.inf,
    ) -> None:
        self._request, self._timeout = (session, url, params), timeout
        self._renewed = self._started = time.monotonic()
        self._longest, self._received = longest, 0
        self._arrivals: SimpleQueue[Any] = SimpleQueue()
        self._socket: socket.socket | None = None
        self._left = False

    def __enter__(self) -> Self:
        _own(self._request[0])
        threading.Thread(target=self._fetch, daemon=True).start()
        try:
            self.status, self.size = self._next()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __iter__(self) -> Iterator[bytes]:
        while (piece := self._next()) is not None:
            if (self._received + len(piece)) // _PIECE > self._received // _PIECE:
                self._renewed = time.monotonic()
            self._received += len(piece)
            yield piece

    def __exit__(self, *_: object) -> None:
        self._left = True
        self._hang_up()

    def _watch(self, line: socket.socket) -> None:
        self._socket = line
        if self._left:  # before the request was even sent
            self._hang_up()

    def _hang_up(self) -> None:
        if (line := self._socket) is not None:
            with suppress(OSError, AttributeError, TypeError):  # closed, or a tunnel's wrapper
                socket.socket.shutdown(line, socket.SHUT_RDWR)

    def _next(self) -> Any:
        while True:
            check_cancelled()
            now = time.monotonic()
            left = min(self._renewed + self._timeout, self._started + self._longest) - now
            try:
                arrival = self._arrivals.get(timeout=min(max(left, 0), POLL_INTERVAL))
            except Empty:
                if left <= 0:
                    raise self._silence() from None
                continue
            if isinstance(arrival, Exception):
                raise self._explained(arrival) from None
            return arrival

    def _fetch(self) -> None:
        session, url, params = self._request
        _running.reply = self
        try:
            # Connecting gives up first, so that it is not taken for a slow query.
            waits = 0.9 * self._timeout, self._timeout
            with session.get(url, params=params, timeout=waits, stream=True) as reply:
                size = reply.headers.get("Content-Length", "")
                if not reply.ok:  # nobody reads its body
                    reply.close()
                    self._socket = None
                self._arrivals.put((reply.status_code, int(size) if size.isdigit() else 0))
                for piece in reply.iter_content(_PIECE) if reply.ok else ():
                    if reply.raw.connection is None:  # it is back in the pool, for others to use
                        self._socket = None
                    if self._left:
                        return
                    self._arrivals.put(piece)
                self._socket = None
            self._arrivals.put(None)
        except Exception as error:
            self._arrivals.put(error)

    def _silence(self) -> Silence:
        waited = time.monotonic() - self._started
        return Silence(f"{'no whole' if hasattr(self, 'status') else 'no'} reply in {waited:.3g} s")

    def _explained(self, error: Exception) -> Exception:
        cause = error.args[0] if error.args else None
        if isinstance(error, requests.exceptions.SSLError):
            detail = str(getattr(cause, "reason", None) or error)
            if any(word in detail for word in _PASSING_TLS_FAULTS):
                return Fault(f"a TLS failure ({detail})")
            return Hopeless(
                f"a TLS failure ({detail}); check the address, the clock and any proxy, or name "
                "the certificates to trust in REQUESTS_CA_BUNDLE"
            )
        if isinstance(error, requests.ReadTimeout) or isinstance(cause, ReadTimeoutError):
            return self._silence()
        if isinstance(
            error,
            requests.exceptions.ChunkedEncodingError | requests.exceptions.ContentDecodingError,
        ):
            return Cut("a reply cut short")
        if isinstance(error, requests.exceptions.ProxyError):
            return Fault("no connection through the proxy")
        if isinstance(error, requests.ConnectionError):
            reset = isinstance(cause, ProtocolError)
            return Reset("the connection reset") if reset else Fault("no connection")
        return Hopeless(str(error)) if isinstance(error, OSError | ValueError) else error
