"""How much memory there is to work in, and making good use of it."""

import ctypes
import gc
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED = 16_000_000_000  # where the system does not say


@cache
def usable_memory() -> int:
    """The machine's bytes, or a container's if it has fewer."""
    size = _ASSUMED
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            size = min(size, int(Path(name).read_text()))
    return size


def keep_freed_memory() -> None:
    """Have each block reuse the last one's pages, instead of faulting in new ones.

    glibc returns freed memory to the system once there is twice as much as the largest array yet
    freed, counting arrays of up to 32 MB. This one is never touched, so it costs nothing.
    """
    np.empty(31 << 20, np.uint8)


def release_freed_memory() -> None:
    """Give back what piles up over a long run: tables in cycles, and each thread's freed pages."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
