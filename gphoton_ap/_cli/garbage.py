"""Tuning the garbage collector, which would spend a sixth of a run on the libraries' objects."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


def collect_rarely() -> None:
    """For the rest of the process, and not at all on exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


@contextmanager
def paused() -> Iterator[None]:
    """Collect nothing, during work that leaves no cycles to speak of."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # with the next line, ages every object, or they would all be searched now
        gc.unfreeze()
        gc.enable()
