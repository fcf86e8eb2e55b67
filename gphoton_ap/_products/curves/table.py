"""Many light curves in one tidy table."""

from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._geometry.shapes import Shape
from ..._inputs import arguments
from ..._inputs.targets import Targets
from ..._instrument import clock
from ..._instrument.constants import get_band
from ..._photometry import rates, rebinning
from ..._photometry.rates import Reduction
from ..._photometry.survey import Plan, drained
from ..._support.arrays import Array, Columns
from ..._support.naming import public
from .base import COLUMNS, with_units
from .light_curve import LightCurve
from .table_ranking import PLACE, starts_curve
from .table_reports import TableReports


@public("gphoton_ap")
class LightCurveTable(TableReports):
    """The light curves of many sources: a row for each source, band, radius and bin.

    The columns are those of `LightCurve`, after ``source`` (the row in the list of positions),
    ``name``, ``source_ra``, ``source_dec``, ``band`` and ``radius``. Get one from
    `PhotonList.to_lightcurves`, `PhotonArchive.survey` or `read`.
    """

    _required_columns = ["source"]  # noqa: RUF012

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
        columns = {
            "source": source,
            "name": targets.name[source],
            "source_ra": targets.ra[source] << u.deg,
            "source_dec": targets.dec[source] << u.deg,
            "band": rows["band"],
            "radius": rows["radius"] << u.arcsec,
        }
        if "eclipse" in rows:
            columns["eclipse"] = rows["eclipse"]
            rows["visit"] = _visits_across_eclipses(rows)
        columns["time_bin_start"] = clock.to_time(rows["start"])
        columns["time_bin_size"] = clock.snap(rows["stop"] - rows["start"]) << u.s
        # One reduction stands for every curve's, so that tables that differ cannot be stacked.
        ring = None if plan.annulus is None else Shape.ring(0, 0, plan.annulus[1], plan.annulus[0])
        shared = Reduction("", annulus=ring, background=background, max_gap=max_gap)
        return cls._from_columns(columns | with_units(rows), {"reduction": shared} | meta)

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
        rows = np.flatnonzero(
            self._plain("name" if isinstance(source, str) else "source") == source
        )
        if band is not None:
            rows = rows[self._plain("band")[rows] == get_band(band).name]
        if radius is not None:
            rows = rows[
                np.isclose(
                    self._plain("radius", u.arcsec)[rows], arguments.arcseconds(radius, "radius")
                )
            ]
        if not len(rows):
            raise ValueError(
                f"there is no light curve of source {source!r} for that radius and band"
            )
        part = self[rows]
        for name in ("source", "band", "radius"):
            if len(choices := np.unique(part._plain(name))) > 1:
                raise ValueError(
                    f"source {source!r} has several curves; choose a {name} from {choices.tolist()}"
                )
        places = np.unique(np.column_stack([part._plain(name, u.deg) for name in PLACE]), axis=0)
        if len(places) > 1:
            raise ValueError(f"{len(places)} sources go by {source!r}; choose one by a unique name")
        (ra, dec), band, shared = places[0].tolist(), str(part["band"][0]), self._state("reduction")
        reduction = replace(
            shared,
            band_name=band,
            aperture=Shape.ring(ra, dec, part._plain("radius", u.arcsec)[0]),
            annulus=shared.annulus and replace(shared.annulus, ra=ra, dec=dec),
        )
        meta = {key: value for key, value in part.meta.items() if key != "reduction"}
        sums = {
            name: clock.to_seconds(part[name])
            if name == "time_mean"
            else part._plain(name, COLUMNS[name])
            for name in rebinning.SUM_COLUMNS
            if name in part.colnames
        }
        sums["start"] = clock.to_seconds(part["time_bin_start"])
        sums["stop"] = sums["start"] + part._plain("time_bin_size", u.s)
        return LightCurve._from_sums(
            sums, {"reduction": reduction} | meta | {"band": band, "name": str(part["name"][0])}
        )


def _visits_across_eclipses(rows: Columns) -> Array:
    """Each eclipse numbers its visits from 0; number them through each curve instead."""
    keys = [rows[name] for name in ("source", "band", "radius")]
    running = np.cumsum(starts_curve([*keys, rows["eclipse"], rows["visit"]]))
    return np.asarray(running - np.maximum.accumulate(running * starts_curve(keys)))
