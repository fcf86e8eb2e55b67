"""What the pages about a star and about a survey both show: bins, visits and signals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._instrument import clock
from ..._photometry.curve_data import CurveData
from ..._plots.report.contents import MOST_BINS, Panel, View
from ..._support.arrays import Array, Columns

HEADINGS = (
    "Kind", "Band", "Start (UTC)", "Length (s)", "Period (s)", "Amplitude (count/s)", "Sigma",
    "Verdict", "Not tested",
)  # fmt: skip
_SHOWN = {"rate": "rate", "error": "rate_err", "counts": "counts", "coverage": "coverage"}
_SHOWN |= {"x": "detector_x", "y": "detector_y", "flags": "flags"}


@dataclass(frozen=True)
class Signal:
    """A flare, dip or period, with its times in GALEX seconds."""

    kind: str
    band: str
    start: float
    stop: float
    period: float
    amplitude: float
    significance: float
    cause: str
    untested: str

    @classmethod
    def of(cls, kind: str, band: str, row: Any, start: float, stop: float) -> Self:
        period = row["period"].value if "period" in row.colnames else np.nan
        if "significance" in row.colnames:
            sigmas = row["significance"]
        else:
            sigmas = row["amplitude"] / row["amplitude_err"]
        amplitude, words = float(row["amplitude"].value), (str(row["cause"]), str(row["untested"]))
        return cls(kind, band, start, stop, float(period), amplitude, float(sigmas), *words)

    def span(self, zero: float) -> tuple[float, float] | None:
        """What to shade; a period fills its visit."""
        return (
            None if self.kind == "period" else (self.start - float(zero), self.stop - float(zero))
        )

    def cells(self) -> list[tuple[str, float | None]]:
        def number(value: float, form: str) -> tuple[str, float | None]:
            return (format(value, form), value) if np.isfinite(value) else ("", None)

        return [
            (self.kind, None),
            (self.band, None),
            (date(self.start), self.start),
            number(self.stop - self.start, ".0f"),
            number(self.period, ".5g"),
            number(self.amplitude, ".3g"),
            number(self.significance, ".1f"),
            (f"rejected: {self.cause}" if self.cause else "passed", None),
            (self.untested, None),
        ]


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
    return View(title, f"Seconds after {date(span[0])} UTC", panels)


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
