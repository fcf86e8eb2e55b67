"""The table of aperture photometry."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.io import registry
from astropy.table import MaskedColumn, QTable, Row, Table

from .._imaging.photometry import results
from .._imaging.photometry.run import KEPT_STAMPS, Result, name_targets
from .._imaging.photometry.target import DETECTED, Stamp
from .._imaging.sky_grid import north_up
from .._inputs import arguments, reddening
from .._inputs.photometry_request import PhotometryRequest
from .._inputs.types import Numbers
from .._instrument.constants import IMAGE_PIXEL, Band
from .._plots import photometry_plots, photometry_report
from .._support.arrays import Array, Columns
from .._support.errors import warn
from .._support.files import PathLike
from .._support.results import ResultTable
from .._support.steps import meta_after
from .series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .images.sky_image import SkyImage

_UNITS = {
    **dict.fromkeys((*results.RATES, "background_rate"), u.ct / u.s),
    **dict.fromkeys((f"flux_density{end}" for end in ("", "_err", "_total_err", "_limit")), u.mJy),
    **dict.fromkeys(("mag", "mag_limit"), u.ABmag),
    **dict.fromkeys(("mag_err", "mcat_ebv", "extinction"), u.mag),
    **dict.fromkeys(("ra", "dec", "theta"), u.deg),
    **dict.fromkeys(("a", "b"), u.arcsec),
    "exposure": u.s,
}
_PRINTED = {
    "name": None, "band": None, "status": None, "flux_density": ".4g",
    "flux_density_err": ".2g", "mag": ".2f", "mag_limit": ".2f",
}  # fmt: skip
_PROVENANCE = ("steps", "source", "simulated", "band", "dead_time_model", "start", "stop")
_Key = tuple[str, str, float, float]  # a row's name, band, RA and Dec


def photometry_request(*given: Any) -> PhotometryRequest:
    """Lists are read in a layer above this one, which the I/O registry reaches."""
    request: PhotometryRequest = registry.get_reader("auto", PhotometryRequest)(*given)
    return request


def own_band(asked: str | None, band: Band) -> list[Band]:
    if band not in arguments.bands(asked):
        raise ValueError(f"band is {asked!r}, but these data are {band.name}")
    return [band]


def provenance(meta: Mapping[str, Any]) -> dict[str, Any]:
    return {key: meta[key] for key in _PROVENANCE if key in meta}


def _with_units(columns: Columns) -> dict[str, Any]:
    return {name: v * _UNITS[name] if name in _UNITS else v for name, v in columns.items()}


class PhotometryTable(Series):
    """Fluxes of many targets, with a row for each target in each band.

    A `~astropy.table.QTable` from `GalexClass.aperture_photometry`, or from the same method of an
    archive, a photon list or an image. ``status`` is "detected", "upper limit", "no coverage" or
    "failed". ``rate`` is the count rate in the aperture, net of the sky, and ``flux_density`` is
    the same in mJy; both may be negative. The manual's page on photometry lists every column.

    Methods return new tables, and add their name to ``meta["steps"]``.
    """

    __module__ = "gphoton_ap"

    _stamps: Mapping[_Key, Stamp] = {}  # they follow the table in memory, and are not saved

    @classmethod
    def _from_results(
        cls,
        request: PhotometryRequest,
        measured: list[Result],
        meta: dict[str, Any],
        ebv: Array | None = None,
    ) -> Self:
        columns = results.table_columns(request, measured)
        if ebv is not None:
            columns["mcat_ebv"] = ebv[columns["source"]]
        meta = provenance(meta) | {"sigma": request.sigma, "corrections": "none"}
        meta.pop("band", None)  # each row has its own, and tables of two bands may be stacked
        table = cls._from_columns(_with_units(columns), meta)
        stamps = (result.rows[band].stamp for band in measured[0].rows for result in measured)
        table._stamps = {k: v for k, v in zip(table._keys(), stamps, strict=True) if v is not None}
        return table

    def _data(self, *names: str) -> Columns:
        """Plain columns; those of numbers have NaN where they are masked."""
        columns = {name: self._plain(name, _UNITS.get(name)) for name in names}
        for name, mask in self._masks(names).items():
            columns[name] = np.where(mask, np.nan if name in _UNITS else "", columns[name])
        return {k: v.astype(str) if v.dtype.kind in "SO" else v for k, v in columns.items()}

    def _keys(self) -> list[_Key]:
        columns = self._data("name", "band", "ra", "dec")
        return list(zip(*(values.tolist() for values in columns.values()), strict=True))

    def __getitem__(self, item: Any) -> Any:
        found = super().__getitem__(item)
        if isinstance(found, PhotometryTable):
            found._stamps = self._stamps
        return found

    def copy(self, copy_data: bool = True) -> Self:
        """See `astropy.table.Table.copy`."""
        table: Self = super().copy(copy_data)
        table._stamps = self._stamps
        return table

    def _heading(self) -> str:
        names = len(set(self._plain("source").tolist()))
        steps = [step for step in self.meta.get("steps", ()) if step.startswith("correct_")]
        return (
            f"{'Simulated photometry' if self.meta.get('simulated') else 'Photometry'} of "
            f"{names:,} target{'s' * (names != 1)}, with {self._state('sigma'):g} sigma limits"
            f"{'; ' * bool(steps)}{', '.join(steps)}"
        )

    def _brief(self) -> Table:
        shown = Table(self.to_table())
        if set(_PRINTED) < set(self.colnames):
            detected = self._data("status")["status"] == DETECTED
            shown.keep_columns(list(_PRINTED))
            for name, blank in (("mag", ~detected), ("mag_limit", detected)):
                shown[name] = MaskedColumn(shown[name], mask=blank | np.isnan(shown[name]))
        for column in shown.itercols():
            column.info.format = column.info.format or _PRINTED.get(column.info.name)
        return shown

    def _scaled(self, step: str, factor: Array, **added: Array) -> Self:
        columns = self._data("band", "status", *results.RATES)
        rates = {name: columns[name] * factor for name in results.RATES}
        table = self.copy()
        for name, values in _with_units(rates | results.fluxes(columns | rates) | added).items():
            table[name] = values
        # As text, so that vstack warns of tables whose corrections differ.
        done = {step, *(each for each in self.meta["steps"] if each.startswith("correct_"))}
        table.meta = meta_after(self.meta, [step], corrections=", ".join(sorted(done)))
        return table

    def _refuse_repeat(self, step: str) -> None:
        if step in self.meta.get("steps", ()):
            raise ValueError(f"{step} has already been applied to this table")

    def _named(self, rows: Array) -> str:
        return name_targets(
            [repr(n) for n in dict.fromkeys(self._data("name")["name"][rows].tolist())]
        )

    def correct_aperture(self) -> Self:
        """Scale each flux to the total of a point source, whatever the aperture's shape.

        The rates, fluxes, magnitudes, errors and limits are divided by ``psf_fraction``. A target
        that is clearly wider than the point-spread function raises a `GalexWarning`, since its
        total is more than that.

        Notes
        -----
        The profile is that of the mission's aperture corrections [1]_, so a circle gets the same
        correction as in `LightCurve.correct_aperture`.

        References
        ----------
        .. [1] Morrissey et al. (2007), ApJS 173, 682
        """
        self._refuse_repeat("correct_aperture")
        fraction, extended = self._data("psf_fraction", "extended").values()
        if np.any(fraction < 0.01):
            raise ValueError(
                f"the aperture of {self._named(fraction < 0.01)} holds under 1% of a point source "
                "at its position, so it cannot be corrected"
            )
        if extended.any():
            warn(
                f"{self._named(extended)}: wider than the PSF, so the correction for a point "
                "source is too small; give aperture_photometry an aperture that holds all of it"
            )
        return self._scaled("correct_aperture", 1 / fraction)

    def correct_extinction(
        self, ebv: Numbers | str | None = None, *, coefficients: Mapping[str, float] | None = None
    ) -> Self:
        """Remove the Milky Way's extinction. This never uses the network.

        Parameters
        ----------
        ebv : float, array-like or str, optional
            The reddening E(B-V): one value, one for each row, one for each target of the original
            list, or the name of a column. By default the mission catalogue's, which a measurement
            from MAST has in ``mcat_ebv``. A row whose reddening is NaN gets NaN fluxes.
        coefficients : dict, optional
            The extinction for unit reddening, by band, such as ``{"NUV": 8.2}``.

        Returns
        -------
        PhotometryTable
            With the magnitudes that were removed in the column ``extinction``.

        Notes
        -----
        By default A(FUV) = 8.06 E(B-V) and A(NUV) = 7.95 E(B-V) [1]_. The catalogue's reddening
        is that of Schlegel et al. [2]_, not rescaled.

        References
        ----------
        .. [1] Bianchi (2011), Ap&SS 335, 51
        .. [2] Schlegel, Finkbeiner & Davis (1998), ApJ 500, 525
        """
        self._refuse_repeat("correct_extinction")
        band, rate, source = self._data("band", "rate", "source").values()
        if ebv is None and "mcat_ebv" in self.colnames:
            known = np.isfinite(self._data("mcat_ebv")["mcat_ebv"])
            ebv = "mcat_ebv" if known.any() or np.isnan(rate).all() else None
        given: Any = ebv
        if np.shape(given) == (source.max(initial=0) + 1,) != (len(self),):
            given = np.asanyarray(given)[source]
        magnitudes = reddening.extinction(reddening.reddening(given, self), band, coefficients)
        if (unknown := np.isnan(magnitudes) & np.isfinite(rate)).any():
            warn(f"{self._named(unknown)}: the reddening is not known, so the fluxes are NaN")
        return self._scaled("correct_extinction", 10 ** (0.4 * magnitudes), extinction=magnitudes)

    def stack(self) -> QTable:
        """Find the mean flux of the targets, detected or not.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each band, with ``status``, the number of ``targets`` that were measured,
            their total ``exposure``, the ``significance``, and the columns of rate, flux density
            and magnitude. ``rate_err`` includes the targets' own scatter.

        Notes
        -----
        This is the random-effects mean [1]_, with each target's variance taken from its exposure.
        Faint targets are thus weighted by exposure, and bright ones that differ count equally.
        Weights from each target's own error would bias the mean low where counts are few.

        References
        ----------
        .. [1] DerSimonian & Laird (1986), Controlled Clinical Trials 7, 177
        """
        stack = results.stacked(
            self._data("band", "exposure", *results.RATES), self._state("sigma")
        )
        return ResultTable(_with_units(stack), meta=self._plain_meta("stack"))

    def _plain_meta(self, step: str) -> dict[str, Any]:
        meta = provenance(self.meta) | {"sigma": self._state("sigma")}
        return meta | {"steps": [*meta.get("steps", ()), step]}

    def stack_image(self, band: str | None = None, size: u.Quantity | None = None) -> "SkyImage":
        """Make the mean image of the targets, with the weights of `stack`.

        Parameters
        ----------
        band : {"NUV", "FUV"}, optional
            By default NUV, or the table's only band.
        size : `~astropy.units.Quantity`, optional
            The side of the image; by default that of the smallest cutout.

        Returns
        -------
        SkyImage
            In count/s, net of the sky and without the table's corrections. North is up, and the
            targets are at the centre, which the WCS puts at RA 0 and Dec 0.
        """
        from .images.sky_image import SkyImage

        columns = self._data("band", "exposure", "rate", "rate_err")
        name = (
            max(columns["band"], default="NUV") if band is None else arguments.bands(band)[-1].name
        )
        rows, weights, _ = results.stack_weights(columns, name)
        if not len(rows):
            raise ValueError(f"no target of this table was measured in {name}")
        reach = None if size is None else arguments.arcseconds(size, "size") / 2
        stamps = self._stamps_of(rows)
        reach = reach and min(reach, max(stamp.centre.reach for stamp in stamps))
        planes = results.stacked_planes(stamps, weights, reach)
        meta = meta_after(provenance(self.meta), ["stack_image"], band=str(name))
        wcs = north_up(0.0, 0.0, IMAGE_PIXEL, *planes["data"].shape)
        return SkyImage._from_planes(planes, wcs=wcs, meta=meta)

    def to_sed(self) -> QTable:
        """Give the fluxes with a row for each target, as fitters of SEDs read them.

        Returns
        -------
        `~astropy.table.QTable`
            ``name``, ``ra``, ``dec`` and any redshift that the list of targets had. Each band has
            columns such as ``nuv``, ``nuv_err``, ``nuv_limit`` and ``nuv_status``, in mJy. The
            error is the total, with the systematic and zero-point errors. A non-detection keeps
            its measured flux, which may be negative, and a band that was not measured is NaN.
            Use a limit only where the status is "upper limit".
        """
        kinds = {"": "flux_density", "_err": "flux_density_total_err"}
        kinds |= {"_limit": "flux_density_limit", "_status": "status"}
        columns = self._data("source", "name", "band", "ra", "dec", *kinds.values())
        # Tables that were stacked may number different targets alike.
        keys = list(zip(columns["source"].tolist(), columns["name"].tolist(), strict=True))
        positions = {key: position for position, key in enumerate(dict.fromkeys(keys))}
        target = np.array([positions[key] for key in keys], dtype=int)
        first = np.unique(target, return_index=True)[1]
        shared = [
            "name",
            "ra",
            "dec",
            *(n for n in self.colnames if n.lower() in results.REDSHIFTS),
        ]
        sed = ResultTable({n: self[n][first] for n in shared}, meta=self._plain_meta("to_sed"))
        for band in np.unique(columns["band"]):
            rows = np.flatnonzero(columns["band"] == band)
            if len(np.unique(target[rows])) < len(rows):
                raise ValueError(f"a target has more than one row in {band}; keep one of each")
            for end, name in kinds.items():
                values = np.full(len(first), "no coverage" if name == "status" else np.nan)
                values[target[rows]] = columns[name][rows]
                sed[f"{band.lower()}{end}"] = values if name == "status" else values * u.mJy
        return sed

    def _stamps_of(self, rows: Array) -> list[Stamp]:
        keys = self._keys()
        if missing := [keys[row][0] for row in rows if keys[row] not in self._stamps]:
            raise ValueError(
                f"there is no cutout of {missing[0]!r}. Cutouts are kept only in memory, up to "
                f"{KEPT_STAMPS / 1e6:.0f} MB, by the table that aperture_photometry returned"
            )
        return [self._stamps[keys[row]] for row in rows]

    def _panels(self, rows: Array) -> list[photometry_plots.Panel]:
        names = ("name", "band", "status", "flux_density", "flux_density_err", "flux_density_limit")
        columns = self[rows]._data(*names, "note", "aperture", "masked_fraction", "exposure")
        measured = np.isfinite(columns["masked_fraction"])
        stamps = iter(self._stamps_of(rows[measured]))
        return [
            photometry_plots.Panel(
                {name: values[k].item() for name, values in columns.items()},
                next(stamps) if measured[k] else None,
            )
            for k in range(len(rows))
        ]

    def _rows_of_target(self, row: int) -> Array:
        source, name = self._data("source", "name").values()
        return np.flatnonzero((source == source[row]) & (name == name[row]))

    def plot(self, row: int | str | Row = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a target's cutout in each band, with its aperture, annulus and masks.

        Parameters
        ----------
        row : int, str or `~astropy.table.Row`, optional
            A row of the table or its number, or a target's name.
        ax : `~matplotlib.axes.Axes`, optional
            Axes on which to draw that row's band alone; by default, a new figure.

        Returns
        -------
        `~matplotlib.axes.Axes`
            Those of the row's own band.
        """
        if isinstance(row, Row):
            table: PhotometryTable = row.table
            return table.plot(row.index, ax=ax)
        if isinstance(row, str):
            if not len(found := np.flatnonzero(self._data("name")["name"] == row)):
                raise ValueError(f"no target of this table is named {row!r}")
            row = int(found[-1])
        if not isinstance(row, int | np.integer) or not -len(self) <= row < len(self):
            raise IndexError(f"row must be a name or a number under {len(self)}, got {row!r}")
        rows = self._rows_of_target(int(row)) if ax is None else np.array([row % len(self)])
        axes = photometry_plots.draw_target(self._panels(rows), self.meta, ax)
        return axes[rows.tolist().index(row % len(self))]

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a web page that shows every target as `plot` does, with its fluxes and notes.

        The page is one file, and needs no network.

        Parameters
        ----------
        path : path-like
            A name ending in .html.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        by_target: dict[tuple[int, str], list[photometry_plots.Panel]] = {}
        panels = self._panels(np.arange(len(self)))
        for source, panel in zip(self._plain("source").tolist(), panels, strict=True):
            by_target.setdefault((source, panel.facts["name"]), []).append(panel)
        photometry_report.write(
            path, overwrite, self._heading(), list(by_target.values()), self.meta
        )
