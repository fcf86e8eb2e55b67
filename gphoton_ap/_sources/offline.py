"""Which visits saw which targets, and how deeply, from the table that ships with the package.

The command imports this alone to answer quickly, so it must not import the products.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, cast

import astropy.units as u
import numpy as np

from .._geometry import sphere, zones
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._inputs import arguments
from .._inputs.request import field_size
from .._inputs.targets import Targets
from .._instrument import clock, psf
from .._instrument.constants import MISSION_SPAN, Band
from .._instrument.visits import TABLE_END, Visits, mission_visits
from .._plots import visit_plots
from .._support.arrays import Array, Columns, ratio
from .._support.errors import LimitError, NoCoverageWarning, warn
from .._support.results import ResultTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mocpy import MOC

MOST_ROWS = 20_000_000  # of a table of visits, which then takes about 3 GB

# What the limiting magnitude assumes.
_SIGMA = 5.0
_APERTURE = 6.0  # arcsec; the catalogue's APER4
_EFFICIENCY = 0.75  # the usual response times the live fraction

_MOC_ORDER = 10  # cells of 3.4 arcmin
# mocpy keeps each cell that a cone touches, which widens the cone by this much on average.
_MOC_MARGIN = 0.047  # degrees
_MOC_BATCH = 5000  # cones


@dataclass(frozen=True, eq=False)
class Fields:
    """The visits that a query may count, and the radius of their field in degrees."""

    visits: Visits
    radius: float

    @classmethod
    def parse(cls, band: Any, time_range: Any, field_diameter: Any) -> Self:
        visits = mission_visits().during(arguments.time_set(time_range))
        exposed = sum(visits.exposure(each.name) for each in arguments.bands(band)) > 0
        return cls(visits.take(np.asarray(exposed)), field_size(field_diameter) / 2)

    def matches(self, targets: Targets) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of a target's row, a visit's row, and the degrees between the two."""
        visits, speed = self.visits, np.hypot(*targets.motion[:, :2].T).max(initial=0)
        ra, dec = targets.position_at(sum(MISSION_SPAN) / 2) if speed else (targets.ra, targets.dec)
        reach = min(self.radius + speed * np.ptp(MISSION_SPAN) / 2 / ARCSEC_PER_DEGREE, 180)
        points, centres = sphere.unit_vectors(ra, dec), sphere.unit_vectors(visits.ra, visits.dec)
        for target, visit in zones.candidate_pairs(ra, dec, visits.ra, visits.dec, reach):
            if speed:
                moving, when = targets.take(target), cast(float, visits.start[visit])  # one each
                step = sphere.unit_vectors(*moving.position_at(when))
            else:
                step = points.take(target, axis=0)
            step -= centres.take(visit, axis=0)
            offset = np.degrees(2 * np.arcsin(np.sqrt(np.einsum("ij,ij->i", step, step)) / 2))
            inside = offset <= self.radius
            yield target[inside], visit[inside], offset[inside]

    def totals(self, targets: Targets) -> Columns:
        """Each target's visits and exposure in each band, its first start and its last stop."""
        visits, count = self.visits, len(targets)
        sums = {"first": np.full(count, np.inf), "last": np.full(count, -np.inf)}
        for band in ("nuv", "fuv"):
            sums |= {f"{band}_visits": np.zeros(count, int), f"{band}_exposure": np.zeros(count)}
        for target, visit, _ in self.matches(targets):
            np.minimum.at(sums["first"], target, visits.start[visit])
            np.maximum.at(sums["last"], target, visits.stop[visit])
            for band in ("nuv", "fuv"):
                seconds = visits.exposure(band.upper())[visit]
                np.add.at(sums[f"{band}_visits"], target[seconds > 0], 1)
                np.add.at(sums[f"{band}_exposure"], target, seconds)
        return sums


def visit_table(fields: Fields, targets: Targets | None) -> ResultTable:
    """A row for each visit of each target, or for each visit if there are no targets."""
    visits, before, after = fields.visits, {}, {}
    if targets is not None:
        target, visit, offset = _all_matches(fields, targets)
        visits = visits.take(visit)
        before = {"source": targets.source[target], "name": targets.name[target]}
        after = {"offset": offset * u.deg}
    if not len(visits):
        warn(
            f"no coverage: no visit matches in the mission's table, which ends in {TABLE_END}",
            NoCoverageWarning,
        )
    columns = {
        "eclipse": visits.eclipse,
        "survey": visits.survey,
        "tile": visits.tile,
        "start": _dates(visits.start),
        "stop": _dates(visits.stop),
        "nuv_exposure": visits.nuv_exposure * u.s,
        "fuv_exposure": visits.fuv_exposure * u.s,
    }
    centre = {"field_ra": visits.ra * u.deg, "field_dec": visits.dec * u.deg}
    return _table(before | columns | after | centre, fields)


