"""What the pages about a star and about a survey both show: bins, visits and signals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy.time import Time

from ..._instrument import clock
from ..._photometry.curve_data import CurveData
from ..._photometry.flags import Flag
from ..._support.arrays import Array, Columns
from .contents import MOST_BINS, Candidate, Panel, View

HEADINGS = (
    "Kind", "Band", "Verdict", "Caution", "Sigma", "Peak (UTC)", "Peak rate (count/s)",
    "Amplitude (count/s)", "Start (UTC)", "Length (s)", "Period (s)", "Not tested",
)  # fmt: skip
_SHOWN = {"rate": "rate", "error": "rate_err", "counts": "counts", "coverage": "coverage"}
_SHOWN |= {"x": "detector_x", "y": "detector_y", "flags": "flags"}


@dataclass(frozen=True)
class Signal:
    """A flare, dip, period or change between visits, with its times in GALEX seconds."""

    kind: str
    band: str
    start: float
    stop: float
    peak: float  # or the middle of a dip, or the time of a variable's largest change
    peak_rate: float
    period: float
    amplitude: float
    significance: float
    cause: str
    untested: str
    cautions: tuple[str, ...]

    @classmethod
    def rows(
        cls, table: Any, seconds: Callable[[Any], Array], kind: str = "", band: str = ""
    ) -> list[Self]:
        """From a table of any search. ``seconds`` converts its times."""

        def column(*names: str, default: Any = np.nan) -> Array:
            for name in (name for name in names if name in table.colnames):
                values = table[name]
                return seconds(values) if isinstance(values, Time) else np.asarray(values)
            return np.full(len(table), default)

        kinds, amplitude = column("kind", default=kind), column("amplitude")
        if "significance" in table.colnames:
            sigmas = column("significance")
        else:
            sigmas = amplitude / column("amplitude_err")
        cautions = {
            "nonlinear": column("flags", default=0) & Flag.NONLINEAR.value > 0,
            "truncated": column("truncated", default=False),
        }
        fields = (
            kinds, column("band", default=band), column("start"), column("stop"),
            np.where(kinds == "period", np.nan, column("peak", "middle", "time")),
            np.where(kinds == "flare", column("quiet_rate") + amplitude, np.nan),
            column("period"), amplitude, sigmas,
            column("cause", default=""), column("untested", default=""),
        )  # fmt: skip
        raised = [tuple(n for n, on in cautions.items() if on[k]) for k in range(len(table))]
        return list(map(cls, *(values.tolist() for values in fields), raised))

    @property
    def rank(self) -> tuple[bool, float]:
        """Those that passed come first, and then the strongest."""
        return bool(self.cause), -self.significance

    def candidate(self, view: int | None, zero: float, name: str | None = None) -> Candidate:
        """The table's row, for a view whose times count from ``zero``."""

        def number(value: float, form: str) -> tuple[str, float | None]:
            return (format(value, form), value) if np.isfinite(value) else ("", None)

        def moment(value: float) -> tuple[str, float | None]:
            return (date(value), value) if np.isfinite(value) else ("", None)

        def rate(value: float) -> tuple[str, float | None]:
            return number(value, ".0f" if abs(value) >= 999.5 else ".3g")

        verdict = f"rejected: {self.cause}" if self.cause else "passed"
        words = [self.kind, self.band, verdict, ", ".join(self.cautions)]
        cells = [
            *((text, None) for text in (words if name is None else [name, *words])),
            number(self.significance, ".1f"),
            moment(self.peak),
            rate(self.peak_rate),
            rate(self.amplitude),
            moment(self.start),
            number(self.stop - self.start, ".0f"),
            number(self.period, ".5g"),
            (self.untested, None),
        ]
        # A period fills its visit, so it is not shaded.
        span = (self.start - zero, self.stop - zero) if self.kind in ("flare", "dip") else None
        peak = self.peak - zero if np.isfinite(self.peak) else None
        return Candidate(cells, view, self.band, span, not self.cause, peak)


def date(seconds: float) -> str:
    return clock.to_iso(seconds)[:19].replace("T", " ")


def panel_columns(data: CurveData, start: Array, stop: Array) -> Columns:
    """A `Panel`'s columns, for all the rows of a curve or a survey."""
    shown = {
        n: data.columns.get(column, np.full(len(data), np.nan)) for n, column in _SHOWN.items()
    }
    shown["rate"] = np.where(data.masked, np.nan, shown["rate"])
    return {"start": start, "stop": stop, "flagged": data.flagged()} | shown


def visit_view(bands: dict[str, tuple[Columns, Array]], span: Array) -> View:
    """The given rows of each band's columns, with times counted from the span's start."""
    panels = {}
    for band, (columns, rows) in sorted(bands.items()):
        if len(rows):
            own = {name: values[rows] for name, values in columns.items()}
            panels[band] = Panel(own | {end: own[end] - span[0] for end in ("start", "stop")})
    title = f"{date(span[0])} · {span[1] - span[0]:,.0f} s"
    return View(title, f"Seconds after {date(span[0])} UTC", panels, float(span[0]))


def fitting_views(views: list[View], order: list[int], notes: list[str]) -> dict[int, View]:
    """Those that fit on a page, by their numbers; the first in ``order`` have the first claim."""
    room = MOST_BINS
    kept: list[int] = []
    for k in dict.fromkeys(order):
        if views[k].bins <= room:
            room, kept = room - views[k].bins, [*kept, k]
    if missing := len(views) - len(kept):
        notes.append(
            f"The curves of {missing:,} of {len(views):,} visits, past the limit of {MOST_BINS:,} "
            "bins. Those with candidates come first; longer bins fit more."
        )
    return {k: views[k] for k in sorted(kept)}
