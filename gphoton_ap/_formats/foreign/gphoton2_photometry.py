"""gPhoton2's tables of photometry: a row a source, and a few columns a frame."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._binning.bins import BinRule
from ..._inputs import arguments
from ..._inputs.targets import Targets
from ..._instrument.constants import MAX_GAP
from ..._photometry.flags import Flag
from ..._photometry.given_counts import sums_from_counts
from ..._photometry.survey import Plan
from ..._support.arrays import Array, Columns
from ..._support.errors import DamagedFileError
from ..._support.steps import Steps
from .. import containers, delimited
from .gphoton_photons import choose_band
from .number_table import read_numbers

_PER_FRAME = ("aperture_sum", "expt", "t0", "t1", "artifact_flag")
# gPhoton2's bits: a hotspot, a ghost, and 350 and 370 pixels from the detector's centre.
_FLAGS = {1: Flag.HOTSPOT, 2: Flag.HOTSPOT, 4: Flag.OUTER_FIELD, 8: Flag.OUTER_FIELD | Flag.EDGE}


def is_header(names: list[str]) -> bool:
    return {"ra", "dec"} <= set(names) and not {"aperture_sum", "aperture_sum_0"}.isdisjoint(names)


def read(cls: Any, path: Path, *, band: str | None = None, radius: Any = None) -> Any:
    """The sums hold the sky, and are of weights, whose variance is taken to be Poisson's."""
    columns, stated = _parquet(path) if containers.sniff(path) == "parquet" else (_text(path), None)
    band, size = choose_band(path, band, stated), _radius(path, radius)
    rows = _by_frame(path, columns)
    artifacts = rows["artifact_flag"].astype(np.int32)
    flags = np.bitwise_or.reduce([(artifacts & bit > 0) * int(to) for bit, to in _FLAGS.items()])
    try:
        targets = Targets.from_degrees(columns["ra"], columns["dec"])
        sums = sums_from_counts(
            rows["t0"], rows["t1"], rows["aperture_sum"], rows["expt"], band, flags=flags
        )[0]
    except ValueError as error:
        raise ValueError(f"{path} is not as gPhoton2 wrote it: {error}") from error
    sums |= {
        "source": np.repeat(targets.source, len(flags) // len(targets)),
        "radius": np.full(len(flags), size),
        "aperture_area": np.full(len(flags), np.pi * size**2),
    }
    meta = {"origin": f"gPhoton2 file {path.name}", "steps": Steps()}
    plan = Plan((size,), None, BinRule())
    table = cls._from_sums({band: sums}, targets, plan, MAX_GAP, meta)
    table["artifact_flag"] = artifacts
    return table


def _is_wanted(name: str) -> bool:
    stem, _, frame = name.rpartition("_")
    return name in ("ra", "dec") or (stem in _PER_FRAME and frame.isdigit())


def _text(path: Path) -> Columns:
    lines = delimited.first_lines(path)
    index, delimiter = delimited.find_header(lines, is_header) or (0, ",")
    names = delimited.split(lines[index].lstrip("# ").lower(), delimiter)
    types = dict.fromkeys(filter(_is_wanted, names), "f8")
    return read_numbers(path, types, ("ra", "dec"), is_header=is_header)


def _parquet(path: Path) -> tuple[Columns, str | None]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        schema = pq.read_schema(path)
        table = pq.read_table(path, columns=list(filter(_is_wanted, schema.names)))
        columns = {name: table[name].to_numpy().astype(float) for name in table.column_names}
    except (pa.ArrowException, OSError) as error:
        raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error
    return columns, (schema.metadata or {}).get(b"BANDNAME", b"").decode() or None


def _radius(path: Path, given: Any) -> float:
    named = re.search(r"photom-(\d+)(?:_(\d+))?(?![\d_])", path.name)
    shown = named and float(f"{named[1]}.{named[2] or 0}")
    size = shown if given is None else arguments.arcseconds(given, "radius")
    if not size:
        raise ValueError(
            f"the name of {path} does not end in its aperture's radius, as in photom-12_8; pass "
            "radius=, such as 12.8 * u.arcsec"
        )
    if shown and not np.isclose(size, shown, rtol=1e-3):
        raise ValueError(f"radius is {given}, but the name of {path} says {shown:g} arcsec")
    return size


def _by_frame(path: Path, columns: Columns) -> dict[str, Array]:
    """A row for each source and frame, in that order."""
    frames = sorted({int(name.rpartition("_")[2]) for name in columns.keys() - {"ra", "dec"}})
    if not len(columns["ra"]):
        raise ValueError(f"{path} has no sources")
    needed = [f"{stem}_{frame}" for frame in frames or [0] for stem in _PER_FRAME]
    if missing := [name for name in needed if name not in columns]:
        raise ValueError(
            f"{path} lacks {', '.join(missing[: len(_PER_FRAME)])}, which gPhoton2's photometry of "
            "a movie has for each frame; read it with pandas, and build a curve from its columns "
            "with LightCurve.from_counts"
        )
    planes = {
        stem: np.column_stack([columns[f"{stem}_{frame}"] for frame in frames])
        for stem in _PER_FRAME
    }
    planes["artifact_flag"] = np.nan_to_num(planes["artifact_flag"])
    order = np.argsort(planes["t0"], axis=1, kind="stable")
    return {stem: np.take_along_axis(v, order, axis=1).ravel() for stem, v in planes.items()}