def _all_matches(fields: Fields, targets: Targets) -> Sequence[Array]:
    """By target, and then in time order."""
    parts, rows = [(np.empty(0, int), np.empty(0, int), np.empty(0))], 0
    for target, visit, offset in fields.matches(targets):
        if (rows := rows + len(target)) > MOST_ROWS:
            raise LimitError(
                f"these targets have more than the limit of {MOST_ROWS:,} visits for one table; "
                "query fewer at a time, or use query_depth, which gives a row for each target"
            )
        order = np.lexsort([visit, target])
        parts.append((target[order], visit[order], offset[order]))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def depth_table(fields: Fields, targets: Targets) -> ResultTable:
    """A row for each target."""
    sums = fields.totals(targets)
    columns: dict[str, Any] = {"source": targets.source, "name": targets.name}
    for band in arguments.bands("both")[::-1]:
        prefix = band.name.lower()
        seconds = np.round(sums[f"{prefix}_exposure"], 6)
        columns |= {
            f"{prefix}_visits": sums[f"{prefix}_visits"],
            f"{prefix}_exposure": seconds * u.s,
            f"{prefix}_mag_limit": limiting_magnitude(band, seconds) * u.ABmag,
        }
    return _table(columns | {name: _dates(sums[name]) for name in ("first", "last")}, fields)


def limiting_magnitude(band: Band, exposure: Array) -> Array:
    """Of a point source on a typical sky; NaN without exposure. See `GalexClass.query_depth`."""
    seconds = exposure * _EFFICIENCY
    sky = band.typical_sky * np.pi * _APERTURE**2 * seconds
    counts = _SIGMA**2 / 2 + _SIGMA * np.sqrt(_SIGMA**2 / 4 + sky)
    correction = psf.aperture_correction(band, _APERTURE)
    return np.asarray(band.zero_point - 2.5 * np.log10(ratio(counts, seconds)) - correction)


def _dates(seconds: Array) -> Any:
    """Times, which are masked where the seconds are not finite."""
    known = np.isfinite(seconds)
    time = clock.to_time(np.where(known, seconds, MISSION_SPAN[0]))
    if not known.all():
        time[~known] = np.ma.masked
    return time


def _table(columns: dict[str, Any], fields: Fields) -> ResultTable:
    meta = {"field_diameter": 2 * fields.radius * u.deg, "table_ends": TABLE_END}
    table = ResultTable(columns, meta=meta, copy=False)
    for name in table.colnames:
        if name.endswith(("mag_limit", "offset")):
            table[name].info.format = ".3f" if name == "offset" else ".1f"
    return table


def plot_depth(ax: "Axes", fields: Fields, targets: Targets | None, band: Band) -> None:
    """The whole sky's exposure, with any targets on it."""
    column, (ra, dec) = f"{band.name.lower()}_exposure", visit_plots.sky_grid()
    exposure = fields.totals(Targets.from_degrees(ra.ravel(), dec.ravel()))[column]
    visit_plots.draw_sky(ax, exposure.reshape(ra.shape), band.name)
    if targets is not None:
        visit_plots.mark_targets(ax, targets.ra, targets.dec, fields.totals(targets)[column] > 0)


def plot_visits(ax: "Axes", table: ResultTable, bands: list[Band]) -> None:
    """The timeline of a `visit_table`."""
    seconds = {band.name: table[f"{band.name.lower()}_exposure"].value for band in bands[::-1]}
    visit_plots.draw_timeline(ax, {name: (table["start"].isot, s) for name, s in seconds.items()})


def footprint(fields: Fields, band: Band, min_exposure: float) -> "MOC":
    """The sky on which the visits' exposures add up to at least ``min_exposure`` seconds."""
    try:
        from mocpy import MOC
    except ImportError as error:
        raise ImportError("footprint needs mocpy; install gphoton_ap[mocpy]") from error

    visits, radius = fields.visits, max(fields.radius - _MOC_MARGIN, _MOC_MARGIN) * u.deg
    milliseconds = np.rint(visits.exposure(band.name) * 1000).astype(np.int64)  # to add exactly
    # Each cone is ranges of cell numbers. The exposure steps up where one starts, down at its end.
    edges, steps = [np.empty(0, np.uint64)], [np.empty(0, np.int64)]
    for first in range(0, len(visits), _MOC_BATCH):
        part = slice(first, first + _MOC_BATCH)
        centres = visits.ra[part] * u.deg, visits.dec[part] * u.deg
        cones = MOC.from_cones(*centres, radius=radius, max_depth=_MOC_ORDER, delta_depth=0)
        ranges = [cone.to_depth29_ranges for cone in cones]
        edges.append(np.concatenate(ranges).ravel())
        steps.append(
            np.outer(np.repeat(milliseconds[part], list(map(len, ranges))), [1, -1]).ravel()
        )
    cells, where = np.unique(np.concatenate(edges), return_inverse=True)
    exposure = np.cumsum(np.bincount(where, np.concatenate(steps)))
    deep = exposure >= max(round(min_exposure * 1000), 1)
    return MOC.from_depth29_ranges(_MOC_ORDER, cells[np.diff(deep, prepend=False)].reshape(-1, 2))
