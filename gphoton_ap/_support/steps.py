"""The history that every product keeps in its ``meta``."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from .pickling import Portable


class Steps(Portable, tuple[str, ...]):
    """What has been done to a product, in order."""

    __slots__ = ()

    def merged(self, other: "Steps") -> "Steps":
        return Steps(dict.fromkeys(self + other))


def meta_after(meta: Mapping[str, Any], steps: Iterable[str], **state: Any) -> dict[str, Any]:
    """A copy of ``meta`` with more steps, and any new state."""
    return deepcopy(dict(meta)) | state | {"steps": Steps((*meta.get("steps", ()), *steps))}
