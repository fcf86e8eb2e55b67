"""A survey's settings, what a source of photons does for it, and the table that comes of that."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._formats.native import survey_file
from .._formats.native.survey_file import SurveyFile
from .._inputs.request import Request
from .._inputs.targets import Targets
from .._instrument.calibration import STEPS
from .._instrument.constants import BANDS, MAX_GAP, Band
from .._photometry import survey
from .._photometry.survey_neighbours import with_neighbours
from .._products.curves.table import LightCurveTable
from .._support.arrays import Array, Columns
from .._support.files import PathLike
from .._support.steps import Steps


@dataclass(frozen=True, eq=False)
class SurveyRequest:
    """The arguments of ``survey``, checked."""

    targets: Targets | None  # None: those that the source can detect
    plan: survey.Plan
    bands: list[Band]
    rules: Request  # the times, field and cache to use for every target
    threshold: float
    workers: int | None
    client: Any


class SurveySupply(Protocol):
    """A source's work on a survey, planned but not yet done."""

    targets: Targets

    def expected_rows(self) -> Array:
        """The table's rows for each target in each eclipse and band."""

    def parts(
        self, meta: dict[str, Any], most_rows: float
    ) -> Generator[tuple[str, Columns], None, None]:
        """A band and its sums for each eclipse in time order, adding any notes to ``meta``.

        An eclipse of over ``most_rows`` may come in several parts.
        """


def run_survey(
    supply: SurveySupply,
    request: SurveyRequest,
    provenance: dict[str, Any],
    output: PathLike | None,
    overwrite: bool,
) -> LightCurveTable | SurveyFile:
    targets, plan, rows = supply.targets, request.plan, supply.expected_rows()
    spans_eclipses = plan.rule.given is not None or plan.rule.each == "all"
    is_streamed = output is not None and not spans_eclipses
    # The least that is ever streamed at once is one source's bins in one eclipse.
    survey.check_rows(rows.max(initial=0) if is_streamed else rows.sum(), plan, targets)
    meta = {"steps": Steps([*STEPS, "survey"]), "dead_time_model": "linear"} | provenance
    most_rows = survey_file.piece_rows(plan, targets) if is_streamed else np.inf
    with closing(supply.parts(meta, most_rows)) as measured:
        parts = ((name, _with_neighbours(sums, targets, plan, name)) for name, sums in measured)
        if output is not None and is_streamed:
            return survey_file.write_survey(output, overwrite, parts, targets, plan, MAX_GAP, meta)
        by_band = {
            band.name: [survey.no_rows(plan) | {"eclipse": np.empty(0, int)}]
            for band in request.bands
        }
        for name, sums in parts:
            by_band[name].append(sums)
    joined = {name: survey.drained(each) for name, each in by_band.items()}
    if spans_eclipses:
        joined = {
            name: survey.joined_across_eclipses(sums, plan.rule) for name, sums in joined.items()
        }
    table = LightCurveTable._from_sums(joined, targets, plan, MAX_GAP, meta)
    if output is None:
        return table
    table.write(output, overwrite=overwrite)
    return SurveyFile(output)


def _with_neighbours(sums: Columns, targets: Targets, plan: survey.Plan, band: str) -> Columns:
    """From the part's own sources, unless its supplier knew of more."""
    is_known = np.isfinite(sums["neighbour_rate"]).any()
    return sums if is_known else with_neighbours(sums, targets, plan, BANDS[band])
