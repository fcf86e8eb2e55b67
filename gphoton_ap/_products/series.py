"""What photon lists and light curves share as astropy tables.

Every private name of astropy's tables that the package relies on is in this file, and
tests/products/test_private_names.py fails if one of them changes.
"""

import html
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from copy import deepcopy
from typing import Any, Self, overload

import numpy as np
from astropy.io import registry
from astropy.table import QTable, Row, Table
from astropy.table.index import TableILoc, TableLoc, TableLocIndices
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries, TimeSeries
from astropy.utils.metadata import MergeStrategy
from numpy.typing import ArrayLike

from .._binning.folding import Fold
from .._binning.time_axis import CLOCK_COLUMN, TimeAxis
from .._geometry.shapes import Shape
from .._instrument.calibration import Calibration
from .._instrument.observation import Observation, Shared
from .._photometry.fingerprint import Fingerprint
from .._photometry.rates import Reduction
from .._support.arrays import Array, Columns
from .._support.files import PathLike
from .._support.pickling import Portable
from .._support.results import guarded
from .._support.steps import Steps

_PRINTED = 5000  # rows at each end
_FORMATS = {
    "phase": ".3f", "exposure": ".1f", "rate": ".3f", "rate_err": ".3f", "mag": ".3f",
    "mag_err": ".3f", "flags": None,
}  # fmt: skip


class MaskTiles(Portable, dict[str, str]):
    """A curve's ``meta["mask_tiles"]``, whose text is of no use to read."""

    def __repr__(self) -> str:
        return f"<{len(self)} tiles of the detector's mask>"


# What ``meta`` holds under these keys is stored, and was once pickled, as plain data.
_STATE: dict[str, Callable[[Any], Any]] = {
    "steps": Steps,
    "mask_tiles": MaskTiles,
    "fold": lambda fields: Fold(**fields),
    "fingerprint": lambda fields: Fingerprint(**fields),
}
_MERGED = (Observation, Calibration, Reduction, Steps, Fold, Fingerprint)


class _MergeState(MergeStrategy):
    """Lets ``vstack`` join the state in ``meta``, or refuse to."""

    types = [(kind, kind) for kind in _MERGED]  # noqa: RUF012
    enabled = True

    @classmethod
    def _merge(cls, left: Any, right: Any) -> Any:
        # The public hook turns errors into warnings, and the stack would go ahead.
        return left.merged(right)


