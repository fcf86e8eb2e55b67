"""Finding a light curve's eclipses and transits."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._inputs.types import Flags
from ..._photometry.flags import SPOILT
from ..._variability import events
from .base import RATE
from .searching import MAX_GAP, THRESHOLD, CurveSearching, add_verdicts, as_columns

_UNITS = {
    "middle_err": u.s, "width": u.s, "width_err": u.s, "quiet_rate": RATE, "quiet_rate_err": RATE,
    "amplitude": RATE, "depth": 1, "depth_err": 1, "significance": 1,
}  # fmt: skip


class CurveDips(CurveSearching):
    """`LightCurve.find_dips`."""

    def find_dips(
        self,
        threshold: float = THRESHOLD,
        *,
        max_gap: u.Quantity = MAX_GAP,
        systematic: float | None = None,
        flags: Flags = SPOILT,
        keep_instrumental: bool = False,
    ) -> QTable:
        """Find eclipses and transits below each visit's baseline, and fit a trapezoid to each.

        Parameters
        ----------
        threshold, max_gap, systematic, flags : optional
            As for `find_flares`.
        keep_instrumental : bool, optional
            Whether to give the dips that the instrument could have made too, those on a masked
            hotspot included.

        Returns
        -------
        `~astropy.table.QTable`
            A row a dip, in time order: ``visit``; ``start``, ``middle`` and ``stop``; the
            ``duration`` from first to last contact and the ``width`` at half depth; ``quiet_rate``;
            the ``amplitude`` lost and the ``depth``, which is its share of the quiet rate;
            ``significance``; ``truncated`` if the visit or a gap cuts it short; ``flags``,
            ``band``, ``instrumental``, its ``cause`` and the tests left ``untested``. ``meta`` is
            like that of `find_flares`.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(60)
        >>> counts = np.repeat([200, 50, 200], [20, 10, 30])
        >>> (dip,) = LightCurve.from_counts(start, start + 10, counts, 10, "NUV").find_dips()
        >>> print(f"{dip['depth']:.2f} deep, {dip['width']:.0f} wide")
        0.75 deep, 100 s wide
        """
        search = self._search(threshold, max_gap, systematic)
        rows, meta = self._find_events(events.DIP, search, flags, keep_instrumental)
        found = as_columns(
            rows, ("visit", "start", "middle", "stop", *_UNITS, "truncated", "flags")
        )
        table = self._event_table(found, "middle")
        for name, unit in _UNITS.items():
            table[name] = found[name] * unit
        table["truncated"] = found["truncated"].astype(bool)
        table["flags"] = found["flags"].astype(np.int32)
        table["band"] = np.full(len(table), meta["band"])
        table.meta = meta
        return add_verdicts(table, found)
