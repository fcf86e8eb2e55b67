"""Making a class that is built from private parts go by its public name."""

from collections.abc import Callable
from functools import update_wrapper
from types import FunctionType
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)
_PRIVATE = "gphoton_ap._"


def public(module: str) -> Callable[[_Class], _Class]:
    """Name a class by where users import it, in pickles, and its methods by it, in errors."""

    def rename(cls: _Class) -> _Class:
        cls.__module__ = module
        for name in dir(cls):
            owner = next((base for base in cls.__mro__ if name in vars(base)), cls)
            if name.startswith("_") or owner is cls or not owner.__module__.startswith(_PRIVATE):
                continue
            method = vars(owner)[name]
            if isinstance(method, FunctionType):
                setattr(cls, name, _renamed(method, cls))
            elif isinstance(method, classmethod) and isinstance(method.__func__, FunctionType):
                setattr(cls, name, classmethod(_renamed(method.__func__, cls)))
        return cls

    return rename


def _renamed(method: FunctionType, cls: type) -> FunctionType:
    """A copy, since several classes may inherit one method."""
    copy = FunctionType(
        method.__code__, method.__globals__, None, method.__defaults__, method.__closure__
    )
    update_wrapper(copy, method)
    copy.__kwdefaults__ = method.__kwdefaults__
    copy.__qualname__ = f"{cls.__name__}.{method.__name__}"
    return copy