class Stored:
    """Reading and writing through astropy's I/O registry."""

    @classmethod
    def read(cls, path: PathLike, format: str | None = None, **options: object) -> Self:
        """Read a file, telling its format from its contents.

        Parameters
        ----------
        path : path-like
            A file written by this package, gPhoton or gPhoton2.
        format : str, optional
            A format in astropy's I/O registry; rarely needed.
        **options
            Facts that another program's file does not state, such as ``band``.
        """
        product = registry.get_reader(format or "auto", cls)(path, **options)
        return product if type(product) is cls else cls(product, copy=False)  # type: ignore[call-arg]

    def write(self, path: PathLike, format: str | None = None, *, overwrite: bool = False) -> None:
        """Write a file, which appears only once it is complete.

        Parameters
        ----------
        path : path-like
            The file to write.
        format : str, optional
            By default the one that the extension names.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        registry.get_writer(format or "auto", type(self))(self, path, overwrite=overwrite)


def _are_names(item: object) -> bool:
    return isinstance(item, list | tuple) and bool(item) and all(isinstance(n, str) for n in item)


class SeriesRow(Row):
    """A row of which some columns can be taken, though those alone make no series."""

    def __getitem__(self, item: Any) -> Any:
        if _are_names(item) or (isinstance(item, str) and item not in self.colnames):
            return self.table[self.index : self.index + 1][item][0]
        return super().__getitem__(item)


class Series(Stored, QTable):
    """A table whose state lives in ``meta``, and whose index is built on first use."""

    Row = SeriesRow

    def _check_required_columns(self) -> None:
        try:
            super()._check_required_columns()
        except ValueError as error:
            raise ValueError(
                f"{error}; to join, hstack or drop those columns, take to_table() of each first"
            ) from None

    # TimeSeries would index `time` in these two, at 1.5 s and 560 MB for ten million rows.
    def add_column(self, *args: object, **kwargs: object) -> None:
        """See `astropy.table.Table.add_column`."""
        QTable.add_column(self, *args, **kwargs)
        if isinstance(self, TimeSeries | BinnedTimeSeries):
            self._check_required_columns()

    def add_columns(self, *args: object, **kwargs: object) -> None:
        """See `astropy.table.Table.add_columns`."""
        is_timed = isinstance(self, TimeSeries | BinnedTimeSeries)
        with self._delay_required_column_checks() if is_timed else nullcontext():
            QTable.add_columns(self, *args, **kwargs)

    @classmethod
    def _from_columns(cls, columns: dict[str, Any], meta: dict[str, Any]) -> Self:
        """Wrap columns without copying them."""
        table = cls()
        for name, column in columns.items():
            table.add_column(column, name=name, copy=False)
        table._adopt(meta)
        return table

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        self._adopt(self.meta)

    def _adopt(self, meta: dict[str, Any]) -> None:
        self.meta = {k: _STATE[k](v) if k in _STATE else v for k, v in meta.items()}

    def _state(self, key: str) -> Any:
        if key not in self.meta:
            raise ValueError(
                f"this {type(self).__name__} has no meta[{key!r}], so it is only a table; get one "
                "from Galex, a PhotonArchive, PhotonList.from_raw6 or a saved file"
            )
        return self.meta[key]

    def _column(self, name: str) -> Any:
        if name not in self.colnames:
            raise ValueError(
                f"this needs the {name!r} column, which this {type(self).__name__} lacks"
            )
        return self.columns[name]

    def _plain(self, name: str, unit: Any = None) -> Array:
        """A column's bare values, masked or not, in ``unit`` if it has units."""
        column = self._column(name)
        column = getattr(column, "unmasked", column)
        return np.asarray(column.to_value(unit) if hasattr(column, "to_value") else column)

    def _masks(self, names: Iterable[str]) -> Columns:
        """The masks of those columns that have any masked value."""
        masks = {name: getattr(self.columns.get(name), "mask", False) for name in names}
        return {name: np.asarray(mask) for name, mask in masks.items() if np.any(mask)}

    def _time_axis(self) -> TimeAxis:
        if self._masks([CLOCK_COLUMN]):
            raise ValueError(
                "only some of these rows were barycentred or folded; stack first, then do that"
            )
        return TimeAxis.of(self.meta, type(self).__name__)

    def to_table(self) -> QTable:
        """A copy of the columns as a plain `~astropy.table.QTable`, with no ``meta``."""
        return guarded(QTable(list(self.columns.values()), names=self.colnames, copy_indices=False))

    def _heading(self) -> str:
        """What the table is, in a line or two."""
        raise NotImplementedError

    def _printed_columns(self) -> list[str]:
        return self.colnames

    def _brief(self) -> QTable:
        """The columns to print, formatted to be read."""
        shown = QTable()
        for name in self._printed_columns():
            column = self[name]
            shown[name] = Time(column, format="isot") if isinstance(column, Time) else column
            if shown[name].info.format is None and _FORMATS.get(name):
                shown[name].info.format = _FORMATS[name]
        return shown

    def _shown(self, as_html: bool) -> str:
        try:
            heading = self._heading()
        except (ValueError, KeyError):  # a table that has lost its state is only a table
            return str(QTable._repr_html_(self) if as_html else QTable.__repr__(self))
        # Only the ends are printed, and copying the rest of a long table would be slow.
        ends = np.r_[:_PRINTED, -_PRINTED:0] if len(self) > 2 * _PRINTED else slice(None)
        table = self[ends]._brief()
        more = len(self.colnames) - len(table.colnames)
        foot = f"{more} more columns are in .colnames" * bool(more)
        lines = table.pformat(max_lines=None, max_width=-1 if as_html else None, html=as_html)
        if lines and lines[-1].startswith("Length = "):
            lines.pop()
        if as_html:
            heading = "<br>".join(map(html.escape, heading.splitlines()))
            return f"<div><b>{heading}</b>{''.join(lines)}<i>{foot}</i></div>"
        return "\n".join(map(str.rstrip, [heading, *lines, foot])).rstrip()

    def __str__(self) -> str:
        return self._shown(False)

    def __repr__(self) -> str:
        return self._shown(False)

    def _repr_html_(self) -> str:
        return self._shown(True)

    def reverse(self) -> None:
        """Reverse the order of the rows, in place."""
        for name in self.colnames:  # astropy cannot reverse an index; it is built again on use
            self.remove_indices(name)
        super().reverse()

    def _indexed(self) -> Self:
        if not self.indices:
            self.add_index(getattr(self, "_required_columns", ["source"])[0])
        return self

    @property
    def loc(self) -> TableLoc:
        """Rows by time; see `astropy.table.Table.loc`."""
        return Table.loc.fget(self._indexed())

    @property
    def iloc(self) -> TableILoc:
        """Rows by their order in time; see `astropy.table.Table.iloc`."""
        return Table.iloc.fget(self._indexed())

    @property
    def loc_indices(self) -> TableLocIndices:
        """Row numbers by time; see `astropy.table.Table.loc_indices`."""
        return Table.loc_indices.fget(self._indexed())

    @overload
    def __getitem__(self, item: slice) -> Self: ...
    @overload
    def __getitem__(self, item: object) -> Any: ...

    def __getitem__(self, item: Any) -> Any:
        if isinstance(item, str | int | np.integer):
            is_computed = (
                item == "time" and item not in self.columns and hasattr(type(self), "time")
            )
            return self.time if is_computed else super().__getitem__(item)
        if not _are_names(item):
            with self.index_mode("discard_on_copy"):
                rows = super().__getitem__(item)
            if isinstance(rows, Table):
                rows.primary_key, rows.meta = None, deepcopy(self.meta)
                vars(rows).update({k: v for k, v in vars(self).items() if k == "_photons"})
            return rows
        if "time" in set(item).difference(self.columns):
            return guarded(QTable([self[name] for name in item], names=list(item)))
        found = super().__getitem__(item)
        if type(found) is QTable:  # some columns, without the times; other writers refuse state
            found.meta = {
                key: dict(value) if isinstance(value, Fold) else value
                for key, value in found.meta.items()
                if not isinstance(value, Shared | Steps | Shape | MaskTiles)
            }
            return guarded(found)
        return found

    def group_by(self, keys: str | Sequence[str] | ArrayLike) -> Self:
        """Group the rows; see `astropy.table.Table.group_by`."""
        if isinstance(keys, str | list | tuple):
            # astropy would put the key columns in a table of this class, which must have times.
            names = [keys] if isinstance(keys, str) else list(keys)
            if missing := [name for name in names if name not in self.colnames]:
                raise ValueError(f"there is no column {missing[0]!r} to group by")
            grouped = super().group_by(
                QTable([self[name] for name in names], names=names, copy_indices=False)
            )
            grouped.groups.keys.meta["grouped_by_table_cols"] = True
            return grouped
        return super().group_by(keys)
