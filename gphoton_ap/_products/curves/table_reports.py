"""How a survey's table prints, and its page."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import QTable

from ..._plots.report.writing import write_page
from ..._support.files import PathLike, atomic_path
from .display import brief
from .reports import check_page_path
from .survey_page import survey_page
from .table_ranking import PLACE, TableRanking


def write_survey_page(survey: Any, pieces: Iterable[Any], path: PathLike, overwrite: bool) -> None:
    check_page_path(path, overwrite)
    page = survey_page(survey.find_candidates(keep_instrumental=True), pieces)
    with atomic_path(path, overwrite) as temporary:
        write_page(page, temporary)


class TableReports(TableRanking):
    """`LightCurveTable.report`."""

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one HTML file, which works offline: a sortable table of candidates, with curves.

        It holds the first 500 rows of `find_candidates`, rejected ones last, and at most 40,000
        bins. That keeps it under 10 MB, and it says what it left out.

        Parameters
        ----------
        path : path-like
            The file to write.
        overwrite : bool, optional
            Whether to replace an existing file.

        Examples
        --------
        >>> from gphoton_ap import Galex
        >>> table = Galex.survey("targets.csv", time_bin_size=10 * u.s)  # doctest: +SKIP
        >>> table.report("survey.html")  # doctest: +SKIP
        """
        write_survey_page(self, [self], path, overwrite)

    def _brief(self) -> QTable:
        first = ("name", "band", "radius", "time_bin_start")
        return brief(self, first, ("source", "eclipse", *PLACE))

    def _heading(self) -> str:
        count, bands = len(np.unique(self._plain("source"))), np.unique(self._plain("band"))
        kind = "Simulated light curves" if self.meta.get("simulated") else "Light curves"
        where = f" in {' and '.join(bands)}" * bool(len(bands))
        return f"{kind} of {count:,} source{'s' * (count != 1)}{where}: {len(self):,} rows"
