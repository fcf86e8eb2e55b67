"""Loading compiled code from its cache without waking the whole compiler."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from .compiling import compiled


@cache
def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`compiled`, for a loop over plain arrays that needs only numba's allocator at run time.

    Before it looks in its cache numba imports all that it could ever compile, SciPy's linear
    algebra too, which takes an eighth of a survey. Compiling does that for itself, so it is put
    off. Should numba's insides change, the code loads in the usual way.
    """
    dispatcher: Any = compiled(function)
    with suppress(ImportError, AttributeError):
        from numba.core.runtime import rtsys

        store = dispatcher._cache
        usual, bare = store.load_overload, store._load_overload

        def load(signature: Any, context: Any) -> Any:
            try:
                rtsys.initialize(context)
                return bare(signature, context) or usual(signature, context)
            except (AttributeError, TypeError, OSError):
                return usual(signature, context)

        store.load_overload = load
    return dispatcher
