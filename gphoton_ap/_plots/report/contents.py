"""What a page shows, as plain data."""

from dataclasses import dataclass, field

from ..._support.arrays import Array, Columns

# The limits that keep a page under 10 MB.
MOST_BINS = 40_000
MOST_FRAME_BYTES = 2_500_000  # compressed
MOST_ROWS = 500


@dataclass(frozen=True, eq=False)
class Panel:
    """One band's bins in a view.

    The columns are ``start`` and ``stop``, in seconds from the view's zero; ``rate``, ``error``,
    ``counts`` and ``coverage``; ``x`` and ``y`` on the detector; ``flags`` and ``flagged``. An
    overview also has ``systematic``, and ``limit`` for the visits without a detection.
    """

    columns: Columns
    frames: bytes = b""  # deflated counts, a byte a pixel and a square for each bin


@dataclass(frozen=True, eq=False)
class View:
    """What is drawn at one time: a visit, an overview of all visits, or a folded curve."""

    title: str
    axis: str
    panels: dict[str, Panel]
    zero: float = 0.0  # GALEX seconds
    is_overview: bool = False

    @property
    def bins(self) -> int:
        return sum(len(panel.columns["start"]) for panel in self.panels.values())


@dataclass(frozen=True, eq=False)
class Candidate:
    """A row of the table. Each cell is its text, and the number that it sorts by, if any."""

    cells: list[tuple[str, float | None]]
    view: int | None
    band: str
    span: tuple[float, float] | None  # to shade, in the view's seconds
    passed: bool
    peak: float | None = None  # to mark, likewise


@dataclass(frozen=True, eq=False)
class Sky:
    """Counts about the target, indexed [north, east], and what to draw on them, in arcsec."""

    images: dict[str, Array]
    half_width: float
    frame_side: int
    frame_half_width: float
    outlines: list[tuple[str, Array, Array]]  # "aperture" or "annulus", east and north
    neighbours: Columns  # east, north and mag


@dataclass(eq=False)
class Page:
    title: str
    facts: list[tuple[str, str]]
    views: list[View]
    headings: list[str]
    candidates: list[Candidate]
    code: str
    absence: str = ""  # what to say if there are no candidates
    unsearched: list[str] = field(default_factory=list)
    is_survey: bool = False
    simulated: bool = False
    sky: Sky | None = None
    left_out: list[str] = field(default_factory=list)
