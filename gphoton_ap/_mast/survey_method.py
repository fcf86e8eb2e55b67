"""Light curves of a list of targets from MAST."""

from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import astropy.units as u
import numpy as np

from .._binning.bins import BinRule
from .._formats.native import survey_file
from .._formats.native.survey_file import SurveyFile
from .._formats.source_lists.catalogs import is_catalog, read_catalog
from .._geometry.shapes import EVERYWHERE
from .._inputs import arguments
from .._inputs.request import Request
from .._inputs.types import Angles, Duration, Position, SkyArea, SourceList, TimeRange
from .._instrument.calibration import STEPS
from .._instrument.constants import FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE
from .._photometry import survey
from .._products.curves.table import LightCurveTable
from .._products.photons.survey import parse_survey
from .._products.series import Steps
from .._support.files import PathLike
from .surveys import MastSurvey
from .transport import MOST_IN_FLIGHT, Transport


class SurveyOptions(TypedDict, total=False):
    """The keywords of `Galex.survey`."""

    band: str
    time_bin_size: Duration | None
    time_range: TimeRange | None
    field_diameter: u.Quantity
    workers: int | None
    cache: bool
    overwrite: bool


class TargetSurveys:
    """`Galex.survey`."""

    if TYPE_CHECKING:

        def _transport(self, cache: bool = True, lanes: int = MOST_IN_FLIGHT) -> Transport: ...
        def _provenance(self) -> dict[str, Any]: ...

    @overload
    def survey(
        self,
        catalog: SourceList | Sequence[Position],
        radius: Angles | SkyArea | None = ...,
        annulus: Angles | SkyArea | None = ...,
        *,
        output: None = None,
        **options: Unpack[SurveyOptions],
    ) -> LightCurveTable: ...
    @overload
    def survey(
        self,
        catalog: SourceList | Sequence[Position],
        radius: Angles | SkyArea | None = ...,
        annulus: Angles | SkyArea | None = ...,
        *,
        output: PathLike,
        **options: Unpack[SurveyOptions],
    ) -> SurveyFile: ...
    def survey(
        self,
        catalog: SourceList | Sequence[Position],
        radius: Angles | SkyArea | None = None,
        annulus: Angles | SkyArea | None = None,
        *,
        band: str = "both",
        time_bin_size: Duration | None = None,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = FIELD_DIAMETER * u.deg,
        workers: int | None = None,
        cache: bool = True,
        output: PathLike | None = None,
        overwrite: bool = False,
    ) -> LightCurveTable | SurveyFile:
        """Make light curves of many sources over every visit that saw them.

        Each curve has the rates of `query_region` and `PhotonList.to_lightcurve`. Sources in
        one visit share its exposure and pointing, and close ones share a cone. Replies are
        cached, so the same call resumes a survey that was interrupted.

        The mission's catalogue is not fetched. So neighbours' light is in the rates with no
        warning, and ``contamination`` and ``mcat_rate`` are NaN.

        Parameters
        ----------
        catalog : path-like, table, `~astropy.coordinates.SkyCoord`, sky aperture or list
            The sources: a file or a table with RA and Dec columns, positions, or names.
        radius : `~astropy.units.Quantity`, optional
            One radius or several; by default 12.8 arcsec.
        annulus : `~astropy.units.Quantity`, optional
            The inner and outer radius of the background about each source.
        band : {"both", "FUV", "NUV"}, optional
            Which detector.
        time_bin_size : `~astropy.units.Quantity`, optional
            By default, a bin for each visit.
        time_range, field_diameter, cache : optional
            As for `query_region`.
        workers : int, optional
            The most requests to have in flight; 4 by default, and never more.
        output : path-like, optional
            A Parquet file to stream the curves to, with no limit on their rows. Without one, the
            table may take at most ``conf.max_memory`` bytes.
        overwrite : bool, optional
            Whether to replace that file.

        Returns
        -------
        LightCurveTable, or SurveyFile if there is an ``output``
            With an ``eclipse`` column. A source that was never observed, or for which a request
            failed, earns a warning and an entry in ``meta["missing"]``: its ``source``, ``name``,
            ``status`` ("no coverage" or "failed") and ``reason``. One that failed keeps the
            visits that could be fetched.

        Raises
        ------
        MastError
            If the service stops answering, or failures leave nothing measured.

        Examples
        --------
        >>> table = Galex.survey("targets.csv", time_bin_size=10 * u.s)  # doctest: +SKIP
        >>> table.curve("CR Dra", band="NUV").plot()  # doctest: +SKIP
        """
        if catalog is None:
            raise ValueError("catalog is required: only a PhotonArchive can detect its own sources")
        if workers is not None and not (isinstance(workers, int | np.integer) and workers > 0):
            raise ValueError(f"workers must be a whole number from 1, got {workers!r}")
        bands, visit = arguments.bands(band), (MAX_GAP * u.s, MIN_EXPOSURE * u.s)
        rules = Request.parse(EVERYWHERE, bands[0].name, time_range, field_diameter, *visit)
        if radius is None and not hasattr(catalog, "r"):
            radius = survey.DEFAULT_RADIUS * u.arcsec
        given = read_catalog(catalog) if is_catalog(catalog) else catalog
        targets, plan = parse_survey(given, radius, annulus, BinRule.parse(time_bin_size))
        if output is not None:
            survey_file.check_output(output, overwrite)
        transport = self._transport(cache, workers or MOST_IN_FLIGHT)
        work = MastSurvey(transport, targets, plan, rules, bands)
        meta = {"steps": Steps([*STEPS, "survey"]), "dead_time_model": "linear"}
        meta |= self._provenance()
        with closing(work.parts(meta)) as parts:
            if output is not None:
                return survey_file.write_survey(
                    output, overwrite, parts, targets, plan, MAX_GAP, meta
                )
            survey.check_rows(work.expected_rows(), plan, targets)
            by_band = {
                each.name: [survey.no_rows(plan) | {"eclipse": np.empty(0, int)}] for each in bands
            }
            for name, sums in parts:
                by_band[name].append(sums)
        joined = {name: survey.drained(each) for name, each in by_band.items()}
        return LightCurveTable._from_sums(joined, targets, plan, MAX_GAP, meta)
