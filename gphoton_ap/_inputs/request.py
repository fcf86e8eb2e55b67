"""What a user asks of a source of photons, checked and reduced to plain numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._geometry import intervals, regions
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._instrument import clock
from .._instrument.constants import DETECTOR_DIAMETER, MISSION_SPAN, Band, get_band
from .._support.arrays import Array
from .._support.config import conf
from .._support.errors import LimitError
from . import apertures, arguments

_DETECTOR_RADIUS = DETECTOR_DIAMETER / 2 * ARCSEC_PER_DEGREE
WIDEST_QUERY = 2 * _DETECTOR_RADIUS  # arcsec from the centre
_BYTES_PER_PHOTON = 60
_STELLAR_SWEEP = 120.0  # arcsec either side of mid-mission; twice that of Barnard's star
_LONGEST_PATH = ARCSEC_PER_DEGREE


def query_shape(
    coordinates: Any, radius: Any = None, width: Any = None, height: Any = None
) -> Shape:
    """A cone, or a rectangle with its sides along RA and Dec."""
    if (radius is None) == (width is None) or (height is not None and width is None):
        raise ValueError(
            "give either radius, such as 1 * u.arcmin, or width (and height) for a rectangle"
        )
    if radius is not None:
        reach = arguments.arcseconds(radius, "radius")
        shape = apertures.circle_around(arguments.sky_position(coordinates), reach)
    else:
        sides = (
            arguments.arcseconds(width, "width"),
            arguments.arcseconds(width if height is None else height, "height"),
        )
        centre = apertures.circle_around(arguments.sky_position(coordinates), 0.0)
        shape = Shape(
            "rectangle",
            centre.ra,
            centre.dec,
            float(np.hypot(*sides)) / 2,
            (*sides, 0.0),
            motion=centre.motion,
        )
    if shape.reach > WIDEST_QUERY:
        raise LimitError(
            f"a query may reach at most {WIDEST_QUERY / ARCSEC_PER_DEGREE:g} deg from its centre, "
            f"got a radius of {shape.reach / ARCSEC_PER_DEGREE:g} deg"
        )
    return shape


def field_size(field_diameter: Any) -> float:
    """The effective field's diameter in degrees."""
    diameter = round(arguments.arcseconds(field_diameter, "field_diameter") / ARCSEC_PER_DEGREE, 12)
    if diameter > DETECTOR_DIAMETER:
        raise ValueError(
            f"field_diameter can be at most the detector's {DETECTOR_DIAMETER} deg, got "
            f"{diameter:g} deg"
        )
    return diameter


@dataclass(frozen=True, eq=False)
class Request:
    """A band, a piece of sky, some times, and the rules for what counts as a visit."""

    band: Band
    target: Shape
    times: Array
    field_diameter: float
    max_gap: float
    min_exposure: float
    partial_visits: bool = False
    cache: bool = True

    @classmethod
    def parse(
        cls,
        target: Shape,
        band: Any,
        time_range: Any,
        field_diameter: Any,
        max_gap: Any,
        min_exposure: Any,
        **flags: bool,
    ) -> Self:
        return cls(
            get_band(band),
            target,
            arguments.time_set(time_range),
            field_size(field_diameter),
            arguments.duration(max_gap, "max_gap", allow_zero=True),
            arguments.duration(min_exposure, "min_exposure", allow_zero=True),
            **flags,
        )

    @property
    def is_fast(self) -> bool:
        """Whether the target moves faster than any star, as an asteroid does."""
        return regions.swept(self.target, MISSION_SPAN).reach - self.target.reach > _STELLAR_SWEEP

    @cached_property
    def footprint(self) -> Shape:
        """The sky to fetch. It holds a star for the whole mission, and an asteroid for `times`."""
        if not self.is_fast:
            return regions.swept(self.target, MISSION_SPAN)
        first, last = np.clip(self.times[[0, -1], [0, 1]], *MISSION_SPAN)
        swept = regions.swept(self.target, (first, last))
        if (path := 2 * (swept.reach - self.target.reach)) > _LONGEST_PATH:
            seconds = (last - first) * _LONGEST_PATH / path
            raise LimitError(
                f"the target moves {path / ARCSEC_PER_DEGREE:.3g} deg in the times asked for, past "
                f"the limit of {_LONGEST_PATH / ARCSEC_PER_DEGREE:g} deg; give a time_range of at "
                f"most {seconds:,.0f} s"
            )
        return swept

    def centre_at(self, t: Array) -> tuple[Array, Array]:
        """The position that decides whether the target is in the field."""
        return (self.target if self.is_fast else self.footprint).centre_at(t)

    @property
    def search_cone(self) -> Shape:
        """Where the boresight is whenever the target is on the detector."""
        path = self.footprint.reach - self.target.reach if self.is_fast else 0.0
        return Shape.ring(self.footprint.ra, self.footprint.dec, self.search_radius + path)

    @property
    def _slack(self) -> float:
        return self.footprint.reach if self.partial_visits else 0.0

    @property
    def search_radius(self) -> float:
        """Arcseconds within which a boresight puts the target anywhere on the detector."""
        return _DETECTOR_RADIUS + self._slack

    def on_target(self, t: Array, distance: Array) -> Array:
        """The time in visits, from aspect stamps and the boresight's distance at each."""
        t = t[distance <= self.field_diameter / 2 * ARCSEC_PER_DEGREE + self._slack]
        return intervals.intersect(
            intervals.merge(np.column_stack([t, clock.snap(t + 1)])), self.times
        )

    def in_visits(self, on_target: Array) -> Array:
        """The part of ``on_target`` that lies in visits of at least the minimum length."""
        return intervals.intersect(
            on_target, intervals.visits(on_target, self.max_gap, self.min_exposure)
        )

    def expected_rate(self) -> float:
        """Photons a second from a typical sky."""
        return float(
            self.band.typical_sky * np.pi * min(self.footprint.reach, _DETECTOR_RADIUS) ** 2
        )

    @property
    def _where(self) -> str:
        return f"{self.target.ra:.5f} {self.target.dec:+.5f} in {self.band.name}"

    @property
    def too_short(self) -> str:
        return f"every visit to {self._where} is shorter than min_exposure, {self.min_exposure:g} s"

    def why_empty(self, t: Array, distance: Array, observer: str) -> str:
        """Why no visit is left, given the stamps, should their times hold no photons."""
        where = self._where
        on_target = self.on_target(t, distance)
        if not len(t):
            return f"{observer} {where}"
        if not len(on_target):
            in_range = intervals.contains(self.times, t)
            if not in_range.any():
                return (
                    f"{where} was observed only outside time_range, between "
                    f"{clock.to_iso(t.min())} and {clock.to_iso(t.max())}"
                )
            return (
                f"{where} fell only at the detector's edge, "
                f"{distance[in_range].min() / ARCSEC_PER_DEGREE:.3f} deg "
                f"or more from its centre; field_diameter={DETECTOR_DIAMETER} * u.deg includes "
                "those visits"
            )
        if len(self.in_visits(on_target)):
            return f"the telescope pointed at {where}, but there are no photons for those times"
        return self.too_short


def check_size(photons: float, estimated: bool = False) -> None:
    if photons > conf.max_photons:
        raise LimitError(
            f"the request holds {'about' if estimated else 'at least'} {photons:,.0f} photons "
            f"({photons * _BYTES_PER_PHOTON / 1e9:.1f} GB), past the limit of "
            f"{conf.max_photons:,}; use a smaller radius or time_range, or raise conf.max_photons"
        )
