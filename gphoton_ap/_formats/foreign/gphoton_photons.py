"""Reading the photon lists of gAperture, gPipeline and gPhoton2."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._inputs import arguments
from ..._instrument import clock, detector
from ..._instrument.calibration import Calibration
from ..._instrument.constants import (
    BANDS,
    GOOD_EVENT,
    HOTSPOT_EVENT,
    MAP_PIXEL,
    MAP_SIZE,
    MISSION_SPAN,
    XI_PER_ARCSEC,
    get_band,
)
from ..._photometry.photon_data import photon_meta
from ..._support.arrays import Array, Columns, concatenate_columns
from ..._support.config import conf
from ..._support.errors import DamagedFileError, LimitError
from .. import delimited
from . import recovery
from .number_table import read_numbers

APERTURE_COLUMNS = (
    "t", "ra", "dec", "xi", "eta", "x", "y", "flag", "q", "col", "row", "flat", "scale", "response",
)  # fmt: skip
PIPELINE_COLUMNS = ("t", "x", "y", "xa", "ya", "q", "xi", "eta", "ra", "dec", "flag")
_GPHOTON2_COLUMNS = ("t", "ra", "dec", "col", "row", "flags")
_NEEDED = ("t", "ra", "dec", "xi", "eta", "flag")
_REQUIRED = ("t", "flag")  # in every row
_MILLISECONDS = re.compile(r"[\d.,' \xa0\u202f]{12,}|\d([.,]\d+)?e\+?1[12]", re.I)


def is_header(names: list[str]) -> bool:
    return {"t", "ra", "dec"} <= set(names)


def _types(names: tuple[str, ...]) -> dict[str, str]:
    """Single precision wherever it is enough, since an eclipse runs to gigabytes."""
    return {
        name: "f8" if name in ("t", "ra", "dec", "scale", "response") else "f4" for name in names
    }


def find_pipeline_rows(lines: list[str]) -> tuple[int, str] | None:
    """The index and delimiter of the first of gPipeline's rows, which have no header."""
    for index, line in enumerate(lines):
        for delimiter in delimited.DELIMITERS[:3]:
            cells = delimited.split(line, delimiter)
            if len(cells) >= len(PIPELINE_COLUMNS) and _MILLISECONDS.fullmatch(cells[0]):
                header = delimited.find_header(lines[:index], is_header)
                if header is None or "xa" in lines[header[0]].lower():
                    return index, delimiter
                return None
    return None


def read_aperture_csv(cls: Any, path: Path, *, band: str | None = None) -> Any:
    """The photons round one target, which come without an exposure."""
    file = read_numbers(path, _types(APERTURE_COLUMNS), _REQUIRED, is_header=is_header)
    if missing := [name for name in _NEEDED if name not in file]:
        raise ValueError(f"{path} is not gAperture's photon list: it has no column {missing[0]!r}")
    shown = None
    if "scale" in file and len(file["t"]):
        # The file has the band's sensitivity at each time, and the two bands' differ.
        misfit = {
            name: np.abs(detector.sensitivity(each, file["t"]) - file["scale"]).max()
            for name, each in BANDS.items()
        }
        best, other = sorted(misfit, key=misfit.__getitem__)
        shown = best if misfit[best] < min(1e-4, misfit[other] / 10) else None
    name = choose_band(path, band, shown)
    events = _events(path, file)
    observation = recovery.around_target(events, name, path)
    meta = photon_meta(observation, Calibration(), "read", origin=f"gAperture file {path.name}")
    return cls._from_arrays(events, meta)


def read_pipeline_csv(cls: Any, path: Path, *, band: str | None = None, **facts: Any) -> Any:
    """An eclipse's events, with those of any _NULL file beside it."""
    stem = Path(path.name.removesuffix(".gz")).stem
    extension = path.name.removeprefix(stem)
    if stem.endswith("_NULL"):
        raise ValueError(
            f"{path} holds only the events without a sky position; read "
            f"{stem.removesuffix('_NULL')}{extension}, which brings them with it"
        )
    null = path.with_name(f"{stem}_NULL{extension}")
    parts = [_pipeline_rows(path)]
    if null.is_file() and null.stat().st_size:
        parts.append(_pipeline_rows(null))
    file = concatenate_columns(parts) if len(parts) > 1 else parts[0]
    parts.clear()
    file["t"] = file["t"] / 1000
    # The FUV detector's axes point the opposite way to xi and eta.
    sense = np.nansum(np.sign(file["x"][:100_000] * file["xi"][:100_000]))
    name = choose_band(path, band, None if sense == 0 else "NUV" if sense > 0 else "FUV")
    return _eclipse_list(cls, path, _events(path, file), name, "gPipeline", **facts)


def _pipeline_rows(path: Path) -> Columns:
    found = find_pipeline_rows(delimited.first_lines(path))
    if found is None:
        raise ValueError(f"{path} does not hold gPipeline's rows of {len(PIPELINE_COLUMNS)} values")
    return read_numbers(path, _types(PIPELINE_COLUMNS), _REQUIRED, start=found)


