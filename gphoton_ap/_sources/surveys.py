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
from .._instrument.constants import MAX_GAP, Band
from .._photometry import survey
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
    # The least that is ever streamed at once is one source's bins in one eclipse.
    survey.check_rows(rows.sum() if output is None else rows.max(initial=0), plan, targets)
    meta = {"steps": Steps([*STEPS, "survey"]), "dead_time_model": "linear"} | provenance
    most_rows = np.inf if output is None else survey_file.piece_rows(plan, targets)
    with closing(supply.parts(meta, most_rows)) as parts:
        if output is not None:
            return survey_file.write_survey(output, overwrite, parts, targets, plan, MAX_GAP, meta)
        by_band = {
            band.name: [survey.no_rows(plan) | {"eclipse": np.empty(0, int)}]
            for band in request.bands
        }
        for name, sums in parts:
            by_band[name].append(sums)
    joined = {name: survey.drained(each) for name, each in by_band.items()}
    return LightCurveTable._from_sums(joined, targets, plan, MAX_GAP, meta)
