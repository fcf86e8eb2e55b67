"""Light curves and cutouts of many targets through MAST."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._geometry.shapes import Shape
from .._imaging.photometry import cutouts
from .._inputs.request import Request
from .._inputs.targets import Targets
from .._instrument.calibration import Recipe
from .._instrument.constants import Band
from .._photometry import survey
from .._photometry.neighbours import Stars
from .._photometry.survey_neighbours import listed_stars, with_neighbours
from .._sources.coverage import FAILED, UNOBSERVED, Absences
from .._sources.cutout_supply import Depth, Gathered, depths_of
from .._support.arrays import Array, Columns
from .._support.errors import MastError, warn
from . import mcat
from .stays import Stays
from .transport import Transport

_NEIGHBOURS_REACH = 30.0  # arcsec beyond the annulus; 95% of a star's flux is within it


@dataclass(eq=False)
class MastSurvey:
    """A `SurveySupply` and a `CutoutSupply`. It sends nothing until it is asked."""

    transport: Transport
    targets: Targets
    plan: survey.Plan
    rules: Request
    bands: Sequence[Band]

    @cached_property
    def _stays(self) -> Stays:
        return Stays(self.transport, self.targets.shapes(self.plan.reach), self.rules, self.bands)

    def expected_rows(self) -> Array:
        seconds = self._stays.seconds()
        bins = np.ceil(seconds / self.plan.rule.size) if self.plan.rule.size else seconds > 0
        return np.asarray(bins * len(self.plan.radii))

    def parts(
        self, meta: dict[str, Any], most_rows: float
    ) -> Generator[tuple[str, Columns], None, None]:
        """A band's name and the sums of its bins, for each eclipse in order of time.

        At the end, the targets that are missing are put in ``meta``.
        """
        absences, measured = Absences(self.targets), np.zeros(len(self.targets), dtype=bool)
        for row, sighting in self._stays.sightings:
            status = FAILED if sighting.error else UNOBSERVED  # dropped if it is measured
            absences.add(row, status, sighting.error or sighting.unseen)
        first_error: MastError | None = None
        circles = self.targets.shapes(self.plan.reach)
        for band, _, sums, errors in self._stays.measure(self._sums, circles, "Surveying"):
            for row, error in errors.items():
                first_error = first_error or error
                absences.add(row, FAILED, error)
            if sums is not None:
                whole = ~np.isin(sums["source"], self.targets.source[list(errors)])
                measured[sums["source"][whole]] = True
                sums = {name: values[whole] for name, values in sums.items()}
                stars = self._catalogued.get(band.name)
                yield band.name, with_neighbours(sums, self.targets, self.plan, band, stars)
        if first_error and not measured.any():
            raise first_error
        meta["missing"] = absences.report(np.flatnonzero(measured))

    @cached_property
    def _catalogued(self) -> dict[str, Stars]:
        """The mission catalogue's sources near the targets, by band; none if it does not answer."""
        circles = self.targets.shapes(self.plan.reach + _NEIGHBOURS_REACH)
        circles = [each for each in circles if not replace(self.rules, target=each).is_fast]
        try:
            rows = mcat.sources_around(self.transport.impatient(), circles) if circles else {}
        except MastError as error:
            warn(
                "the catalogue (MCAT) is unavailable, so contamination is from the survey's own "
                f"sources alone. {error}"
            )
            return {}
        return {band.name: listed_stars(rows, band) for band in self.bands if rows}

    def _sums(self, rows: Array, recipe: Recipe, runs: Iterable[survey.Run]) -> Columns | None:
        observation, targets = recipe.observation, self.targets.take(rows)
        sums = survey.measure_many(runs, observation, recipe.calibration, targets, self.plan)
        if sums is None:
            return None
        return sums | {"eclipse": np.full(len(sums["start"]), observation.aspect.eclipse[0])}

    def depths(self, apertures: Sequence[Shape]) -> list[dict[str, Depth]]:
        self._stays = Stays(self.transport, apertures, self.rules, self.bands)
        return depths_of(self._stays.sightings, len(apertures))

    def visits(
        self, rows: Array, circles: Sequence[Shape], meta: dict[str, Any]
    ) -> Iterator[Gathered]:
        def gather(seen: Array, recipe: Recipe, runs: Iterable[survey.Run]) -> list[Any]:
            return cutouts.gather(runs, recipe, [circles[row] for row in seen])

        for row, sighting in self._stays.sightings:
            if sighting.error and row in rows:
                yield row, sighting.request.band.name, sighting.error
        for band, seen, found, errors in self._stays.measure(gather, circles, "Fetching", rows):
            for k, row in enumerate(seen.tolist()):
                yield row, band.name, errors.get(row) or (found[k] if found else [])

    def reddening(self, positions: Sequence[Shape]) -> Array:
        return mcat.reddening_at(self.transport.impatient(), positions)
