"""What a source of photons does for aperture photometry."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._geometry import intervals, regions, sphere
from .._geometry.shapes import EVERYWHERE, Shape
from .._imaging.photometry import cutouts
from .._imaging.photometry.cutouts import Visit
from .._inputs.request import Request
from .._instrument.calibration import Calibration, Recipe
from .._instrument.constants import GOOD_EVENT, MAX_GAP, MISSION_SPAN, Band
from .._instrument.observation import Observation, Patch
from .._support.arrays import Array, Columns
from .._support.errors import DamagedFileError
from .coverage import Sighting


class Depth(NamedTuple):
    """How much data there may be of one target in one band."""

    seconds: float
    visits: int
    why_none: str  # the reason to give if there proves to be none


# A target's row in the supply's list, a band, and its visits in one eclipse or why those were lost.
Gathered = tuple[int, str, list[Visit] | Exception]


@runtime_checkable
class CutoutSupply(Protocol):
    """A source's `SurveySupply` may offer this too; `FetchedCutouts` serves one that does not."""

    def depths(self, apertures: Sequence[Shape]) -> list[dict[str, Depth]]:
        """Find the visits that saw any part of each target's aperture. This comes first."""

    def visits(
        self, rows: Array, circles: Sequence[Shape], meta: dict[str, Any]
    ) -> Iterable[Gathered]:
        """The visits of some of the targets; ``circles`` has an entry for every target."""

    def reddening(self, positions: Sequence[Shape]) -> Array | None:
        """The mission catalogue's E(B-V), if this source has the catalogue."""


def depths_of(sightings: Iterable[tuple[int, Sighting]], count: int) -> list[dict[str, Depth]]:
    depths: list[dict[str, Depth]] = [{} for _ in range(count)]
    for row, sighting in sightings:
        times = sighting.on_target
        depths[row][sighting.request.band.name] = Depth(
            intervals.length(times), len(intervals.visits(times, MAX_GAP)), sighting.unseen
        )
    return depths


@dataclass(eq=False)
class FetchedCutouts:
    """Cutouts from one plain query for each eclipse, of a cone that holds its targets."""

    sightings: Callable[[Sequence[Request]], list[Sighting]]
    fetch: Callable[[Request, Array], tuple[Columns, Observation, dict[str, Any]]]
    bands: Sequence[Band]
    rules: Request
    _seen: list[tuple[int, Sighting]] = field(default_factory=list)

    def depths(self, apertures: Sequence[Shape]) -> list[dict[str, Depth]]:
        asked = [replace(self.rules, target=a, band=band) for a in apertures for band in self.bands]
        self._seen = [(k // len(self.bands), each) for k, each in enumerate(self.sightings(asked))]
        return depths_of(self._seen, len(apertures))

    def visits(
        self, rows: Array, circles: Sequence[Shape], meta: dict[str, Any]
    ) -> Iterator[Gathered]:
        for band in self.bands:
            times = {k: s.on_target for k, s in self._seen if s.request.band is band and k in rows}
            whole = intervals.union(*times.values())
            for eclipse in intervals.merge(whole, MAX_GAP)[:, None]:
                seen = [k for k, own in times.items() if len(intervals.intersect(own, eclipse))]
                span = intervals.intersect(whole, eclipse)
                try:
                    found = self._gather(band, [circles[k] for k in seen], span, meta)
                except DamagedFileError as error:
                    yield from ((k, band.name, error) for k in seen)
                else:
                    yield from ((k, band.name, own) for k, own in zip(seen, found, strict=True))

    def _gather(
        self, band: Band, circles: list[Shape], span: Array, meta: dict[str, Any]
    ) -> list[list[Visit]]:
        fixed = [regions.swept(circle, MISSION_SPAN) for circle in circles]
        ra, dec, reach = np.transpose([(each.ra, each.dec, each.reach) for each in fixed])
        cone = Shape.ring(ra[0], dec[0], np.max(sphere.separation(ra, dec, ra[0], dec[0]) + reach))
        events, observation, notes = self.fetch(replace(self.rules, target=cone, band=band), span)
        meta |= notes
        observation = replace(
            observation,
            footprint=(Patch(EVERYWHERE, span),),
            field_diameter=self.rules.field_diameter,
        )
        recipe = Recipe(observation, Calibration()).completed()
        stays, response = recipe.run(events["time"], events["xi"], events["eta"])
        stays &= events["flag"] == GOOD_EVENT
        run = events["time"][stays], events["ra"][stays], events["dec"][stays], 1 / response[stays]
        return cutouts.gather([run], recipe, circles)

    def reddening(self, positions: Sequence[Shape]) -> None:
        """There is no catalogue."""
