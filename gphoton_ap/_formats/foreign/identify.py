"""Telling which of gPhoton's and gPhoton2's files a path is."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._products.curves.light_curve import LightCurve
from ..._products.curves.table import LightCurveTable
from ..._products.photons.photon_list import PhotonList
from .. import delimited
from ..kinds import kind_of
from . import gphoton2_photometry, gphoton_curve, gphoton_photons

_OPTIONS = {
    gphoton_curve.read: ("band", "radius", "position"),
    gphoton2_photometry.read: ("band", "radius"),
    gphoton_photons.read_aperture_csv: ("band",),
    gphoton_photons.read_pipeline_csv: ("band", "aspect", "eclipse"),
    gphoton_photons.read_gphoton2: ("band", "aspect", "eclipse"),
}
_HOLDS = {gphoton_curve.read: LightCurve, gphoton2_photometry.read: LightCurveTable}


def _reader(path: Path, container: str) -> Callable[..., Any] | None:
    if container == "parquet":
        import pyarrow.parquet as pq

        names = pq.read_schema(path).names
        if gphoton_photons.is_gphoton2(names):
            return gphoton_photons.read_gphoton2
        if gphoton2_photometry.is_header(names):
            return gphoton2_photometry.read
    if container != "text":
        return None
    lines = delimited.first_lines(path)
    if delimited.find_header(lines, lambda names: "time_bin_start" in names):
        return None  # this package's own
    if delimited.find_header(lines, gphoton2_photometry.is_header):
        return gphoton2_photometry.read
    if delimited.find_header(lines, gphoton_curve.is_header):
        return gphoton_curve.read
    if gphoton_photons.find_pipeline_rows(lines):
        return gphoton_photons.read_pipeline_csv
    if delimited.find_header(lines, gphoton_photons.is_header):
        return gphoton_photons.read_aperture_csv
    return None


def read(cls: type, path: Path, container: str, **options: Any) -> Any:
    reader, wanted = _reader(path, container), kind_of(cls)
    if reader is None:
        cause = (
            ": it has neither gAperture's header (t0, t1, counts, ... or t, ra, dec, ...) nor "
            "gPipeline's rows. This package's own CSV is for export; save as .fits, .ecsv or "
            ".parquet to read back"
        )
        remedy = f". For any other table, {gphoton_curve.FROM_COUNTS}"
        raise ValueError(
            f"{path} is not a file of {wanted} that gphoton_ap knows{cause * (container == 'text')}"
            + remedy * issubclass(cls, LightCurve | LightCurveTable)
        )
    holds = _HOLDS.get(reader, PhotonList)
    if not issubclass(cls, holds):
        raise ValueError(f"{path} holds {kind_of(holds)}, not {wanted}; use {holds.__name__}.read")
    if unknown := [name for name in options if name not in _OPTIONS[reader]]:
        raise TypeError(
            f"{unknown[0]} cannot be given for {path}; it takes {', '.join(_OPTIONS[reader])}"
        )
    return reader(cls, path, **options)
