"""How a light curve prints."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from ..series import CLOCK_COLUMN
from .base import COLUMNS, CurveBase

_FORMATS = {
    "phase": ".3f", "exposure": ".1f", "rate": ".3f", "rate_err": ".3f", "mag": ".3f",
    "mag_err": ".3f", "flags": None,
}  # fmt: skip
_TIMES = ("time_bin_size", CLOCK_COLUMN)
_BACKGROUNDS = {"annulus": "net of an annulus", "mcat": "net of the catalogue's sky"}


def brief(table: QTable, first: tuple[str, ...], hidden: tuple[str, ...] = ()) -> QTable:
    """The columns that matter, then any that the user has added, formatted to be read."""
    known = (*first, *_FORMATS)
    added = [name for name in table.colnames if name not in (*known, *hidden, *COLUMNS, *_TIMES)]
    shown = QTable()
    for name in (name for name in (*known, *added) if name in table.colnames):
        column = table[name]
        shown[name] = Time(column, format="isot") if isinstance(column, Time) else column
        if shown[name].info.format is None and _FORMATS.get(name):
            shown[name].info.format = _FORMATS[name]
    return shown


class CurveDisplay(CurveBase):
    """The heading and columns of a printed `LightCurve`."""

    def _brief(self) -> QTable:
        return brief(self, ("time_bin_start",))

    def _target_name(self) -> str:
        if "name" in self.meta:
            return str(self.meta["name"])
        centre = self._position()
        return "" if centre is None else f"{centre.ra:.5f} {centre.dec:+.5f}"

    def _extent(self) -> str:
        visits = len(np.unique(self._values("visit"))) if self._fold else len(set(self._visits()))
        seconds = np.nansum(self._plain("exposure", u.s))
        extent = f"{seconds:,.0f} s in {len(self):,} bin{'s' * (len(self) != 1)}"
        if self._fold is not None:
            return f"{extent}, folded on {self._fold.period:.8g} s"
        return f"{extent}, {visits:,} visit{'s' * (visits != 1)}"

    def _method(self) -> str:
        reduction, shape = self._reduction, self._reduction.aperture
        corrections = [name.replace("_", " ") for name in reduction.corrections]
        if reduction.background == "fit":
            count = len(self.meta.get("fit", {}).get("neighbours", ()))
            words, corrections = (
                f"profile fit with {count} neighbour{'s' * (count != 1)}",
                corrections[2:],
            )
        elif "chosen" in self.meta and reduction.background == "annulus":
            words = f"chose {self.meta['chosen']}"
        else:
            size = (
                "unknown aperture"
                if shape is None
                else shape.describe().split(" at ")[0].strip("(")
            )
            words = f"{size}, {_BACKGROUNDS.get(reduction.background or '', 'sky not subtracted')}"
        return words + f"; corrected for {', '.join(corrections)}" * bool(corrections)

    def _heading(self) -> str:
        name = self._target_name()
        kind = f"{'Simulated ' * bool(self.meta.get('simulated'))}{self._reduction.band_name}"
        return f"{kind} light curve{f' of {name}' * bool(name)}: {self._extent()}\n{self._method()}"
