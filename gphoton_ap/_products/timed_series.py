"""What photon lists and light curves share once their times are barycentric, or phases."""

from dataclasses import asdict
from typing import Any

import numpy as np
from astropy.time import Time

from .._binning import barycentre, folding
from .._binning.folding import Fold
from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._instrument import clock
from .._support.arrays import Array
from .series import CLOCK_COLUMN, Series


class TimedSeries(Series):
    """Reads ``meta["barycenter"]`` and ``meta["fold"]``, which say what the times mean."""

    @property
    def _barycentre(self) -> Shape | None:
        """The position that the times were barycentred for."""
        self._refuse_mixed_clocks()
        return self.meta.get("barycenter")

    @property
    def _fold(self) -> Fold | None:
        return Fold(**self.meta["fold"]) if "fold" in self.meta else None

    def _refuse_mixed_clocks(self) -> None:
        if CLOCK_COLUMN in self.colnames and np.any(getattr(self[CLOCK_COLUMN], "mask", False)):
            raise ValueError(
                "only some of these rows were barycentred or folded; stack first, then do that"
            )

    def _refuse_folded(self, action: str) -> None:
        if self._fold is not None:
            raise ValueError(
                f"cannot {action} a folded {type(self).__name__}; use the one from before fold"
            )

    def _barycentred_meta(self, position: Any, default: Shape | None) -> dict[str, Any]:
        if self._barycentre is not None:
            raise ValueError(f"barycenter has already been applied to this {type(self).__name__}")
        self._refuse_folded("barycenter")
        if position is not None:
            default = apertures.ring_around(arguments.sky_position(position, "position"), 0.0)
        if default is None:
            raise ValueError(
                f"this {type(self).__name__} does not say where its target is; pass position="
            )
        point = Shape.ring(default.ra, default.dec, 0.0, motion=default.motion)
        return self._meta_after(["barycenter"], barycenter=point)

    def _folded_meta(
        self, period: Any, epoch_time: Any, first: Array, *phases: Any
    ) -> dict[str, Any]:
        """``first`` holds the default epoch in GALEX seconds, or nothing for an empty table."""
        self._refuse_folded("fold")
        if epoch_time is None:
            epoch = float(barycentre.to_uniform(first, self._barycentre).sum())
        else:
            epoch = folding.epoch_seconds(epoch_time, self._barycentre)
        fold = Fold.parse(period, epoch, *phases)
        return self._meta_after([f"fold({fold.period:.12g} s)"], fold=asdict(fold))

    def _on_clock(self, times: Any) -> Any:
        """A user's times, with any in TDB taken as barycentric if this table's own are."""
        if isinstance(times, list | tuple):
            return [self._on_clock(item) for item in times]
        times = arguments.spans_in(times, "the argument", self.meta.get("band"))
        if self._barycentre is None or not isinstance(times, Time) or times.scale != "tdb":
            return times
        seconds = barycentre.from_uniform(clock.to_scale_seconds(times), self._barycentre)
        return clock.to_time(seconds)
