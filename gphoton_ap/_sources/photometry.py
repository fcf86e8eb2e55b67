"""Aperture photometry of a list of targets, for any source of photons."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._binning.bins import BinRule
from .._geometry.shapes import Shape
from .._imaging.photometry import cutouts, kron, run, suppliers
from .._imaging.photometry.cutouts import Visit
from .._imaging.photometry.target import FAILED, NO_COVERAGE, Row
from .._inputs.photometry_request import PhotometryRequest
from .._inputs.request import Request
from .._instrument.calibration import STEPS
from .._instrument.constants import Band
from .._photometry.survey import Plan
from .._products.photometry_table import PhotometryTable
from .._support.steps import Steps
from .cutout_supply import CutoutSupply, FetchedCutouts
from .surveys import SurveyRequest

if TYPE_CHECKING:
    from .source import PhotonSource

_USUAL_APERTURE = 15.0  # arcsec; stands in for one that is yet to be chosen


def measure_targets(
    source: "PhotonSource", request: PhotometryRequest, bands: list[Band], rules: Request
) -> PhotometryTable:
    meta = {"steps": Steps([*STEPS, "aperture_photometry"]), "dead_time_model": "linear"}
    meta |= source._provenance()
    survey = SurveyRequest(
        request.listed,
        Plan((_USUAL_APERTURE,), None, BinRule()),
        bands,
        replace(rules, partial_visits=True),
        threshold=np.inf,
        workers=None,
        client=None,
    )
    own = source._survey_supply(survey)
    plain = FetchedCutouts(source._sightings, source._fetch, bands, survey.rules)
    supply: CutoutSupply = own if isinstance(own, CutoutSupply) else plain

    def supplier(
        positions: Sequence[int], circles: Sequence[Shape]
    ) -> Iterator[tuple[int, run.Found]]:
        apertures = [
            _extent(request.targets[k].aperture, circle)
            for k, circle in zip(positions, circles, strict=True)
        ]
        for row, found in _cutouts(supply, apertures, circles, bands, meta):
            yield positions[row], found

    results = run.measure_all(request, bands, supplier)
    seen = np.flatnonzero([any("rate" in row.values for row in r.rows.values()) for r in results])
    if (known := supply.reddening([request.targets[k].position for k in seen])) is None:
        return PhotometryTable._from_results(request, results, meta)
    ebv = np.full(len(results), np.nan)
    ebv[seen] = known
    return PhotometryTable._from_results(request, results, meta, ebv)


def _extent(aperture: Shape | None, circle: Shape) -> Shape:
    """The circle of which a visit must have seen some part."""
    is_widened = circle.reach > 2 * run.FIRST_REACH
    guess = circle.reach * kron.ROOM / 2 if is_widened else _USUAL_APERTURE
    radius = guess if aperture is None else aperture.reach
    return Shape.ring(circle.ra, circle.dec, radius, motion=circle.motion)


def _cutouts(
    supply: CutoutSupply,
    apertures: Sequence[Shape],
    circles: Sequence[Shape],
    bands: list[Band],
    meta: dict[str, Any],
) -> Iterator[tuple[int, run.Found]]:
    depths = supply.depths(apertures)
    sizes = [
        sum(cutouts.cutout_bytes(circle.reach, band, *own[band.name][:2]) for band in bands)
        for circle, own in zip(circles, depths, strict=True)
    ]
    for rows in suppliers.batches(circles, np.array(sizes)):
        visits: dict[tuple[int, str], list[Visit]] = {}
        errors: dict[tuple[int, str], Exception] = {}
        for row, name, found in supply.visits(rows, circles, meta):
            if isinstance(found, Exception):
                errors[row, name] = found
            else:
                visits.setdefault((row, name), []).extend(found)
        for row in rows.tolist():
            by_band: run.Found = {}
            for band in bands:
                own = visits.pop((row, band.name), [])
                if error := errors.get((row, band.name)):  # a part of its visits would mislead
                    by_band[band.name] = Row(FAILED, notes=[str(error)])
                elif own:
                    by_band[band.name] = cutouts.Cutout.from_visits(band, circles[row], own)
                else:
                    by_band[band.name] = Row(NO_COVERAGE, notes=[depths[row][band.name].why_none])
            yield row, by_band
