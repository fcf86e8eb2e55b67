"""Compiling per-event loops with numba."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_helpers: list[Callable[..., Any]] = []


def jitable(function: _Function) -> _Function:
    """Let compiled code call a plain function, without importing numba until then."""
    _helpers.append(function)
    return function


@cache
def _register(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(helper)


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, compiled on first use and kept on disk if there is anywhere to write."""
    import numba

    for helper in _helpers:
        _register(helper)
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(function, nogil=True, error_model="numpy")
