"""gPhoton's plain arguments, checked, and its rules for time ranges and bins."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from .._binning.bins import MAX_BINS, SMALLEST_BIN
from .._geometry import intervals
from .._inputs import arguments
from .._inputs.request import field_size
from .._instrument import clock
from .._instrument.constants import DETECTOR_DIAMETER, get_band
from .._products.photons.photon_list import PhotonList
from .._sources.source import PhotonSource
from .._support.arrays import Array, ramps
from .._support.config import conf
from .._support.errors import Held, LimitError, NoCoverageWarning, holding_warnings, warn
from .._support.files import PathLike

ALL_TIME = (6e8, 11e8)  # gPhoton's default range, which holds the mission
_MOST_STEPS = 4  # from the centre of a skyrange to its edge; each point is a query


def numbers(
    value: Any, name: str, example: str, shapes: tuple[tuple[int, ...], ...] = ((),)
) -> Array:
    """Finite plain numbers in one of the given shapes, where -1 stands for any length."""
    try:
        array = np.array([np.nan] if hasattr(value, "unit") else value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    fits = any(
        len(shape) == array.ndim
        and all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
        for shape in shapes
    )
    if not fits or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be {example}, got {value!r}")
    return array


def seconds(value: Any, name: str) -> float:
    """A length of time, which is zero if it was not given."""
    length = float(numbers(0 if value is None else value, name, "a plain number of seconds"))
    if length < 0:
        raise ValueError(f"{name} cannot be negative, got {value!r}")
    return length


def position(skypos: Any) -> SkyCoord:
    if isinstance(skypos, str | SkyCoord):
        given = arguments.sky_position(skypos, "skypos")
        skypos = [given.ra.deg, given.dec.deg]
    ra, dec = numbers(skypos, "skypos", "[ra, dec] in degrees", ((2,),))
    if abs(dec) > 90:
        raise ValueError(f"skypos must be [ra, dec] with dec from -90 to 90, got {skypos!r}")
    return SkyCoord(ra, dec, unit="deg")


def sky_span(skyrange: Any) -> Array:
    span = numbers(skyrange, "skyrange", "[span of RA, span of Dec] in degrees", ((2,),))
    if (span <= 0).any():
        raise ValueError(f"skyrange must be two positive angles, got {skyrange!r}")
    return span


def time_ranges(value: Any, name: str, ordered: bool = True) -> Array | None:
    """One [t0, t1] or a list of them, as an N x 2 array, by default in time order."""
    if value is None:
        return None
    pairs = numbers(value, name, "[t0, t1] in GALEX seconds, or a list of them", ((2,), (-1, 2)))
    pairs = pairs.reshape(-1, 2)
    if (pairs[:, 1] <= pairs[:, 0]).any():
        raise ValueError(f"{name} must start before it stops, got {pairs.tolist()}")
    return pairs[np.argsort(pairs[:, 0])] if ordered else pairs


def check_distinct(*paths: Path | None) -> None:
    """Refuse to write two outputs to one file."""
    named = [path.resolve() for path in paths if path is not None]
    for path in named:
        if named.count(path) > 1:
            raise ValueError(f"{path} is named for two outputs; give each its own file")


def photon_source(archive: PathLike | None) -> PhotonSource:
    import gphoton_ap

    return gphoton_ap.Galex if archive is None else gphoton_ap.PhotonArchive(archive)


@contextmanager
def as_gphoton(retries: int | None = None) -> Iterator[None]:
    """No data is a result, not a warning; and no more retries are made than were asked for."""
    fewer = retries is not None and int(retries) < conf.retries
    held: Held = []
    try:
        with (
            holding_warnings() as held,
            conf.set_temp("retries", int(retries or 0)) if fewer else nullcontext(),
        ):
            yield
    finally:
        _reissue(held, coverage=False)


def _reissue(held: Held, coverage: bool) -> None:
    for message, category in held:
        if coverage or not issubclass(category, NoCoverageWarning):
            warn(message, category)


def as_time(ranges: Array) -> Any:
    """Ranges as a query takes them. Scripts say "always" with numbers far beyond the mission."""
    inside = intervals.intersect(intervals.merge(ranges), np.array([ALL_TIME]))
    if not len(inside):
        raise ValueError(
            f"the times {ranges.tolist()} are outside the mission; GALEX seconds count from "
            "1980-01-06, and ran from 7.4e8 to 1.06e9"
        )
    return clock.to_time(inside)


@dataclass(frozen=True, eq=False)
class Search:
    """Where to look, and what counts as an exposure there."""

    source: PhotonSource
    band: str
    centre: SkyCoord
    detsize: float
    maxgap: float
    minexp: float

    @classmethod
    def parse(
        cls,
        band: Any,
        skypos: Any,
        detsize: Any,
        maxgap: Any,
        minexp: Any,
        archive: PathLike | None,
    ) -> Self:
        checked = (
            get_band(band).name,
            position(skypos),
            field_size(numbers(detsize, "detsize", "a diameter in degrees") * u.deg),
            seconds(maxgap, "maxgap"),
            seconds(minexp, "minexp"),
        )
        return cls(photon_source(archive), *checked)

    def on_target(self, within: Array | None, skyrange: Array | None = None) -> Array:
        """The seconds when the target, or any part of a wide ``skyrange``, was in the field."""
        with holding_warnings() as held:
            found = [
                self.source.query_coverage(
                    point,
                    self.band,
                    time_range=None if within is None else as_time(within),
                    field_diameter=self.detsize * u.deg,
                    max_gap=0 * u.s,
                    min_exposure=0 * u.s,
                )
                for point in self._points(skyrange)
            ]
        times = intervals.union(
            *(
                np.c_[clock.to_seconds(rows["start"]), clock.to_seconds(rows["stop"])]
                for rows in found
            )
        )
        _reissue(held, coverage=not len(times))
        return times

    def _points(self, skyrange: Array | None) -> list[SkyCoord]:
        """The centre; and a grid over the range, if one field could lie between its points."""
        if skyrange is None:
            return [self.centre]
        sides = skyrange * [np.cos(self.centre.dec.rad), 1]
        if sides.max() > 2 * DETECTOR_DIAMETER:
            raise LimitError(
                f"skyrange may span at most {2 * DETECTOR_DIAMETER:g} deg, got {skyrange.tolist()}"
            )
        steps = np.minimum(sides // (self.detsize / 2), _MOST_STEPS).astype(int)
        east, north = (
            np.arange(-n, n + 1) * side / 2 / max(n, 1)
            for side, n in zip(sides, steps, strict=True)
        )
        return [self.centre.spherical_offsets_by(x * u.deg, y * u.deg) for x in east for y in north]

    def ranges(self, within: Array | None, skyrange: Array | None = None) -> tuple[Array, Array]:
        """gPhoton's exposure ranges, and the seconds on target in each."""
        on_target = self.on_target(within, skyrange)
        # gPhoton measures from stamp to stamp, so a gap is a second longer than its empty time,
        # and every range but the last stops at the start of its final second.
        ranges = intervals.merge(on_target, max(self.maxgap - 1, 0)).copy()
        cut = np.isin(ranges[:-1, 1], () if within is None else clock.snap(within[:, 1]))
        ranges[:-1, 1] = clock.snap(ranges[:-1, 1] - ~cut)
        length = clock.snap(ranges[:, 1] - ranges[:, 0])
        ranges = ranges[(length >= self.minexp) & (length > 0)]
        if len(on_target) and not len(ranges):
            warn(
                f"no coverage: every {self.band} exposure is shorter than minexp, {self.minexp:g} "
                "s",
                NoCoverageWarning,
            )
        return ranges, clock.snap(intervals.overlap(on_target, *ranges.T))

    def photons(self, ranges: Array, radius: float, partial_visits: bool = False) -> PhotonList:
        """The photons within ``radius`` degrees. As in gPhoton, ``detsize`` only chose times."""
        photons: PhotonList = self.source.query_region(
            self.centre,
            radius * u.deg,
            self.band,
            time_range=as_time(ranges),
            field_diameter=DETECTOR_DIAMETER * u.deg,
            max_gap=self.maxgap * u.s,
            min_exposure=0 * u.s,
            partial_visits=partial_visits,
        )
        return photons


def step_size(stepsz: Any) -> float:
    step = seconds(stepsz, "stepsz")
    if 0 < step < SMALLEST_BIN:
        raise ValueError(f"stepsz must be at least {SMALLEST_BIN} s, got {step:g}")
    return step


def grid(start: float, stop: float, step: float, observed: Array) -> Array:
    """Those bins of one grid from ``start`` to ``stop`` that meet the ``observed`` intervals."""
    observed = intervals.intersect(observed, np.array([[start, stop]]))
    slack = 1e-6 / step  # times are exact only to the microsecond
    first = np.floor((observed[:, 0] - start) / step + slack).astype(np.int64)
    counts = np.ceil((observed[:, 1] - start) / step - slack).astype(np.int64) - first
    if counts.sum() > MAX_BINS:
        raise LimitError(
            f"steps of {step:g} s would number {counts.sum():,}, past the limit of {MAX_BINS:,}; "
            "use a longer stepsz or a shorter trange"
        )
    index = np.unique(np.repeat(first, counts) + ramps(counts))
    return clock.snap(np.c_[start + index * step, np.minimum(start + (index + 1) * step, stop)])
