"""A product's ``meta`` as JSON text, and back. Nothing in it is ever executed."""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from ... import __version__
from ..._geometry.shapes import Shape
from ..._instrument.aspect import Aspect
from ..._instrument.calibration import Calibration
from ..._instrument.catalog import Catalog
from ..._instrument.detector import Detector
from ..._instrument.exposure import Load
from ..._instrument.observation import Observation, Patch
from ..._photometry.rates import Reduction
from ..._support.errors import DamagedFileError, warn

FORMAT_VERSION = 1
STATE_KEY = "gphoton_ap"  # where a file keeps the text

# These names, and those of the classes' fields, are part of the format.
_RECORDS = {
    "aspect": Aspect,
    "calibration": Calibration,
    "catalog": Catalog,
    "detector": Detector,
    "load": Load,
    "observation": Observation,
    "patch": Patch,
    "reduction": Reduction,
    "shape": Shape,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


def _pack(array: Any) -> dict[str, Any]:
    array = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
    # Gathering the like bytes of all the values lets smooth data compress.
    planes = array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
    text = base64.b64encode(zlib.compress(planes, 3)).decode()
    return {"$": "array", "dtype": array.dtype.str, "shape": array.shape, "data": text}


def _unpack(packed: dict[str, Any]) -> Any:
    dtype, shape = np.dtype(packed["dtype"]), tuple(packed["shape"])
    size = dtype.itemsize * int(np.prod(shape))
    planes = zlib.decompressobj().decompress(base64.b64decode(packed["data"]), size + 1)
    return (
        np.frombuffer(planes, np.uint8)
        .reshape(dtype.itemsize, -1)
        .T.copy()
        .view(dtype)
        .reshape(shape)
    )


def _encode(value: Any) -> Any:
    if is_dataclass(value) and type(value) in _NAMES:
        return {"$": _NAMES[type(value)]} | {
            f.name: _encode(getattr(value, f.name))
            for f in fields(value)
            # A newer field is left out while it can be, so that earlier releases read the file.
            if not f.metadata.get("newer") or getattr(value, f.name) != f.default
        }
    if (
        type(value) is np.ndarray
        and value.ndim
        and value.dtype.kind in "biufcmMSU"
        and value.itemsize
    ):
        return _pack(value)
    if isinstance(value, tuple):
        return {"$": "tuple", "items": [_encode(item) for item in value]}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) and key != "$" for key in value):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        return _encode(value.item())
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value) if isinstance(value, PurePath) else _encode_foreign(value)


def _encode_foreign(value: Any) -> Any:
    """Quantities, times and coordinates that users put in ``meta`` go as astropy's safe YAML."""
    from astropy.io.misc import yaml

    try:
        return {"$": "yaml", "text": yaml.dump(value)}
    except Exception:  # whatever the dumper makes of an unknown type
        warn(f"a {type(value).__name__} in meta cannot be saved as it is, so its text is saved")
        return str(value)


def _decode(item: dict[str, Any]) -> Any:
    kind = item.pop("$", None)
    if kind == "yaml":
        from astropy.io.misc import yaml

        return yaml.load(item["text"])
    if kind == "tuple":
        return tuple(item["items"])
    if kind == "array":
        return _unpack(item)
    return item if kind is None else _RECORDS[kind](**item)


def dumps(kind: str, meta: dict[str, Any], **extra: Any) -> str:
    """The text for a product of some kind, such as "photons"."""
    head = {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "written_by": f"gphoton_ap {__version__}",
    }
    return json.dumps(head | _encode(extra | {"meta": dict(meta)}), separators=(",", ":"))


def loads(
    text: str | bytes, kind: str, source: object, newest: int = FORMAT_VERSION
) -> dict[str, Any]:
    """What `dumps` was given: ``meta``, and any extras."""
    damaged = f"{source} is damaged: its {STATE_KEY} record cannot be read"
    try:
        head = json.loads(text)
        found, version = head["kind"], int(head["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(damaged) from error
    if version > newest:
        raise ValueError(
            f"{source} has format version {version}, and this gphoton_ap reads up to "
            f"{newest}; upgrade it"
        )
    if found != kind:
        raise ValueError(f"{source} holds {found}, not {kind}")
    try:
        return json.loads(text, object_hook=_decode)
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise DamagedFileError(damaged) from error
