"""Many light curves in one tidy table."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._binning.bins import BinRule
from ..._binning.time_axis import TimeAxis
from ..._geometry.shapes import Shape
from ..._inputs import arguments
from ..._inputs.reddening import extinction, per_row, reddening
from ..._inputs.settings import limit_confidence, lost_magnitudes, probability
from ..._inputs.targets import Targets
from ..._inputs.types import Duration, Numbers, TimeBins
from ..._instrument.constants import get_band
from ..._photometry import corrections, curve_bins, rates
from ..._photometry.curve_data import COLUMNS, IDENTITY, CurveData
from ..._photometry.curve_edits import edited_columns
from ..._photometry.rates import Reduction
from ..._photometry.survey import Plan, drained
from ..._plots.report.survey_page import survey_page
from ..._plots.report.writing import check_page_path, write_page
from ..._support.arrays import Array, Columns
from ..._support.errors import holding_warnings
from ..._support.files import PathLike
from ..._support.steps import meta_after
from ..._variability.long_term import find_variables
from ..._variability.summaries import summarise
from ..._variability.survey_curves import POSITION, identity_columns, starts_curve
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
        for name, values in (
            ("name", targets.name),
            ("source_ra", targets.ra),
            ("source_dec", targets.dec),
        ):
            rows[name] = values[rows["source"]]
        if "eclipse" in rows:
            rows["visit"] = _visits_across_eclipses(rows)
        # One reduction stands for every curve's, so that tables that differ cannot be stacked.
        ring = None if plan.annulus is None else Shape.ring(0, 0, plan.annulus[1], plan.annulus[0])
        shared = Reduction("", annulus=ring, background=background, max_gap=max_gap)
        return cls._from_columns(_table_columns(rows), {"reduction": shared} | meta)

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
        shared, sums = data.reduction, data.sums()
        reduction = replace(
            shared,
            band_name=band,
            aperture=Shape.ring(ra, dec, size),
            aperture_correction=float(
                sums.pop("aperture_correction", [shared.aperture_correction])[0]
            ),
            annulus=shared.annulus and replace(shared.annulus, ra=ra, dec=dec),
        )
        meta = {key: value for key, value in part.meta.items() if key != "reduction"}
        meta = {"reduction": reduction} | meta | {"band": band, "name": str(data["name"][0])}
        curve = LightCurve._from_sums(sums, meta)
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

    def _updated(self, data: CurveData, step: str) -> Self:
        """A copy with the results of a correction."""
        table: Self = self.copy()
        columns.update_columns(table, data)
        table.meta = meta_after(self.meta, [step], reduction=data.reduction)
        return table

    def rebin(
        self, time_bin_size: Duration | None = None, *, time_bins: TimeBins | None = None
    ) -> Self:
        """Join the bins of every curve into longer ones; see `LightCurve.rebin`.

        Parameters
        ----------
        time_bin_size : `~astropy.units.Quantity`, optional
            The new length, counted from each visit's first bin.
        time_bins : `~astropy.time.Time` or {"visit", "all"}, optional
            Starts and stops, of shape (N, 2); or a bin for each visit, which is the default; or
            one for each curve. A bin of several eclipses has the number of the first.
        """
        data, group = curve_bins.rebinned(
            self._data("rebin"), BinRule.parse(time_bin_size, time_bins)
        )
        table = self._from_columns(_table_columns(data.columns), meta_after(self.meta, ["rebin"]))
        columns.hand_on_columns(self, table, group)
        return table

    def correct_aperture(self, correction: u.Quantity | None = None) -> Self:
        """Scale every curve to a point source's total flux; see `LightCurve.correct_aperture`.

        Parameters
        ----------
        correction : `~astropy.units.Quantity`, optional
            Magnitudes to brighten by. By default the mission's value for each band and radius.
        """
        data, magnitudes = self._data("correct_aperture"), lost_magnitudes(correction)
        return self._updated(corrections.correct_aperture(data, magnitudes), "correct_aperture")

    def correct_extinction(
        self, ebv: Numbers | str | None = None, *, coefficients: Mapping[str, float] | None = None
    ) -> Self:
        """Correct every curve for the Milky Way's dust; see `LightCurve.correct_extinction`.

        Parameters
        ----------
        ebv : float, array-like or str
            The reddening E(B-V): one value, one for each source in the order of the survey's
            list, one for each row, or the name of a column.
        coefficients : dict, optional
            A / E(B-V) by band. By default it is 8.06 in FUV and 7.95 in NUV.
        """
        data = self._data("correct_extinction")
        if ebv is not None and np.ndim(ebv) == 1:
            ebv = per_row(ebv, data["source"])
        magnitudes = extinction(reddening(ebv, self), data["band"], coefficients)
        return self._updated(corrections.correct_extinction(data, magnitudes), "correct_extinction")

    def with_limits(self, confidence: float | None = None, *, sigma: float | None = None) -> Self:
        """Give every curve's upper limits at another confidence; see `LightCurve.with_limits`.

        Parameters
        ----------
        confidence : float, optional
            The probability that the true rate is under the limit, such as 0.99.
        sigma : float, optional
            The same as Gaussian standard deviations, one-sided.
        """
        chosen, data = limit_confidence(confidence, sigma), self._data("with_limits")
        limited = data.rederived(replace(data.reduction, confidence=chosen))
        return self._updated(limited, f"with_limits({chosen:.8g})")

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
            ``excess_rms``, the scatter beyond noise over the mean; ``von_neumann``, 2 for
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

    def find_variables(
        self, false_alarm: float = 0.01, *, keep_instrumental: bool = False
    ) -> QTable:
        """Find the sources that change from one visit to another.

        The bins of each visit are joined first, so their length does not matter.

        Parameters
        ----------
        false_alarm : float, optional
            The chance, over all the curves, that a constant source gives any row.
        keep_instrumental : bool, optional
            Whether to list the changes that the instrument could have made too, after the others.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each curve that varies, the most significant first. It has the curve's
            ``source``, ``name``, position, ``band`` and ``radius``; the ``significance`` in sigmas
            for one curve, and the ``false_alarm_probability`` over all of them; the number of
            ``visits`` and their mean ``rate``; the ``amplitude`` of the largest change, which is
            the difference between two visits, with ``amplitude_err``; the ``time`` of whichever of
            the two is further from the usual rate, and whether that is the ``brighter`` one; the
            normalised ``excess_variance`` with ``excess_variance_err``; whether the source
            ``appeared``, having been undetected before; and ``instrumental`` with its ``cause``.
            ``meta["searched_curves"]`` counts the curves of two or more usable visits.

        Notes
        -----
        Each visit's counts are compared with those of a constant source, under a negative binomial
        distribution whose variance includes the systematic error between visits. That gives a
        quantile residual (Dunn & Smyth 1996), which is valid for few counts or none. The sum of
        the squared residuals and the largest of them are both tested. See :doc:`/long_term`.

        References
        ----------
        Dunn, P. K. & Smyth, G. K. 1996, J. Comput. Graph. Stat., 5, 236

        Vaughan, S., Edelson, R., Warwick, R. S. & Uttley, P. 2003, MNRAS, 345, 1271
        """
        chance = probability(false_alarm, "false_alarm")
        return find_variables(
            [self._data("find_variables", ["exposure"])], chance, keep_instrumental
        )

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one HTML file, which works offline: a sortable table of candidates, with curves.

        It holds the first 500 rows of `find_candidates` and `find_variables`, rejected ones last,
        and at most 40,000 bins. That keeps it under 10 MB, and it says what it left out.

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
        with holding_warnings():  # such as that there is only one visit
            variables = self.find_variables(keep_instrumental=True)
        write_page(survey_page(found, [self._data()], variables), path, overwrite)


def _visits_across_eclipses(rows: Columns) -> Array:
    """Each eclipse numbers its visits from 0; number them through each curve instead."""
    keys = [rows[name] for name in ("source", "band", "radius")]
    steps = starts_curve([*keys, rows["eclipse"], rows["visit"]]).astype(np.int64)
    steps[1:] += rows["visit_count"][:-1].astype(np.int64) - 1
    running = np.cumsum(steps)
    return np.asarray(running - np.maximum.accumulate(running * starts_curve(keys)))


def _table_columns(rows: Columns) -> dict[str, Any]:
    times = columns.time_columns(rows, TimeAxis())
    eclipse = {"eclipse": rows["eclipse"]} if "eclipse" in rows else {}
    first = {name: times[name] for name in ("time_bin_start", "time_bin_size")}
    return identity_columns(rows) | eclipse | first | columns.with_units(rows) | times