def is_gphoton2(names: list[str]) -> bool:
    return set(_GPHOTON2_COLUMNS) <= set(names)


def read_gphoton2(cls: Any, path: Path, *, band: str | None = None, **facts: Any) -> Any:
    """One leg of an eclipse."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    name = choose_band(path, band, None)
    try:
        with pq.ParquetFile(path) as source:
            if source.metadata.num_rows > conf.max_photons:
                raise LimitError(
                    f"{path} holds {source.metadata.num_rows:,} events, past the limit of "
                    f"{conf.max_photons:,}; raise conf.max_photons"
                )
            wanted = {*_GPHOTON2_COLUMNS, "mask", "response", "x", "y", "xa", "ya", "q"}
            file = {
                column: source.read([column])[0].to_numpy()
                for column in source.schema_arrow.names
                if column in wanted
            }
    except (pa.ArrowException, OSError) as error:
        raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error
    for axis, pixel in (("xi", "col"), ("eta", "row")):
        file[axis] = (file.pop(pixel).astype(float) - MAP_SIZE / 2) * MAP_PIXEL * XI_PER_ARCSEC
    flag = file.pop("flags")
    masked = file.pop("mask", np.zeros(len(flag))).astype(bool)
    file["flag"] = np.where(masked & (flag == GOOD_EVENT), HOTSPOT_EVENT, flag)
    return _eclipse_list(cls, path, _events(path, file), name, "gPhoton2", **facts)


def _eclipse_list(
    cls: Any,
    path: Path,
    events: Columns,
    band: str,
    program: str,
    *,
    aspect: Any = None,
    eclipse: int | None = None,
) -> Any:
    if eclipse is not None:
        eclipse = arguments.eclipse_number(eclipse)
    elif named := re.search(r"(?<![a-z\d])e(\d{5})(?!\d)", path.name, re.I):
        eclipse = int(named[1])
    observation = recovery.of_eclipse(events, band, path, aspect, eclipse)
    if eclipse is None and observation.aspect.eclipse.any():
        eclipse = int(observation.aspect.eclipse[0])
    facts = {"origin": f"{program} file {path.name}"} | ({"eclipse": eclipse} if eclipse else {})
    meta = photon_meta(observation, Calibration(has_hotspot_events=True), "read", **facts)
    return cls._from_arrays(events, meta)


def choose_band(path: Path, given: str | None, shown: str | None) -> str:
    """The band that the values show, or the caller gives, or else the file's name."""
    if given is not None:
        given = get_band(given).name
        if shown not in (None, given):
            raise ValueError(f"band is {given!r}, but the values in {path} are {shown}'s")
    named = {m.upper() for m in re.findall(r"(?<![a-z])([fn])(?:uv|d)(?![a-z])", path.name, re.I)}
    band = shown or given or (f"{named.pop()}UV" if len(named) == 1 else None)
    if band is None:
        raise ValueError(f"neither {path} nor its name shows its band; pass band='FUV' or 'NUV'")
    return band


def _events(path: Path, file: Columns) -> Columns:
    """The columns of a photon list, in time order. They are taken out of ``file``."""
    t, flag = file.pop("t"), file.pop("flag")
    margin = (MISSION_SPAN[1] - MISSION_SPAN[0]) / 3
    _refuse(
        path,
        "t",
        t,
        ~((t > MISSION_SPAN[0] - margin) & (t < MISSION_SPAN[1] + margin)),
        "a GALEX time",
    )
    _refuse(path, "flag", flag, ~((flag >= 0) & (flag < 256) & (flag % 1 == 0)), "an event's flag")
    _refuse(path, "dec", file["dec"], np.abs(file["dec"]) > 90, "a declination in degrees")
    _refuse(path, "ra", file["ra"], np.abs(file["ra"] - 180) > 360, "a right ascension in degrees")
    events = {
        "time": clock.snap(t),
        "ra": file.pop("ra") % 360,
        "dec": file.pop("dec").astype(float, copy=False),
    }
    events |= {
        name: file.pop(name).astype(np.float32) for name in ("xi", "eta", "x", "y") if name in file
    }
    events["flag"] = flag.astype(np.uint8)
    for name in ("q", "xa", "ya"):
        if name in file:
            values = file.pop(name)
            whole = ((values >= 0) & (values < 256)).all()
            events[name] = values.astype(np.uint8 if whole else np.float32)
    if "response" in file:
        # Under its own name it would be multiplied by the flat a second time.
        events["file_response"] = file.pop("response").astype(float)
    if (np.diff(events["time"]) < 0).any():
        order = np.argsort(events["time"], kind="stable")
        for name, values in events.items():
            events[name] = values[order]
    return events


def _refuse(path: Path, name: str, values: Array, wrong: Array, meaning: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{path}, row {row + 1}: {name} is {values[row]:.12g}, which is not {meaning}"
        )
