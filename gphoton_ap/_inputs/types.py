"""What the interface's arguments may be, as named types."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.table import Row, Table
from astropy.time import Time, TimeDelta
from numpy.typing import ArrayLike

from .._support.arrays import Array
from .._support.files import PathLike


class SkyArea(Protocol):
    """A photutils sky aperture or a `regions` sky region, neither of which need be imported."""

    @property
    def to_pixel(self) -> Callable[..., object]: ...


Position: TypeAlias = SkyCoord | str  # text is coordinates, or a name to resolve
Positions: TypeAlias = SkyCoord | SkyArea | Sequence[SkyCoord]
SourceList: TypeAlias = Positions | Table | PathLike
Angles: TypeAlias = u.Quantity | Sequence[u.Quantity]
Aperture: TypeAlias = SkyArea | Sequence[SkyArea] | PathLike | Angles  # a path is a DS9 file
TargetList: TypeAlias = Position | SourceList | Sequence[Position | SkyArea]
Apertures: TypeAlias = Aperture | Sequence[Aperture | None]  # one for all targets, or one for each
MaskList: TypeAlias = SourceList | Sequence[SourceList]

Duration: TypeAlias = u.Quantity | TimeDelta
Moment: TypeAlias = Time | str
# A table or a row gives its `start` and `stop`.
TimeRange: TypeAlias = Time | Sequence[Moment] | Sequence[Sequence[Moment]] | Table | Row
TimeBins: TypeAlias = TimeRange | Literal["visit", "all"]
Phase: TypeAlias = float | Duration

Number: TypeAlias = float | u.Quantity  # a plain number is in the documented unit
Numbers: TypeAlias = ArrayLike | u.Quantity
Flags: TypeAlias = int | str | Iterable[int | str]

DetectorMap: TypeAlias = ArrayLike | PathLike
DeadTime: TypeAlias = Literal["linear", "stim"] | Callable[[Array], ArrayLike]
AspectSource: TypeAlias = PathLike | Sequence[PathLike] | Table
Payload: TypeAlias = dict[str, Any]  # what `get_query_payload=True` returns


class BinOptions(TypedDict, total=False):
    """The keywords that choose bins of time."""

    time_bin_size: Duration | None
    time_bins: TimeBins | None


class VisitOptions(TypedDict, total=False):
    """The keywords that say what counts as a visit."""

    time_range: TimeRange | None
    field_diameter: u.Quantity
    max_gap: u.Quantity
    min_exposure: u.Quantity
    cache: bool


class RegionOptions(VisitOptions, total=False):
    """The keywords of a query for photons."""

    width: u.Quantity | None
    height: u.Quantity | None
    partial_visits: bool
