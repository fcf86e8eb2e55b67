"""Opening a source list of any layout as a sheet."""

import csv
import io
import zipfile
from datetime import timedelta
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

from ..._products.curves.summary import SurveySummary
from ..._support.errors import LimitError, warn
from ..._support.text import decode, is_legacy_text
from .. import containers, delimited, ecsv, fits_files
from . import headings, text_layouts
from .sheets import Sheet

_FITS_LABELS = {"ucd": ("TUCD", "UCD"), "description": ("TCOMM",), "system": ("RADE", "EQUI")}


def open_sheet(path: Path) -> Sheet:
    container, head = containers.sniff(path), delimited.read_bytes(path, 4000)
    if head.startswith(b"PK\x03\x04"):
        container = "xlsx"
    elif container == "text":
        delimited.first_lines(path)  # refuses an old spreadsheet, by name
        if "<votable" in decode(head, path, partial=True).lower():
            container = "votable"
    if container in ("fits", "ecsv", "parquet") and (summary := _own_summary(path)) is not None:
        return Sheet.from_table(summary, path)
    if container == "ecsv":
        return Sheet.from_table(ecsv.parse(delimited.all_lines(path), path), path)
    if container == "text":
        lines = delimited.all_lines(path)
        if is_legacy_text(delimited.read_bytes(path, delimited.MAX_BYTES)):
            warn(
                f"{path} is not UTF-8, so it is read as Windows-1252; if names look wrong, save it "
                "as UTF-8"
            )
        return text_layouts.read(path, lines)
    try:
        sheets = _READERS[container](path)
    except ImportError:
        raise
    except Exception as error:  # each of these readers has errors of its own
        raise ValueError(f"cannot read the catalogue {path} as {container}: {error}") from error
    usable = [sheet for sheet in sheets if _has_positions(sheet)]
    if len(usable) > 1:
        warn(f"{path} has {len(usable)} tables of positions, and only the first is read")
    if not sheets:
        raise ValueError(f"{path} has no table with {headings.WANTED}")
    return (usable or sheets)[0]


def _own_summary(path: Path) -> Table | None:
    """A saved summary has escapes in its names, which only its own reader undoes."""
    try:
        return SurveySummary.read(path).to_table()
    except ValueError:
        return None


def _has_positions(sheet: Sheet) -> bool:
    by_ucd = headings.pair_by_ucd({name: label.ucd for name, label in sheet.labels.items()})
    whole = any(hasattr(column, "icrs") for column in sheet.columns.values())
    return bool(headings.position_names(sheet.names) or by_ucd or whole)


def _fits(path: Path) -> list[Sheet]:
    sheets = []
    with fits_files.open_whole(path) as hdus:
        for hdu in hdus:
            if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                continue
            sheet = Sheet.from_table(Table.read(hdu, unit_parse_strict="silent"), path)
            # The primary header speaks for a table that has no word of its own on the frame.
            keys = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
            header = hdu.header if any(key in hdu.header for key in keys) else hdus[0].header
            sheet.keywords |= {key.lower(): str(header[key]) for key in keys if key in header}
            for number, name in enumerate(hdu.columns.names, 1):
                for fact, stems in _FITS_LABELS.items():
                    said = " ".join(str(hdu.header.get(f"{stem}{number}", "")) for stem in stems)
                    if said.strip() and name in sheet.labels:
                        sheet.describe(name, **{fact: said.strip()})
            sheets.append(sheet)
    return sheets


def _votable(path: Path) -> list[Sheet]:
    from astropy.io import votable

    with fits_files.open_stream(path) as stream:
        file = votable.parse(io.BytesIO(stream.read()), verify="ignore")
    if any(info.name == "QUERY_STATUS" and info.value == "OVERFLOW" for info in file.iter_info()):
        warn(f"the service that wrote {path} cut its rows short, at its limit")
    systems, sheets = {system.ID: system for system in file.iter_coosys()}, []
    for table in file.iter_tables():
        sheet = Sheet.from_table(table.to_table(use_names_over_ids=True), path)
        for name, field in zip(sheet.names, table.fields, strict=True):
            if (system := systems.get(field.ref)) is not None:
                sheet.describe(name, system=_system_text(system), epoch=system.epoch or "")
        texts = {_system_text(system) for system in systems.values()}
        if texts and not any(field.ref in systems for field in table.fields):
            sheet.notes = sorted(texts)
            if len(systems) == 1:
                (system,) = systems.values()
                sheet.keywords |= {"coosys": _system_text(system), "ref_epoch": system.epoch or ""}
        sheets.append(sheet)
    return sheets


def _system_text(system: Any) -> str:
    return f"{system.system or ''} {system.equinox or ''}".replace("_", " ")


def _parquet(path: Path) -> list[Sheet]:
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        if b"table_meta_yaml" in (pq.read_schema(file).metadata or {}):
            return [Sheet.from_table(Table.read(file, format="parquet"), path)]
        return [from_frame(pq.read_table(file).to_pandas(integer_object_nulls=True), path)]


def from_frame(frame: Any, source: object) -> Sheet:
    """A pandas frame, whose index counts as a column if it has a name."""
    named = frame.index.name is not None and frame.index.name not in frame.columns
    return Sheet.from_table(Table.from_pandas(frame.reset_index(drop=not named)), source)


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):  # what a spreadsheet makes of 55:16:05
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).splitlines())


def _xlsx(path: Path) -> list[Sheet]:
    with zipfile.ZipFile(path) as zipped:
        if "xl/workbook.xml" not in zipped.namelist():
            raise ValueError("it is another kind of spreadsheet or zip file; save it as CSV")
        if sum(part.file_size for part in zipped.infolist()) > delimited.MAX_BYTES:
            raise LimitError(f"it is past the limit of {delimited.MAX_BYTES >> 20} MB; split it")
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError(
            f"reading {path} needs openpyxl: pip install 'gphoton_ap[xlsx]', or save it as CSV"
        ) from error
    sheets = []
    with path.open("rb") as file:
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # some writers state too few rows
            rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows(values_only=True)]
            width, text = max(map(len, rows), default=0), io.StringIO()
            writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n")
            writer.writerows(row + [""] * (width - len(row)) for row in rows)
            table = text_layouts.delimited_table(path, text.getvalue().split("\n"))
            if table is not None:
                sheets.append(text_layouts.sheet_of(table))
    return sheets


_READERS = {"fits": _fits, "votable": _votable, "parquet": _parquet, "xlsx": _xlsx}
