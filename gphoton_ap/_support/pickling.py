"""Pickles that outlive the private layout: they name a record, never the module that it is in.

The package itself never unpickles a file. This is for users who do.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "gphoton_ap"
# Where each class that a pickle may name lives today. The names are a promise; the places are not.
_HOMES = {
    "Aspect": "_instrument.aspect",
    "Calibration": "_instrument.calibration",
    "Catalog": "_instrument.catalog",
    "Conf": "_support.config",
    "Detector": "_instrument.detector",
    "Fingerprint": "_photometry.fingerprint",
    "Flag": "_photometry.flags",
    "Fold": "_binning.folding",
    "GalexWarning": "_support.errors",
    "Load": "_instrument.exposure",
    "MaskTiles": "_products.series",
    "MastError": "_support.errors",
    "NoCoverageWarning": "_support.errors",
    "Observation": "_instrument.observation",
    "Patch": "_instrument.observation",
    "Reduction": "_photometry.rates",
    "ResultTable": "_support.results",
    "Shape": "_geometry.shapes",
    "Steps": "_support.steps",
    "Store": "_archive.store",
}
# The modules that the first release's pickles name, and that are no more.
_GONE = {
    f"{_PACKAGE}.{name}"
    for name in (
        "_algorithms",
        "_algorithms.flags",
        "_algorithms.rates",
        "_instrument.config",
        "_instrument.errors",
        "_instrument.shapes",
    )
}


def _find(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"{_PACKAGE} has no record {name!r}; a later release may have made it")
    return getattr(import_module(f"{_PACKAGE}.{_HOMES[name]}"), name)


def _blank_record(name: str, *contents: object) -> object:
    kind = _find(name)
    return kind.__new__(kind, *contents)


_blank_record.__module__ = _PACKAGE  # which imports it, so that pickles find it there


class Portable:
    """Base of the private classes that end up in a user's pickle. List each in `_HOMES`."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        name = type(self).__name__
        if isinstance(self, tuple):
            return _blank_record, (name, tuple(self))
        if isinstance(self, dict):
            return _blank_record, (name,), None, None, iter(self.items())
        return _blank_record, (name,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        if is_dataclass(self):  # without what it has cached
            return {field.name: getattr(self, field.name) for field in fields(self)}
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if is_dataclass(self):  # a field that is newer than the pickle takes its default
            made = {
                f.name: f.default_factory() for f in fields(self) if f.default_factory != MISSING
            }
            state = made | {f.name: state[f.name] for f in fields(self) if f.name in state}
        vars(self).update(state)


class Fields(Portable, Mapping[str, Any]):
    """Base of dataclasses in ``meta`` that files store, and users read, as dictionaries.

    They are not dictionaries, which ``vstack`` would merge item by item without asking them.
    """

    def __getitem__(self, name: str) -> Any:
        return self.__getstate__()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.__getstate__())

    def __len__(self) -> int:
        return len(self.__getstate__())


class _GoneModules:
    """Answers the import of a module that is no more with one that finds its records."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> Any:
        return ModuleSpec(name, self, is_package=True) if name in _GONE else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _find


sys.meta_path.append(_GoneModules())
