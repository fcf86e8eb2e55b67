"""What photon lists and light curves share as astropy tables."""

import html
from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import Any, Self, overload

import numpy as np
from astropy.io import registry
from astropy.table import QTable, Row, Table
from astropy.table.index import TableILoc, TableLoc, TableLocIndices
from astropy.utils.metadata import MergeStrategy
from numpy.typing import ArrayLike

from .._geometry.shapes import Shape
from .._instrument.calibration import Calibration
from .._instrument.observation import Observation, Shared
from .._photometry.rates import Reduction
from .._support.files import PathLike
from .._support.pickling import Portable

# Holds the spacecraft's own seconds once `time` has become a phase or a barycentric time.
CLOCK_COLUMN = "galex_time"
_PRINTED = 5000  # rows at each end


class Steps(Portable, tuple[str, ...]):
    """What has been done to a product, in order."""

    __slots__ = ()

    def merged(self, other: "Steps") -> "Steps":
        return Steps(dict.fromkeys(self + other))


class MaskTiles(Portable, dict[str, str]):
    """A curve's ``meta["mask_tiles"]``, whose text is of no use to read."""

    def __repr__(self) -> str:
        return f"<{len(self)} tiles of the detector's mask>"


class _MergeState(MergeStrategy):
    """Lets ``vstack`` join the state in ``meta``, or refuse to."""

    types = [(kind, kind) for kind in (Observation, Calibration, Reduction, Steps)]  # noqa: RUF012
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
        return registry.get_reader(format or "auto", cls)(path, **options)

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


class SeriesRow(Row):
    """A row of which some columns can be taken, though those alone make no series."""

    def __getitem__(self, item: Any) -> Any:
        names = [item] if isinstance(item, str) else item
        if self._table._is_list_or_tuple_of_str(names) and (
            names is item or item not in self.colnames
        ):
            return self._table[self._index : self._index + 1][item][0]
        return super().__getitem__(item)


class Series(Stored, QTable):
    """A table whose state lives in ``meta``, and whose time index is built on first use."""

    _required_columns: list[str]
    Row = SeriesRow

    def _check_required_columns(self) -> None:
        try:
            super()._check_required_columns()
        except ValueError as error:
            raise ValueError(
                f"{error}; to join, hstack or drop those columns, take to_table() of each first"
            ) from None

    @classmethod
    def _from_columns(cls, columns: dict[str, Any], meta: dict[str, Any]) -> Self:
        """Wrap columns without copying them."""
        table = cls()
        for name, column in columns.items():
            table.add_column(column, name=name, copy=False)
        if "mask_tiles" in meta:
            meta = meta | {"mask_tiles": MaskTiles(meta["mask_tiles"])}
        table.meta = meta
        return table

    def _meta_after(self, steps: Iterable[str], **state: Any) -> dict[str, Any]:
        return (
            deepcopy(dict(self.meta))
            | state
            | {"steps": Steps((*self.meta.get("steps", ()), *steps))}
        )

    def _state(self, key: str) -> Any:
        if key not in self.meta:
            raise ValueError(
                f"this {type(self).__name__} has no meta[{key!r}], so it is only a table; get one "
                "from Galex, a PhotonArchive, PhotonList.from_raw6 or a saved file"
            )
        return self.meta[key]

    def to_table(self) -> QTable:
        """A copy of the columns as a plain `~astropy.table.QTable`, with no ``meta``."""
        return QTable(list(self.columns.values()), names=self.colnames, copy_indices=False)

    def _heading(self) -> str:
        """What the table is, in a line or two."""
        raise NotImplementedError

    def _brief(self) -> QTable:
        """The columns to print."""
        return self.to_table()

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

    def _indexed(self) -> Self:
        if not self.indices:
            self.add_index(self._required_columns[0])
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
        found = super().__getitem__(item)
        if type(found) is QTable:  # some columns, without the times; other writers refuse state
            found.meta = {
                key: value
                for key, value in found.meta.items()
                if not isinstance(value, Shared | Steps | Shape | MaskTiles)
            }
        return found

    def _new_from_slice(self, rows: Any) -> Self:
        with self.index_mode("discard_on_copy"):
            table = super()._new_from_slice(rows)
        table.primary_key = None
        table.meta = deepcopy(self.meta)
        return table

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

    def _plain(self, name: str, unit: Any = None) -> Any:
        """A column's bare values, in ``unit`` if it has units."""
        if name not in self.colnames:
            raise ValueError(
                f"this needs the {name!r} column, which this {type(self).__name__} lacks"
            )
        column = self[name]
        return column.to_value(unit) if hasattr(column, "to_value") else np.asarray(column)
