"""What a product's times mean: the spacecraft's clock, barycentric time or phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy.table import Row, Table
from astropy.time import Time, TimeDelta

from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._instrument import barycentre, clock
from .._support.arrays import Array
from . import folding
from .bins import BinRule
from .folding import Fold

# Holds the spacecraft's own seconds once `time` has become a phase or a barycentric time.
CLOCK_COLUMN = "galex_time"
_TOLERANCE = 1e-3  # seconds by which a column of times may differ from what the clock gives


@dataclass(frozen=True)
class TimeAxis:
    """Converts between GALEX seconds and the times that a user sees."""

    barycentre: Shape | None = None  # the position that the times were barycentred for
    fold: Fold | None = None
    band: str | None = None
    owner: str = "table"  # the product's class, for messages

    @classmethod
    def of(cls, meta: Mapping[str, Any], owner: str = "table") -> Self:
        fold = Fold(**meta["fold"]) if "fold" in meta else None
        return cls(meta.get("barycenter"), fold, meta.get("band"), owner)

    @property
    def is_clock(self) -> bool:
        """Whether users see the spacecraft's own times."""
        return self.barycentre is None and self.fold is None

    def uniform(self, seconds: Array) -> Array:
        """GALEX seconds on the scale that periods are measured by."""
        return barycentre.to_uniform(seconds, self.barycentre)

    def shown(self, seconds: Array) -> Time:
        """GALEX seconds as dates: UTC, or TDB if barycentred."""
        return barycentre.shown_time(seconds, self.barycentre)

    def seconds(self, shown: Time) -> Array:
        """The inverse of `shown`, whatever scale the dates have been converted to since."""
        if self.barycentre is None:
            return clock.to_seconds(shown)
        return barycentre.from_uniform(clock.to_scale_seconds(shown.tdb), self.barycentre)

    def on_clock(self, times: Any) -> Any:
        """A user's times, with any in TDB taken as barycentric if this axis is."""
        if isinstance(times, list | tuple):
            return [self.on_clock(item) for item in times]
        times = arguments.spans_in(times, "the argument", self.band)
        if self.barycentre is None or not isinstance(times, Time) or times.scale != "tdb":
            return times
        return clock.to_time(self.seconds(times))

    def spans(self, signals: Table | Row, name: str) -> Array:
        """The starts and stops in a table of results, or in a row, as N x 2 GALEX seconds."""
        if not len(signals):
            return np.empty((0, 2))
        return arguments.moments(self.on_clock(arguments.spans_in(signals, name)), name)

    def agrees(self, column: Any, seconds: Array) -> bool:
        """Whether a column of dates or phases still shows these GALEX seconds."""
        expected = self.uniform(seconds)
        if self.fold is None:
            if not isinstance(column, Time):
                return False
            error = clock.to_scale_seconds(column.tdb) - expected
        else:
            period = self.fold.period
            phase = column.sec if isinstance(column, TimeDelta) else np.asarray(column) * period
            error = (phase - self.fold.phase(expected) + period / 2) % period - period / 2
        return not np.any(np.abs(error) > _TOLERANCE)

    def result_meta(self) -> dict[str, Any]:
        """What a table of results needs, for its times to be taken back to the clock."""
        target = self.barycentre
        return {} if target is None else {"barycenter": [target.ra, target.dec, *target.motion]}

    def refuse_folded(self, action: str) -> None:
        if self.fold is not None:
            raise ValueError(f"cannot {action} a folded {self.owner}; use the one from before fold")

    def bin_rule(self, time_bin_size: Any, time_bins: Any, phase_bins: Any = None) -> BinRule:
        if self.fold is None:
            folding.refuse_phase_bins(phase_bins)
            return BinRule.parse(time_bin_size, self.on_clock(time_bins))
        edges = self.fold.edges(time_bin_size, time_bins, phase_bins)
        return folding.PhaseRule(fold=self.fold, edges=edges, target=self.barycentre)

    def new_barycentre(self, position: Any, default: Shape | None) -> Shape:
        """The point to barycentre for, from the argument of ``barycenter``."""
        if self.barycentre is not None:
            raise ValueError(f"barycenter has already been applied to this {self.owner}")
        self.refuse_folded("barycenter")
        if position is not None:
            default = apertures.circle_around(arguments.sky_position(position, "position"), 0.0)
        if default is None:
            raise ValueError(f"this {self.owner} does not say where its target is; pass position=")
        return Shape.ring(default.ra, default.dec, 0.0, motion=default.motion)

    def new_fold(self, period: Any, epoch_time: Any, first: Array, *phases: Any) -> Fold:
        """From the arguments of ``fold``. ``first`` holds the default epoch, if there is a row."""
        self.refuse_folded("fold")
        if epoch_time is None:
            epoch = float(self.uniform(first).sum())
        else:
            epoch = folding.epoch_seconds(epoch_time, self.barycentre)
        return Fold.parse(period, epoch, *phases)
