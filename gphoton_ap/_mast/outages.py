"""Telling a target that fails from a service that is down, when there are many targets."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._support.errors import MastError
from .replies import Refused
from .transport import Transport

_FAILURES_TO_STOP = 4  # pieces of work in a row, each of which used up its retries


class Outages:
    """Stops work on a list once nothing is getting through, in place of failing every target."""

    def __init__(self) -> None:
        self._failures: list[MastError] = []
        self._since = 0

    @contextmanager
    def watching(self, transport: Transport) -> Iterator[None]:
        try:
            yield
        except Refused:
            raise  # it took no time, and may concern this one query
        except MastError as error:
            if self._since != transport.successes[0]:
                self._failures, self._since = [], transport.successes[0]
            self._failures.append(error)
            raise

    def stop_if_down(self) -> None:
        if len(failures := self._failures) >= _FAILURES_TO_STOP:
            raise failures[-1] from None
