"""A light curve's columns that follow from the pointing alone: flags, coverage and areas."""

from dataclasses import dataclass, replace

import numpy as np

from .._binning.bins import Timeline
from .._geometry import intervals, regions, sphere
from .._geometry.shapes import Shape
from .._instrument.constants import CSP_RECOVERY, MAP_PIXEL, MAP_SIZE
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from . import track
from .flags import Flag

_EITHER_REGION = {track.LOW: Flag.LOW_RESPONSE, track.OUTER: Flag.OUTER_FIELD}


def _flag_table(meanings: dict[np.uint8, Flag]) -> Array:
    """The flags raised by each combination of the trouble map's bits."""
    bits = np.arange(256)
    raised = [((bits & bit) > 0) * flag for bit, flag in meanings.items()]
    return np.asarray(np.sum(raised, axis=0), dtype=np.int16)


_APERTURE_FLAGS = _flag_table(
    {track.NEAR_HOTSPOT: Flag.HOTSPOT, track.NEAR_EDGE: Flag.EDGE} | _EITHER_REGION
)
_ANNULUS_FLAGS = _flag_table(
    {track.NEAR_HOTSPOT: Flag.ANNULUS_HOTSPOT, track.NEAR_EDGE: Flag.ANNULUS_EDGE} | _EITHER_REGION
)


@dataclass(frozen=True, eq=False)
class Passage:
    """Some targets' passage over the detector, in arrays of (aspect records, targets)."""

    terrain: track.Terrain
    records: Array
    where: track.Positions
    values: Columns
    flags: Array

    @classmethod
    def trace(
        cls, observation: Observation, terrain: track.Terrain, records: Array, targets: list[Shape]
    ) -> "Passage":
        where = track.positions(observation, records, targets)
        values = {
            "response": terrain.response(where),
            "detector_x": where.col,
            "detector_y": where.row,
            "detector_radius": np.sqrt(
                (where.col - MAP_SIZE / 2) ** 2 + (where.row - MAP_SIZE / 2) ** 2
            )
            * MAP_PIXEL,
            "mcat_sky": _catalog_sky(observation, records, targets),
        }
        flags = intervals.contains(observation.early_calibration_legs, where.t) * np.int16(
            Flag.EARLY_CALIBRATION_LEG
        )
        flags |= intervals.contains(np.array([CSP_RECOVERY]), where.t) * np.int16(Flag.CSP_RECOVERY)
        return cls(terrain, records, where, values, flags)

    def with_aperture(self, form: Shape) -> "Passage":
        """Lay an aperture of this form and size on every target."""
        cover = self.terrain.cover(form, self.where)
        values = {"coverage": cover.light, "aperture_area": regions.area(form) * cover.area}
        return replace(
            self, values=self.values | values, flags=self.flags | _APERTURE_FLAGS[cover.trouble]
        )

    def with_annulus(self, form: Shape, where: track.Positions | None = None) -> "Passage":
        """The same for an annulus, which may lie somewhere other than on the target."""
        cover = self.terrain.cover(form, where or self.where, with_flux=False)
        values = {"annulus_area": regions.area(form) * cover.area}
        return replace(
            self, values=self.values | values, flags=self.flags | _ANNULUS_FLAGS[cover.trouble]
        )

    def by_bin(self, timeline: Timeline, targets: slice = slice(None)) -> Columns:
        """Columns of (bins, targets)."""
        rows = (
            slice(None)
            if len(timeline.records) == len(self.records)
            else np.searchsorted(self.records, timeline.records)
        )
        raised = self.flags[rows, targets]
        flags = Flag(int(np.bitwise_or.reduce(raised, axis=None)))
        # All in one product, whose cost for a few targets is nearly all in setting it up.
        planes = [values[rows, targets] for values in self.values.values()]
        planes += [raised & np.int16(flag) for flag in flags]
        means = np.split(timeline.mean(np.concatenate(planes, axis=1)), len(planes), axis=1)
        columns = dict(zip(self.values, means, strict=False))
        columns["coverage"] = np.round(columns["coverage"], 12)
        columns["flags"] = np.zeros(columns["coverage"].shape, dtype=np.int32)
        for flag, mean in zip(flags, means[len(self.values) :], strict=True):
            columns["flags"] |= (mean > 0) * np.int32(flag)
        return columns


def _catalog_sky(observation: Observation, records: Array, targets: list[Shape]) -> Array:
    """The sky at the nearest catalogue source of the same visit: (records, targets)."""
    catalog, aspect = observation.catalog, observation.aspect
    sky = np.full((len(records), len(targets)), np.nan)
    known = catalog.take(np.isfinite(catalog.skybg + catalog.start + catalog.stop))
    if not len(known):
        return sky
    closeness = (
        track.directions(targets, aspect.t[:1])[:, 0] @ sphere.unit_vectors(known.ra, known.dec).T
    )
    legs = aspect.leg[records]
    for leg in np.unique(legs):
        times = aspect.t[records[legs == leg]]
        same_visit = np.flatnonzero((known.start < times[-1] + 1) & (known.stop > times[0]))
        if len(same_visit):
            sky[legs == leg] = known.skybg[same_visit[closeness[:, same_visit].argmax(axis=1)]]
    return sky
