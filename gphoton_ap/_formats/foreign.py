"""Telling which of gPhoton's and gPhoton2's files a path is."""

from pathlib import Path
from typing import Any

from .._products.light_curve import LightCurve
from . import gphoton_curve, tables


def read(cls: type, path: Path, container: str, **options: Any) -> Any:
    if container == "text" and issubclass(cls, LightCurve):
        return gphoton_curve.read(cls, path, **options)
    raise ValueError(f"{path} is not a file of {tables.kind_of(cls)} that gphoton_ap knows")
