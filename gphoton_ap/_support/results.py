"""The table that searches and analyses return."""

from astropy.table import QTable

from .._support.pickling import Portable

_TELLING = (
    "name", "kind", "peak", "middle", "time", "duration", "period", "period_err", "amplitude",
    "depth", "energy", "color", "temperature", "bolometric_energy", "significance",
    "false_alarm_probability", "significant", "persistent", "truncated",
)  # fmt: skip
_MOST_COLUMNS, _FEWEST_TELLING = 10, 3


class ResultTable(QTable, Portable):
    """A `~astropy.table.QTable` whose files keep its names as text.

    Its FITS file also keeps its ``meta``, times and masks. Every table of results is one of these.
    """

    def _printed(self) -> str | None:
        """A wide table of signals, by the columns that matter; astropy would cut out the middle."""
        shown = [name for name in _TELLING if name in self.colnames]
        if len(self.colnames) <= _MOST_COLUMNS or len(shown) < _FEWEST_TELLING:
            return None
        if "band" in self.colnames and len(set(self["band"])) > 1:
            shown.insert("name" in shown, "band")
        if "cause" in self.colnames and any(self["cause"]):
            shown.append("cause")
        lines = self[shown].pformat(max_lines=None, max_width=-1)
        more = f"{len(self.colnames) - len(shown)} more columns are in .colnames"
        return "\n".join([*map(str.rstrip, lines), more])

    def __str__(self) -> str:
        return self._printed() or str(super().__str__())

    def __repr__(self) -> str:
        return self._printed() or str(super().__repr__())


def guarded(table: QTable) -> QTable:
    """A table with text becomes a `ResultTable`, so that its files keep that as text."""
    has_text = any(table.dtype[name].kind in "SU" for name in table.colnames)
    return ResultTable(table, copy=False) if has_text else table
