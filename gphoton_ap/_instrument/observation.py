"""Everything about an observation, apart from its photons, that a measurement needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._geometry import intervals, regions, sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._support.arrays import Array
from .._support.pickling import Portable
from .aspect import Aspect, to_detector
from .calibration_files import calibration_path
from .catalog import Catalog
from .constants import BANDS, FIELD_DIAMETER, FLAG_MARGIN, MAP_PIXEL, MAP_SIZE, MAX_GAP, Band
from .detector import Detector, as_map, to_pixel
from .exposure import Exposure, Load


class Shared(Portable):
    """Base of immutable objects that live in a table's ``meta``, where copies can share them."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Patch(Portable):
    """A piece of sky, and the times for which the list has its photons."""

    shape: Shape
    times: Array


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Shared):
    """The good time, load, pointing, catalogue rows and footprint behind a photon list."""

    band_name: str
    footprint: tuple[Patch, ...]  # no two overlap in time
    aspect: Aspect
    open_time: Array
    load: Load
    catalog: Catalog = field(default_factory=Catalog.empty)
    field_diameter: float = FIELD_DIAMETER  # degrees
    max_gap: float = MAX_GAP
    early_calibration_legs: Array = field(default_factory=lambda: intervals.NEVER)
    detector: Detector | None = None  # None for the mission's files
    target: Shape | None = None  # the region that was asked for, with any proper motion
    stacked: bool = False  # rows of several lists were joined, so some may be there twice
    no_exposure: str = ""  # why the source cannot give an exposure, and the remedy

    def __repr__(self) -> str:
        if self.no_exposure:
            return f"<{self.band_name} observation: exposure unknown>"
        return f"<{self.band_name} observation: {intervals.length(self.good_time):.1f} s open>"

    @property
    def band(self) -> Band:
        return BANDS[self.band_name]

    @property
    def field_radius(self) -> float:
        """The effective field's radius in arcsec."""
        return self.field_diameter / 2 * ARCSEC_PER_DEGREE

    def check_exposure(self) -> None:
        if self.no_exposure:
            raise ValueError(self.no_exposure)

    @cached_property
    def span(self) -> Array:
        """The times for which photons were fetched."""
        return intervals.union(*(patch.times for patch in self.footprint))

    @cached_property
    def good_time(self) -> Array:
        """The part of `span` when the detector was open."""
        self.check_exposure()
        return intervals.intersect(self.open_time, self.span)

    @cached_property
    def exposure(self) -> Exposure:
        return Exposure(self.good_time, self.load)

    def flat(self) -> Array:
        if self.detector is not None:
            return self.detector.flat
        return as_map(calibration_path(f"{self.band_name}_flat.fits"), "the flat")

    def mask(self) -> Array:
        """False on a hotspot."""
        if self.detector is not None:
            return self.detector.mask
        return as_map(calibration_path(f"{self.band_name}_mask.fits"), "the mask") > 0

    def crossed_pixels(self) -> Array:
        """A map that is true wherever the footprint went, and for a safe margin around."""
        crossed = np.zeros((MAP_SIZE, MAP_SIZE), dtype=bool)
        for shape in (patch.shape for patch in self.footprint):
            centre = sphere.unit_vectors(*shape.centre_at(self.aspect.t))
            track = to_pixel(np.column_stack(to_detector(self.aspect.frames, centre)))
            margin = shape.reach / MAP_PIXEL + 4 * FLAG_MARGIN
            for leg in np.unique(self.aspect.leg):
                positions = track[self.aspect.leg == leg]
                corners = [positions.min(axis=0) - margin, positions.max(axis=0) + margin]
                (left, low), (right, high) = np.clip(corners, 0, MAP_SIZE).astype(int)
                crossed[left:right, low:high] = True
        return crossed

    def fetched_time(self, shapes: list[Shape]) -> Array | None:
        """The times for which the list has every photon of the shapes; None if it misses them."""
        held = [
            patch.times
            for patch in self.footprint
            if not len(patch.times)
            or all(
                regions.covers(patch.shape, shape, patch.times[[0, -1], [0, 1]]) for shape in shapes
            )
        ]
        return intervals.union(*held) if held or not self.footprint else None

    def during(self, times: Array) -> Self:
        """The observation, with its footprint cut to ``times``."""
        cut = (Patch(p.shape, intervals.intersect(p.times, times)) for p in self.footprint)
        return replace(self, footprint=tuple(cut))

    def within(self, shape: Shape) -> Self:
        """The observation, with its footprint cut to ``shape``."""
        return replace(
            self, footprint=tuple(Patch(p.shape & shape, p.times) for p in self.footprint)
        )

    def merged(self, other: "Observation") -> Self:
        """The observation behind two lists stacked; what they share counts once."""
        if self.band_name != other.band_name:
            raise ValueError(
                f"cannot stack {self.band_name} photons with {other.band_name}: "
                "the bands have separate detectors and exposures"
            )
        for name in ("field_diameter", "max_gap"):
            if getattr(self, name) != getattr(other, name):
                raise ValueError(
                    f"cannot stack photon lists whose {name} differs: "
                    f"{getattr(self, name):g} and {getattr(other, name):g}"
                )
        if not _same_detector(self.detector, other.detector):
            raise ValueError(
                "cannot stack photons from different detectors, such as simulated and real"
            )
        load = Load.concatenate([self.load, other.load])
        catalog = Catalog.concatenate([self.catalog, other.catalog])
        return replace(
            self,
            footprint=_overlay(self.footprint, other.footprint),
            aspect=Aspect.concatenate([self.aspect, other.aspect]).tidy(),
            open_time=intervals.union(self.open_time, other.open_time),
            load=load.unique(load.tick),
            catalog=catalog.unique(catalog.objid),
            early_calibration_legs=intervals.union(
                self.early_calibration_legs, other.early_calibration_legs
            ),
            target=self.target if self.target == other.target else None,
            stacked=True,
            no_exposure=self.no_exposure or other.no_exposure,
        )


def _same_detector(left: Detector | None, right: Detector | None) -> bool:
    if left is None or right is None:
        return left is right
    return np.array_equal(left.flat, right.flat) and np.array_equal(left.mask, right.mask)


def _overlay(left: tuple[Patch, ...], right: tuple[Patch, ...]) -> tuple[Patch, ...]:
    """Join two footprints, keeping the patches apart in time."""
    pieces = [
        (a.shape | b.shape, intervals.intersect(a.times, b.times)) for a in left for b in right
    ]
    for own, others in ((left, right), (right, left)):
        taken = intervals.union(*(patch.times for patch in others))
        pieces += [(patch.shape, intervals.subtract(patch.times, taken)) for patch in own]
    by_shape: dict[Shape, Array] = {}
    for shape, times in pieces:
        if len(times):
            by_shape[shape] = intervals.union(by_shape.get(shape, intervals.NEVER), times)
    return tuple(Patch(shape, times) for shape, times in by_shape.items()) or left
