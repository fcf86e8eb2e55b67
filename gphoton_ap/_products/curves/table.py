"""Many light curves in one tidy table."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._geometry.shapes import Shape
from ..._inputs import arguments
from ..._inputs.settings import probability
from ..._inputs.targets import Targets
from ..._instrument import clock
from ..._instrument.constants import get_band
from ..._photometry import rates
from ..._photometry.curve_data import COLUMNS, IDENTITY, CurveData
from ..._photometry.curve_edits import edited_columns
from ..._photometry.rates import Reduction
from ..._photometry.survey import Plan, drained
from ..._plots.report.survey_page import survey_page
from ..._plots.report.writing import check_page_path, write_page
from ..._support.arrays import Array, Columns
from ..._support.files import PathLike
from ..._variability.summaries import summarise
from ..._variability.survey_curves import POSITION, starts_curve
from ..._variability.survey_search import rank_candidates, search_piece
from ..series import Series
from . import columns
from .light_curve import LightCurve
from .summary import SurveySummary


class LightCurveTable(Series):
    """The light curves of many sources: a row for each source, band, radius and bin.

    The columns are those of `LightCurve`, after ``source`` (the row in the list of positions),
    ``name``, ``source_ra``, ``source_dec``, ``band`` and ``radius``. Get one from
    `PhotonList.to_lightcurves`, `PhotonArchive.survey` or `read`.
    """

    __module__ = "gphoton_ap"

    @classmethod
    def _from_sums(
        cls,
        by_band: dict[str, Columns],
        targets: Targets,
        plan: Plan,
        max_gap: float,
        meta: dict[str, Any],
    ) -> Self:
        """``by_band`` is emptied, so that its sums are not held twice."""
        background = None if plan.annulus is None else "annulus"
        parts = {band: dict(by_band.pop(band)) for band in list(by_band)}
        for band, sums in parts.items():
            sums |= rates.derive(sums, Reduction(band, background=background))
            sums["band"] = np.full(len(sums["start"]), band)
        rows = drained(list(parts.values()))
        order = np.lexsort([rows[name] for name in ("start", "radius", "band", "source")])
        rows = {name: rows.pop(name)[order] for name in list(rows)}
        source = rows["source"]
        identity = {
            "source": source,
            "name": targets.name[source],
            "source_ra": targets.ra[source] << u.deg,
            "source_dec": targets.dec[source] << u.deg,
            "band": rows["band"],
            "radius": rows["radius"] << u.arcsec,
        }
        if "eclipse" in rows:
            identity["eclipse"] = rows["eclipse"]
            rows["visit"] = _visits_across_eclipses(rows)
        identity["time_bin_start"] = clock.to_time(rows["start"])
        identity["time_bin_size"] = clock.snap(rows["stop"] - rows["start"]) << u.s
        # One reduction stands for every curve's, so that tables that differ cannot be stacked.
        ring = None if plan.annulus is None else Shape.ring(0, 0, plan.annulus[1], plan.annulus[0])
        shared = Reduction("", annulus=ring, background=background, max_gap=max_gap)
        mean = {"time_mean": clock.to_time(rows["time_mean"])}
        return cls._from_columns(
            identity | columns.with_units(rows) | mean, {"reduction": shared} | meta
        )

    def _data(self, step: str = "", uses: Collection[str] = ()) -> CurveData:
        return columns.curve_data(self, step, uses)

    def _heading(self) -> str:
        count, bands = len(np.unique(self._plain("source"))), np.unique(self._plain("band"))
        kind = "Simulated light curves" if self.meta.get("simulated") else "Light curves"
        where = f" in {' and '.join(bands)}" * bool(len(bands))
        return f"{kind} of {count:,} source{'s' * (count != 1)}{where}: {len(self):,} rows"

    def _printed_columns(self) -> list[str]:
        hidden = ("source", "eclipse", *POSITION)
        return columns.printed_columns(self, ("name", "band", "radius"), hidden)

    def curve(
        self, source: int | str, radius: u.Quantity | None = None, band: str | None = None
    ) -> LightCurve:
        """One source's light curve.

        Parameters
        ----------
        source : int or str
            Its number or name.
        radius : `~astropy.units.Quantity`, optional
            Which aperture, if there are several.
        band : str, optional
            Which band, if there are both.
        """
        part = self[self._rows_of(source, radius, band)]
        data = part._data()
        band, ra, dec, size = (data[name][0].item() for name in ("band", *POSITION, "radius"))
        shared = data.reduction
        reduction = replace(
            shared,
            band_name=band,
            aperture=Shape.ring(ra, dec, size),
            annulus=shared.annulus and replace(shared.annulus, ra=ra, dec=dec),
        )
        meta = {key: value for key, value in part.meta.items() if key != "reduction"}
        meta = {"reduction": reduction} | meta | {"band": band, "name": str(data["name"][0])}
        curve = LightCurve._from_sums(data.sums(), meta)
        masks, added = part._masks(COLUMNS), columns.user_columns(part, (*IDENTITY, "eclipse"))
        for name in dict.fromkeys([*edited_columns(data, masks), *masks, *added]):
            curve[name] = part[name]
        return curve

    def _rows_of(self, source: int | str, radius: u.Quantity | None, band: str | None) -> Array:
        """The rows of one curve, for the arguments of `curve`."""
        rows = np.flatnonzero(
            self._plain("name" if isinstance(source, str) else "source") == source
        )
        if band is not None:
            rows = rows[self._plain("band")[rows] == get_band(band).name]
        if radius is not None:
            size = arguments.arcseconds(radius, "radius")
            rows = rows[np.isclose(self._plain("radius", u.arcsec)[rows], size)]
        if not len(rows):
            raise ValueError(
                f"there is no light curve of source {source!r} for that radius and band"
            )
        for name in ("source", "band", "radius"):
            if len(choices := np.unique(self._plain(name)[rows])) > 1:
                raise ValueError(
                    f"source {source!r} has several curves; choose a {name} from {choices.tolist()}"
                )
        positions = np.column_stack([self._plain(name)[rows] for name in POSITION])
        if (count := len(np.unique(positions, axis=0))) > 1:
            raise ValueError(f"{count} sources go by {source!r}; choose one by a unique name")
        return rows

    def summary(self) -> SurveySummary:
        """A row for each source, band and radius: its mean, and how much it varies.

        Bins that `LightCurve.remove_flagged` would drop are left out of the statistics. These do
        not tell a star's changes from the instrument's; `find_candidates` does.

        Returns
        -------
        SurveySummary
            ``bins``, ``good_bins`` and their ``exposure``; the mean ``rate`` and ``mag`` with
            errors, and ``total_mag`` after aperture correction, NaN if no annulus took the sky off;
            ``reduced_chi2`` about the mean; ``p_constant``, the Poisson chance of as much scatter;
            ``excess_rms``, the scatter beyond noise as a share of the mean; ``von_neumann``, 2 for
            white noise and less for slow change; ``peak_sigma``, the Poisson significance of the
            highest bin; and ``flags``, those of any bin.
        """
        data = self._data("summary", uses=["rate"])
        return SurveySummary._from_columns(*summarise(lambda: [data]))

    def find_candidates(
        self, *, false_alarm: float = 0.01, keep_instrumental: bool = False
    ) -> QTable:
        """Find the flares, dips and periods of every curve, vet them, and rank them.

        Each visit is searched as `LightCurve.find_flares`, `~LightCurve.find_dips` and
        `~LightCurve.periodogram` would, and each signal is also checked against the other stars at
        that moment.

        Parameters
        ----------
        false_alarm : float, optional
            The chance, over all the visits of all the curves, that noise alone gives any row. A
            flare or dip also needs 5 sigma, and a period a chance under 0.01 in its own visit.
        keep_instrumental : bool, optional
            Whether to give the signals that the instrument could have made too, after the others.

        Returns
        -------
        `~astropy.table.QTable`
            A row a signal, the most significant first: its curve's ``source``, ``name``, place,
            ``band`` and ``radius``; ``kind`` ("flare", "dip" or "period"); ``significance``, in
            sigmas for one trial; ``false_alarm_probability`` over the whole survey; ``visit``;
            ``start``, ``time`` (the peak or the middle) and ``stop``; ``period`` and
            ``period_err``; ``quiet_rate``; ``amplitude`` (half the range, for a period);
            ``truncated``; ``flags``; ``instrumental``, its ``cause`` and the tests left
            ``untested``. ``meta`` has the ``searched_visits`` and ``searched_time``.
        """
        probability(false_alarm, "false_alarm")
        searched = search_piece(self._data("find_candidates", uses=["rate"]), keep_instrumental)
        return rank_candidates(
            [searched], false_alarm=false_alarm, keep_instrumental=keep_instrumental
        )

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
        check_page_path(path, overwrite)
        found = self.find_candidates(keep_instrumental=True)
        write_page(survey_page(found, [self._data()]), path, overwrite)


def _visits_across_eclipses(rows: Columns) -> Array:
    """Each eclipse numbers its visits from 0; number them through each curve instead."""
    keys = [rows[name] for name in ("source", "band", "radius")]
    running = np.cumsum(starts_curve([*keys, rows["eclipse"], rows["visit"]]))
    return np.asarray(running - np.maximum.accumulate(running * starts_curve(keys)))
