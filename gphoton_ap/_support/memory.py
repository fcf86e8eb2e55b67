"""How much memory there is to work in."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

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
