"""A survey's light curves in a Parquet file, written and read a piece at a time.

It is the file that `LightCurveTable.write` makes, with a row group for each piece. No visit is cut
in two, and a curve's pieces are in order of time.
"""

import gc
import io
import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack

from ..._inputs.settings import probability
from ..._inputs.targets import Targets
from ..._photometry import survey, survey_size
from ..._photometry.curve_data import CurveData
from ..._plots.report.survey_page import survey_page
from ..._plots.report.writing import check_page_path, write_page
from ..._products.curves.light_curve import LightCurve
from ..._products.curves.summary import SurveySummary
from ..._products.curves.table import LightCurveTable
from ..._support.arrays import Columns, concatenate_columns
from ..._support.errors import DamagedFileError, holding_warnings
from ..._support.files import PathLike, atomic_path, check_readable, check_writable
from ..._variability.long_term import find_variables
from ..._variability.summaries import summarise
from ..._variability.survey_search import rank_candidates, search_piece
from ..containers import EXTENSIONS
from ..kinds import kind_of
from . import parquet_layout, state, table_files, tables

if TYPE_CHECKING:
    import pyarrow.parquet as pq

PIECE_ROWS = 200_000


class SurveyFile:
    """A survey's light curves in a Parquet file, of which only a piece is ever in memory.

    `PhotonArchive.survey` gives one when it has an ``output``. `LightCurveTable.read` opens the
    same file whole.

    Parameters
    ----------
    path : path-like
        The file. One that `LightCurveTable.write` made is a single piece.

    Attributes
    ----------
    path : `~pathlib.Path`
        The file.
    meta : dict
        That of the table.

    Examples
    --------
    >>> import tempfile
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from gphoton_ap import SurveyFile
    >>> from gphoton_ap.simulate import Source, Visit, simulate_photons
    >>> star, visit = SkyCoord(150, 30, unit="deg"), Visit("2006-03-01", 300 * u.s)
    >>> photons = simulate_photons(star, 20 * u.arcsec, [Source(star, 5)], [visit], seed=1)
    >>> table = photons.to_lightcurves(star, 9 * u.arcsec, time_bin_size=10 * u.s)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.write(f"{folder}/curves.parquet")
    ...     curves = SurveyFile(f"{folder}/curves.parquet")
    ...     len(curves.curve(0)), len(curves.summary()), len(curves.find_candidates())
    (30, 1, 0)
    """

    __module__ = "gphoton_ap"

    def __init__(self, path: PathLike) -> None:
        self.path: Path = check_readable(path).absolute()
        self._footer: int | None = None
        with self._opened() as file:
            text = (file.metadata.metadata or {}).get(state.STATE_KEY.encode())
            self._rows, groups = file.metadata.num_rows, list(range(file.num_row_groups))
        if text is None:
            raise ValueError(f"{self.path} is not a survey that gphoton_ap wrote")
        saved = state.loads(text, kind_of(LightCurveTable), self.path)
        self.meta: dict[str, object] = saved["meta"]
        self._pieces = [[group] for group in groups] if saved.get("pieces") else [groups]
        self._text = json.dumps({k: v for k, v in json.loads(text).items() if k != "rows"})

    def __len__(self) -> int:
        return int(self._rows)

    def __repr__(self) -> str:
        return f"<SurveyFile {str(self.path)!r}: {len(self):,} rows>"

    @contextmanager
    def _opened(self) -> Iterator["pq.ParquetFile"]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            with pq.ParquetFile(
                self.path, page_checksum_verification=True, pre_buffer=False
            ) as file:
                self._check_unchanged(file)
                yield file
        except (pa.ArrowException, OSError) as error:
            raise DamagedFileError(f"{self.path} is not a whole Parquet file: {error}") from error

    def _check_unchanged(self, file: "pq.ParquetFile") -> None:
        """Another file would be read by this one's pieces and settings."""
        footer = io.BytesIO()
        file.metadata.write_metadata_file(footer)
        found = zlib.crc32(footer.getbuffer())
        if self._footer not in (None, found):
            raise ValueError(
                f"{self.path} has been replaced since it was opened; open it again with SurveyFile"
            )
        self._footer = found

    def _piece(self, file: "pq.ParquetFile", groups: list[int]) -> LightCurveTable:
        columns = parquet_layout.from_arrow(file, groups)
        piece: LightCurveTable = tables.restore(LightCurveTable, columns, self._text, self.path)
        return piece

    def pieces(self) -> Iterator[LightCurveTable]:
        """The table in pieces of up to 200,000 rows. A curve's visits may lie in several."""
        with self._opened() as file:
            for groups in self._pieces:
                gc.collect()  # astropy's tables are freed only by the collector
                yield self._piece(file, groups)

    def _data(self) -> Iterator[CurveData]:
        return (piece._data() for piece in self.pieces())

    def summary(self) -> SurveySummary:
        """A row for each source, band and radius; see `LightCurveTable.summary`."""
        return SurveySummary._from_columns(*summarise(self._data))

    def find_candidates(
        self, *, false_alarm: float = 0.01, keep_instrumental: bool = False
    ) -> QTable:
        """The flares, dips and periods of every curve; see `LightCurveTable.find_candidates`.

        A signal is checked against the other stars of its own piece. Those are all of its
        eclipse's, unless the eclipse has more rows than a piece.
        """
        searched = (search_piece(piece, keep_instrumental) for piece in self._data())
        return rank_candidates(
            searched, false_alarm=false_alarm, keep_instrumental=keep_instrumental
        )

    def find_variables(
        self, false_alarm: float = 0.01, *, keep_instrumental: bool = False
    ) -> QTable:
        """The sources that change between visits; see `LightCurveTable.find_variables`.

        It holds about 400 bytes in memory for each visit of each curve.
        """
        return find_variables(
            self._data(), probability(false_alarm, "false_alarm"), keep_instrumental
        )

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a page of the candidates and their curves; see `LightCurveTable.report`.

        Examples
        --------
        >>> SurveyFile("curves.parquet").report("survey.html")  # doctest: +SKIP
        """
        check_page_path(path, overwrite)
        found = self.find_candidates(keep_instrumental=True)
        with holding_warnings():  # such as that there is only one visit
            variables = self.find_variables(keep_instrumental=True)
        write_page(survey_page(found, self._data(), variables), path, overwrite)

    def curve(
        self, source: int | str, radius: u.Quantity | None = None, band: str | None = None
    ) -> LightCurve:
        """One source's light curve; see `LightCurveTable.curve`."""
        parts, key = [], "name" if isinstance(source, str) else "source"
        with self._opened() as file:
            for groups in self._pieces:
                rows = parquet_layout.read_groups(file, groups, [key])[key].to_numpy() == source
                if rows.any():
                    parts.append(self._piece(file, groups)[rows])
            table = vstack(parts) if parts else self._piece(file, [])
        return table.curve(source, radius, band)


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Refuse a destination before any work is spent on it."""
    target = check_writable(path, overwrite)
    if EXTENSIONS.get(target.suffix.lower()) != "parquet":
        raise ValueError(f"a survey is streamed only to Parquet; end {target.name} in .parquet")
    return target


def piece_rows(plan: survey.Plan, targets: Targets) -> int:
    """How many rows to make at a time."""
    each = survey_size.row_bytes(survey.no_rows(plan), targets.name)
    return int(min(PIECE_ROWS, survey_size.memory_limit() / each))


def write_survey(
    path: PathLike,
    overwrite: bool,
    parts: Iterable[tuple[str, Columns]],
    targets: Targets,
    plan: survey.Plan,
    max_gap: float,
    meta: dict[str, Any],
) -> SurveyFile:
    """Write each band and its sums as they come. The file appears only once it is complete.

    The sums are `measure_many`'s, with ``eclipse``, and any one curve's come in order of time.
    ``meta`` may grow until the last part.
    """
    import pyarrow.parquet as pq

    def flattened(table: LightCurveTable) -> tuple[Any, str]:
        columns, text = tables.flatten(table, "parquet")
        columns.meta.update(table_files._plain_meta(table.meta))
        return parquet_layout.to_arrow(columns), text

    def blank() -> tuple[Any, str]:
        return flattened(
            LightCurveTable._from_sums({"NUV": nothing}, targets, plan, max_gap, dict(meta))
        )

    nothing = survey.no_rows(plan) | {"eclipse": np.empty(0, np.int64)}
    visits, rows = _VisitCounter(targets, plan), 0
    with atomic_path(check_output(path, overwrite), overwrite) as temporary:
        schema = blank()[0].schema
        with pq.ParquetWriter(temporary, schema, **parquet_layout.WRITE_OPTIONS) as writer:
            for by_band in _gathered(parts, nothing, piece_rows(plan, targets)):
                table = LightCurveTable._from_sums(by_band, targets, plan, max_gap, {})
                visits.carry_on(table)
                writer.write_table(flattened(table)[0], len(table))
                rows += len(table)
                del table
                gc.collect()  # astropy's tables are freed only by the collector
            saved = json.loads(blank()[1]) | {"rows": rows, "pieces": rows > 0}
            writer.add_key_value_metadata({state.STATE_KEY: json.dumps(saved)})
    return SurveyFile(path)


def _gathered(
    parts: Iterable[tuple[str, Columns]], nothing: Columns, most: int
) -> Iterator[dict[str, Columns]]:
    """Small parts joined, since every row group adds to the footer that is held in memory."""
    waiting: dict[str, list[Columns]] = {}
    rows = 0

    def joined() -> dict[str, Columns]:
        return {band: concatenate_columns(waiting.pop(band)) for band in list(waiting)}

    for band, sums in parts:
        if rows and rows + len(sums["start"]) > most:
            rows = 0
            yield joined()
        if len(sums["start"]):
            waiting.setdefault(band, [nothing]).append(sums)
            rows += len(sums["start"])
    if rows:
        yield joined()


class _VisitCounter:
    """Numbers each curve's visits on from where its last piece left off."""

    def __init__(self, targets: Targets, plan: survey.Plan) -> None:
        self._radii = np.array(plan.radii)
        self._seen = np.zeros((targets.source.max(initial=0) + 1, 2, len(plan.radii)), np.int64)

    def carry_on(self, table: LightCurveTable) -> None:
        band = (table._plain("band") == "NUV").astype(np.intp)
        radius = np.searchsorted(self._radii, table._plain("radius", u.arcsec))
        curve, visit = (table._plain("source"), band, radius), table._plain("visit")
        visit += self._seen[curve]
        np.maximum.at(self._seen, curve, visit + 1)
