"""This package's own FITS, ECSV and Parquet files of photon lists and light curves."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from ..._instrument.observation import Observation
from ..._support.errors import DamagedFileError
from ..._support.text import read_text
from .. import ecsv, fits_files
from . import columns, csv_files, fits_layout, fits_timing, parquet_layout, tables
from .state import FORMAT_VERSION, STATE_KEY

Saved = tuple[Table, str | bytes]  # the columns, and the state's text
_ADDED = "GPAPCOPY"  # lists the FITS columns that only repeat others, for other programs


def write_fits(product: Any, path: Path, compress: bool = False) -> None:
    observation: Observation | None = product.meta.get("observation")
    table, text = tables.flatten(product, "fits", upper=observation is not None)
    added = fits_timing.added_columns(product, table)
    for column in added:
        table.add_column(column, copy=False)
    rows = fits.table_to_hdu(table)
    fits_timing.name_time_scales(rows, names := [column.name for column in added])
    if names:
        rows.header[_ADDED] = " ".join(names)
    rows.name = (
        "EVENTS" if observation else "LIGHTCURVE" if "counts" in table.colnames else "SUMMARY"
    )
    time = product.columns.get("time_bin_start", product.columns.get("time"))
    # Phases are on no clock, so a folded table's cards describe its galex_time.
    target = product.meta.get("barycenter") if isinstance(time, Time) else None
    rows.header.extend(fits_layout.clock_cards(target))
    hdus = [fits_layout.primary_hdu(product.meta), rows]
    if observation is not None and not observation.no_exposure:
        hdus.append(fits_layout.gti_hdu(observation.good_time, target))
        if isinstance(time, Time):
            start, stop = (hdus[-1].data[edge] for edge in ("START", "STOP"))
            rows.header.extend(fits_layout.span_cards(start, stop, target))
        else:
            hdus[-1].header["COMMENT"] = "TIME is a phase; these intervals are of GALEX_TIME."
    elif isinstance(time, Time):
        start = np.asarray(table["TIME" if observation else time.info.name])
        size = product["time_bin_size"].to_value("s") if "time_bin_size" in product.colnames else 0
        rows.header.extend(fits_layout.span_cards(start, start + size, target))
    if isinstance(time, Time):
        rows.header.extend(
            fits_timing.event_cards() if observation else fits_timing.curve_cards(product)
        )
    rows.header.extend(fits_layout.identity_cards(product.meta))
    with gzip.open(path, "wb", 3) if compress else path.open("wb") as file:
        fits.HDUList([*hdus, fits_layout.state_hdu(text)]).writeto(file)


def read_fits(path: Path) -> Saved | None:
    with fits_files.open_whole(path) as hdus:
        text = fits_layout.state_text(hdus, path)
        if text is None:
            return None
        if not isinstance(hdus[1], fits.BinTableHDU):
            return Table(), text
        table = Table.read(hdus[1], mask_invalid=False, character_as_bytes=False)
        table.meta.clear()
        added = hdus[1].header.get(_ADDED, "").split()
        table.remove_columns([name for name in added if name in table.colnames])
        return table, text


def write_ecsv(product: Any, path: Path) -> None:
    table, text = tables.flatten(product, "ecsv")
    table.meta.update(_plain_meta(product.meta) | {STATE_KEY: text})
    with path.open("w", encoding="utf-8", newline="") as file:
        table.write(file, format="ascii.ecsv")


def read_ecsv(path: Path) -> Saved | None:
    text = read_text(path)
    if not text.endswith("\n"):
        raise DamagedFileError(f"{path} is cut short: its last line is not complete")
    table = ecsv.parse(text.split("\n"), path)
    return (table, table.meta.pop(STATE_KEY)) if STATE_KEY in table.meta else None


def write_parquet(product: Any, path: Path) -> None:
    import pyarrow.parquet as pq

    table, text = tables.flatten(product, "parquet")
    table.meta.update(_plain_meta(product.meta))
    arrow = parquet_layout.to_arrow(table)
    with pq.ParquetWriter(path, arrow.schema, **parquet_layout.WRITE_OPTIONS) as writer:
        writer.write_table(arrow)
        writer.add_key_value_metadata({STATE_KEY: text})


def read_parquet(path: Path) -> Saved | None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            text = (file.metadata.metadata or {}).get(STATE_KEY.encode())
            return None if text is None else (parquet_layout.from_arrow(file), text)
    except (pa.ArrowException, OSError) as error:
        raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error


def _plain_meta(meta: dict[str, Any]) -> dict[str, Any]:
    """The provenance again, where a reader without this package will see it."""
    plain = {key: value for key, value in meta.items() if type(value) in (str, int, float, bool)}
    return {"format_version": FORMAT_VERSION, **plain, "steps": list(meta.get("steps", ()))}


def write_csv(product: Any, path: Path) -> None:
    """The columns alone, for spreadsheets."""
    table, forms = columns.encode(product.columns, "parquet")  # which changes text the least
    csv_files.write(table[[form["stored"] for form in forms.values()]], path, overwrite=True)
