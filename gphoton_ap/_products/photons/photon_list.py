"""The photon list. Each method checks the table, and calls a function on its plain arrays."""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import registry
from astropy.table import QTable
from astropy.time import Time, TimeDelta
from astropy.timeseries import TimeSeries
from astropy.wcs import WCS

from ..._binning.bins import BinRule
from ..._binning.time_axis import CLOCK_COLUMN
from ..._geometry import intervals, regions
from ..._imaging import pictures
from ..._imaging.photometry import suppliers
from ..._imaging.photometry.run import measure_all
from ..._imaging.sky_grid import choose_grid
from ..._inputs import apertures, arguments
from ..._inputs.types import (
    Angles,
    Aperture,
    Apertures,
    AspectSource,
    DeadTime,
    DetectorMap,
    Duration,
    MaskList,
    Moment,
    Number,
    Phase,
    Position,
    Positions,
    SkyArea,
    TargetList,
    TimeBins,
    TimeRange,
)
from ..._instrument import barycentre, clock
from ..._instrument.calibration import STEPS, Recipe
from ..._photometry import cleaning, survey
from ..._photometry.aperture_curve import measure_aperture
from ..._photometry.photon_data import UNITS, PhotonData
from ..._photometry.profile_curve import fit_profile
from ..._photometry.survey_neighbours import catalogue_stars, with_neighbours
from ..._support.arrays import Array, Columns
from ..._support.files import PathLike, check_writable
from ..._support.steps import meta_after
from ..._variability import photon_periods
from .. import exports
from ..curves.light_curve import LightCurve
from ..curves.table import LightCurveTable
from ..images.sky_cube import SkyCube
from ..images.sky_image import SkyImage
from ..photometry_table import PhotometryTable, own_band, photometry_request
from ..series import Series
from . import columns

if TYPE_CHECKING:
    import stingray

_RESOLUTION = 0.5 * u.s


class PhotonList(Series, TimeSeries):
    """GALEX events, with the observation that they came from.

    A `~astropy.timeseries.TimeSeries` with the columns ``time``, ``ra``, ``dec``, ``xi``, ``eta``
    (on the detector, in tenths of an arcsecond) and ``flag``, any others that the source has, and
    ``response`` once calibrated. Get one from `Galex`, a `PhotonArchive`, `from_raw6` or `read`.

    The good time intervals, whole-detector counts, pointing and nearby catalogue rows travel in
    ``meta``, so a calibrated list needs no network. Methods return new objects, and add their name
    to ``meta["steps"]``.

    Cut a list with `select_time` and `select_region`, which cut its exposure and area to match.
    If good photons are dropped in any other way, or their times are edited, a measurement raises
    a `GalexWarning`.
    """

    __module__ = "gphoton_ap"

    @classmethod
    def _from_arrays(cls, arrays: Columns, meta: dict[str, Any]) -> Self:
        """Wrap plain arrays, with ``time`` in GALEX seconds, without copying them."""
        columns = {"time": clock.to_time(arrays["time"])}
        for name, values in arrays.items():
            if name != "time":
                columns[name] = values << UNITS[name] if name in UNITS else values
        return cls._from_columns(columns, meta)

    def _adopt(self, meta: dict[str, Any]) -> None:
        super()._adopt(meta)
        columns.stamp(self)

    def _data(self) -> PhotonData:
        return columns.photon_data(self)

    def _keeping(self, data: PhotonData, rows: Array, steps: list[str], **state: Any) -> Self:
        """Some of the rows, whose loss the new ``state`` accounts for."""
        photons: Self = self[rows]
        photons.meta = meta_after(self.meta, steps, **state)
        columns.stamp(photons, data.edits)
        return photons

    def _applying(
        self, data: PhotonData, recipe: Recipe, *notes: str, only_good: bool = False
    ) -> Self:
        """The list after a recipe's calibration steps."""
        stays, factor = cleaning.calibrated_rows(data, recipe, only_good)
        new = [step for step in recipe.calibration.steps if step not in data.calibration.steps]
        steps = ["select_good"] * only_good + new + list(notes)
        photons = self._keeping(
            data, stays, steps, observation=recipe.observation, calibration=recipe.calibration
        )
        if recipe.flat is not None or recipe.sensitivity:
            photons["response"] = factor[stays] * (
                data["response"][stays] if "response" in data else 1
            )
        return photons

    def _retimed(self, data: PhotonData, time: Any, seconds: Array, step: str, **axis: Any) -> Self:
        """A copy whose times are barycentric, or phases."""
        copies = {n: time if n == "time" else column.copy() for n, column in self.columns.items()}
        meta = meta_after(self.meta, [step], **axis)
        photons = self._from_columns(copies | {CLOCK_COLUMN: u.Quantity(seconds, u.s)}, meta)
        columns.stamp(photons, data.edits)
        return photons

    def _refuse_repeat(self, step: str) -> None:
        if step in self.meta.get("steps", ()):
            raise ValueError(f"{step} has already been applied to these photons")

    def _heading(self) -> str:
        observation, target = self._state("observation"), self._state("observation").target
        kind = f"{'simulated ' * bool(self.meta.get('simulated'))}{observation.band_name}"
        where = "" if target is None else f" in a {target.describe()}"
        seconds = (
            ""
            if observation.no_exposure
            else f"{intervals.length(observation.good_time):,.0f} s open; "
        )
        steps = self._state("calibration").steps
        state = "calibrated" if steps == STEPS else ", ".join(steps) or "not calibrated"
        return f"{len(self):,} {kind} photons{where}\n{seconds}{state}"

    @classmethod
    def from_raw6(
        cls,
        raw6: PathLike,
        aspect: AspectSource | None = None,
        scst: PathLike | None = None,
        *,
        band: str | None = None,
        ssd: PathLike | None = None,
        temperature: Number | None = None,
        threads: int | None = None,
        progress: bool = True,
    ) -> Self:
        """Run the pipeline on one eclipse's raw telemetry.

        Parameters
        ----------
        raw6 : path-like
            The raw6 file, gzipped or not.
        aspect : path-like, list of path-like or `~astropy.table.QTable`, optional
            The asprta files, one for each leg, or a table from `GalexClass.query_aspect`. By
            default the files beside ``raw6`` that have the mission's names, or else MAST's table.
        scst : path-like, optional
            The spacecraft state file, which only FUV needs; by default the one beside ``raw6``.
        band : {"NUV", "FUV"}, optional
            The band that the file must hold.
        ssd : path-like, optional
            A stim separation table, which is read if it exists and written if not.
        temperature : float or `~astropy.units.Quantity`, optional
            The FUV detector's temperature (FDTTDC) in Celsius, in place of the scst file's.
        threads : int, optional
            How many threads convert events; by default one for each core, up to four.
        progress : bool, optional
            Whether to show a progress bar on a terminal.

        Returns
        -------
        PhotonList
            Every event in file order, not yet calibrated, with the further columns ``x``, ``y``,
            ``xa``, ``ya`` and ``q``. Only events of flag 0 (good) and 6 (on a hotspot) have a sky
            position; the rest have NaN.
        """
        photons = registry.get_reader("raw6", cls)(
            raw6,
            aspect=aspect,
            scst=scst,
            band=band,
            ssd=ssd,
            temperature=temperature,
            threads=threads,
            progress=progress,
        )
        return photons if type(photons) is cls else cls(photons, copy=False)

    @property
    def band(self) -> str:
        """The band, "FUV" or "NUV"."""
        return self._state("observation").band_name

    @property
    def gti(self) -> Time:
        """The good time intervals, of shape (N, 2): when the detector was open."""
        return clock.to_time(self._state("observation").good_time)

    @property
    def exposure(self) -> u.Quantity:
        """The total exposure, less dead time once `apply_dead_time` has been applied."""
        observation = self._state("observation")
        return np.sum(observation.exposure.effective(*observation.good_time.T)) * u.s

    # Selections

    def select_good(self, *, hotspots: bool = False) -> Self:
        """Keep the events of flag 0.

        Parameters
        ----------
        hotspots : bool, optional
            Also keep those of flag 6, under the mission's mask, so that it can be lifted.
        """
        data = self._data()
        state = data.calibration
        if not hotspots:
            state = state.without_hotspot_events(data.observation)
        return self._keeping(
            data, state.counts_event(data["flag"]), ["select_good"], calibration=state
        )

    def select_time(self, time_range: TimeRange, stop: Moment | None = None) -> Self:
        """Keep the events of some span of time, and cut the exposure to match.

        Slicing the rows instead leaves the exposure as it was.

        Parameters
        ----------
        time_range : `~astropy.time.Time` or pair of them
            ``(start, stop)``, a Time of shape (N, 2), or the starts alone if ``stop`` is given;
            or a table of coverage, flares or dips, or one row of it.
            On a barycentred list, times in TDB are barycentric; all others are the spacecraft's.
        stop : `~astropy.time.Time`, optional
            The end of each, which is excluded.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> minute = example_field().select_time("2005-07-28T22:01", "2005-07-28T22:02")
        >>> print(minute.exposure.round())
        60.0 s
        """
        data = self._data()
        given = data.axis.on_clock(time_range)
        if stop is not None:
            starts = arguments.moments(given, "time_range")
            stops = arguments.moments(data.axis.on_clock(stop), "stop")
            if starts.shape != stops.shape:
                raise ValueError(f"there are {starts.size} starts but {stops.size} stops")
            given = clock.to_time(np.stack([starts, stops], axis=-1))
        times = intervals.merge(arguments.time_pairs(given, "time_range"))
        step = f"select_time({clock.to_iso(times[0, 0])} to {clock.to_iso(times[-1, 1])})"
        rows = intervals.contains(times, data.seconds())
        return self._keeping(data, rows, [step], observation=data.observation.during(times))

    def select_region(self, region: Aperture) -> Self:
        """Keep the events in a region; later apertures must lie inside it.

        Parameters
        ----------
        region : sky aperture, sky region, path-like or `~astropy.units.Quantity`
            Anything that `to_lightcurve` takes as an aperture.
        """
        data = self._data()
        shape = apertures.to_shape(region, "region", data.target)
        rows = regions.select(shape, data["ra"], data["dec"], data.seconds())
        step = f"select_region({shape.describe()})"
        return self._keeping(data, rows, [step], observation=data.observation.within(shape))

    # Calibration

    def mask_hotspots(self, mask: DetectorMap | bool | None = None, *, find: bool = False) -> Self:
        """Drop the events on masked detector. Areas, coverage and flags follow the same mask.

        Parameters
        ----------
        mask : array-like, path-like or False, optional
            An 800 x 800 map indexed [column, row], zero on a hotspot; by default the mission's.
            On a list from telemetry it replaces the mission's, and False lifts that. MAST has no
            events under the mission's mask, so there it can only add to it.
        find : bool, optional
            Also mask the hotspots that these photons show: places where events gather on the
            detector while the dither spreads them over the sky. This may follow `calibrate`.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field().mask_hotspots(find=True).calibrate()
        """
        data = self._data()
        if not find:
            return self._applying(data, data.recipe.with_mask(mask))
        self._refuse_repeat(cleaning.HOTSPOTS_FOUND)
        recipe = data.recipe
        if mask is not None or recipe.calibration.mask is None:
            recipe = recipe.with_mask(mask)
        return self._applying(
            data, cleaning.with_found_hotspots(data, recipe), cleaning.HOTSPOTS_FOUND
        )

    def mask_ghosts(self) -> Self:
        """Drop the events of ghosts, the faint images of a star above and below it.

        NUV has them after June 2010, 30 to 60 arcsec from the star, with up to 1% of its flux.
        They are found as patches of sky with too many events of ``ya`` under 6. The sky and any
        star there keep their own fraction of such events. Other lists are returned unchanged.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field().mask_ghosts().calibrate()
        """
        self._refuse_repeat(cleaning.GHOSTS_MASKED)
        data = self._data()
        return self._keeping(data, ~cleaning.ghost_rows(data), [cleaning.GHOSTS_MASKED])

    def apply_flat(self, flat: DetectorMap | None = None) -> Self:
        """Put the flat field in ``response``.

        Events are dropped where the flat is zero, and outside the effective field.

        Parameters
        ----------
        flat : array-like or path-like, optional
            An 800 x 800 map indexed [column, row]; by default the mission's.
        """
        data = self._data()
        return self._applying(data, data.recipe.with_flat(flat))

    def apply_sensitivity(self) -> Self:
        """Scale ``response`` for the detector's change in sensitivity over the mission."""
        data = self._data()
        return self._applying(data, data.recipe.with_sensitivity())

    def apply_dead_time(self, model: DeadTime | None = None) -> Self:
        """Shorten the exposure by the time that the electronics were busy.

        Parameters
        ----------
        model : {"linear", "stim"} or callable, optional
            "linear", the default, is the fit of Million et al. (2016) to the global rate. "stim"
            is the mission's method, and needs a list from telemetry. A function takes an array of
            global rates in count/s and returns the fraction of time lost at each.
        """
        data = self._data()
        return self._applying(data, data.recipe.with_dead_time(model))

    def calibrate(
        self,
        *,
        flat: DetectorMap | None = None,
        mask: DetectorMap | bool | None = None,
        dead_time: DeadTime | None = None,
    ) -> Self:
        """Keep the good events, and apply each calibration step that has not been applied.

        Parameters
        ----------
        flat, mask, dead_time : optional
            Passed to `apply_flat`, `mask_hotspots` and `apply_dead_time`.

        Examples
        --------
        >>> from gphoton_ap.simulate import example_field
        >>> "response" in example_field().calibrate().colnames
        True
        """
        data = self._data()
        recipe = data.recipe.completed(mask, flat, dead_time)
        if recipe.calibration.steps == data.calibration.steps:
            raise ValueError("these photons have already been calibrated")
        return self._applying(data, recipe, only_good=True)

    # Light curves

    def to_lightcurve(
        self,
        aperture: Aperture | None = None,
        annulus: Aperture | None = None,
        *,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        phase_bins: int | None = None,
    ) -> LightCurve:
        """Measure a source through time.

        Photons that have had no calibration get the usual chain first. A barycentred list gives a
        barycentred curve. A folded list gives bins of phase, each with its own exposure.

        Parameters
        ----------
        aperture : sky aperture, sky region, path-like or `~astropy.units.Quantity`, optional
            A photutils sky aperture, a `regions` sky region or list of them, a DS9 file, or a
            radius about the position that was queried. It follows its centre's proper motion.
            By default a circle and an annulus are chosen for the brightness and the neighbours of
            the queried star, which are cut out of the annulus; ``meta["chosen"]`` describes them.
        annulus : optional
            The background region in any of those forms, or an (inner, outer) pair of radii.
            Given one, ``rate`` is net of it. By default, any that a DS9 aperture file marks.
        time_bin_size : `~astropy.units.Quantity`, optional
            Fixed bins, which restart at each visit. Those without exposure are left out.
        time_bins : `~astropy.time.Time` or {"visit", "all"}, optional
            Starts and stops, of shape (N, 2), each of which gets a row; or a bin for each
            visit, which is the default; or one in all. On a barycentred list, times in TDB are
            taken as barycentric. A table of coverage, flares or dips, a row of one, or another
            curve gives its own starts and stops.
        phase_bins : int, optional
            For a folded list, the number of bins in a cycle; by default 10.

        Returns
        -------
        LightCurve

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field()
        >>> curve = photons.to_lightcurve(time_bin_size=10 * u.s).correct_aperture()
        >>> by_visit = photons.to_lightcurve(6 * u.arcsec, (35, 55) * u.arcsec)
        """
        data = self._data()
        rule = data.axis.bin_rule(time_bin_size, time_bins, phase_bins)
        # The reference is weak, since a curve must not keep an eclipse in memory.
        return LightCurve._from_sums(
            *measure_aperture(data, aperture, annulus, rule), weakref.ref(self)
        )

    def fit_lightcurve(
        self,
        position: Position | None = None,
        *,
        neighbours: SkyCoord | list[SkyCoord] | Literal["catalog", "detect", False] | None = None,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        phase_bins: int | None = None,
    ) -> LightCurve:
        """Measure a star's total flux through time, apart from its neighbours'.

        The target, each neighbour and the sky are fitted to the photons within 30 arcsec in every
        bin, by Poisson likelihood. The profile's width and the field's offset are fitted for each
        pointing that has the photons for it. Masked detector and the edge are allowed for, so the
        curve needs neither `~LightCurve.correct_aperture` nor `~LightCurve.correct_coverage`.

        Parameters
        ----------
        position : `~astropy.coordinates.SkyCoord` or str, optional
            The star; by default the position that was queried. Proper motion is followed.
        neighbours : `~astropy.coordinates.SkyCoord`, {"catalog", "detect"} or False, optional
            Their positions; or the mission catalogue's; or those that the photons show; or none.
            By default the catalogue's and any more that the photons show. At most 20 are fitted.
        time_bin_size, time_bins, phase_bins : optional
            As for `to_lightcurve`.

        Returns
        -------
        LightCurve
            ``meta["fit"]`` has the neighbours, and each pointing's width and offset. ``counts``
            and ``background_rate`` are those of the aperture that would have the fit's errors.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field().fit_lightcurve(time_bin_size=30 * u.s)
        >>> len(curve.meta["fit"]["neighbours"])
        1
        """
        data = self._data()
        rule = data.axis.bin_rule(time_bin_size, time_bins, phase_bins)
        return LightCurve._from_sums(
            *fit_profile(data, position, neighbours, rule), weakref.ref(self)
        )

    def to_lightcurves(
        self,
        positions: Positions,
        radius: Angles | SkyArea | None = None,
        annulus: Angles | SkyArea | None = None,
        *,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        names: Sequence[str] | Array | None = None,
    ) -> LightCurveTable:
        """Measure many sources, at one or several radii, in one pass over the photons.

        Each curve equals the one that `to_lightcurve` makes. Sources that were never in the
        effective field get no rows, with a warning. ``contamination`` comes from the sources
        themselves, as they were in each visit, and from any other stars of the mission catalogue.

        Parameters
        ----------
        positions : `~astropy.coordinates.SkyCoord` or `~photutils.aperture.SkyCircularAperture`
            The sources; any proper motions are followed. An aperture brings its own radius.
        radius : `~astropy.units.Quantity`, optional
            One radius or several.
        annulus : `~astropy.units.Quantity` or `~photutils.aperture.SkyCircularAnnulus`, optional
            The inner and outer radius of the background about each source.
        time_bin_size, time_bins : optional
            As for `to_lightcurve`. The table may take at most ``conf.max_memory`` bytes.
        names : sequence of str, optional
            The sources' names; by default, their numbers from 0.

        Returns
        -------
        LightCurveTable
        """
        data = self._data()
        if not data.axis.is_clock:
            raise ValueError(
                "to_lightcurves needs photons that are not folded or barycentred; do that to each "
                "curve()"
            )
        targets, plan = survey.parse_survey(
            positions, radius, annulus, BinRule.parse(time_bin_size, time_bins), names
        )
        recipe = data.measuring()
        observation = recipe.observation
        runs = ((run.t, run.ra, run.dec, run.weight) for run in data.events(recipe))
        sums = survey.measure_many(
            runs, observation, recipe.calibration, targets, plan
        ) or survey.no_rows(plan)
        stars = catalogue_stars(observation, targets)
        sums = with_neighbours(sums, targets, plan, observation.band, stars)
        survey.warn_of_unmeasured(targets, sums["source"])
        meta = data.product_meta(recipe, "to_lightcurves")
        return LightCurveTable._from_sums(
            {observation.band_name: sums}, targets, plan, observation.max_gap, meta
        )

    # Photometry

    def aperture_photometry(
        self,
        targets: TargetList,
        aperture: Apertures | None = None,
        annulus: Apertures | None = None,
        *,
        band: str | None = None,
        mask: MaskList | None = None,
        time_range: TimeRange | None = None,
        sigma: float = 3,
    ) -> PhotometryTable:
        """Measure galaxies, or any other targets, with all of the list's visits coadded.

        Parameters
        ----------
        targets, aperture, annulus, mask, time_range, sigma
            As for `GalexClass.aperture_photometry`.
        band : str, optional
            If given, it must be the list's own.

        Returns
        -------
        PhotometryTable
            A row for every target.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> table = example_field().aperture_photometry("244.27247 55.268069", 9 * u.arcsec)
        >>> print(table["status"][0])
        detected
        """
        data = (self if time_range is None else self.select_time(time_range))._data()
        request = photometry_request(targets, aperture, annulus, mask, sigma)
        bands, recipe = own_band(band, data.observation.band), data.measuring()
        results = measure_all(request, bands, partial(suppliers.from_photons, data, recipe))
        meta = data.product_meta(recipe, "aperture_photometry")
        return PhotometryTable._from_results(request, results, meta)

    # Images

    def to_image(
        self,
        center: Position | None = None,
        size: Angles | None = None,
        pixel_scale: u.Quantity | None = None,
        *,
        wcs: WCS | None = None,
        shape: tuple[int, int] | None = None,
        subtract_sky: bool = False,
    ) -> SkyImage:
        """Make one image of all the visits, with the exposure of each pixel.

        Photons that have had no calibration get the usual chain first.

        Parameters
        ----------
        center : `~astropy.coordinates.SkyCoord` or str, optional
            By default, the middle of the sky that the list holds.
        size : `~astropy.units.Quantity`, optional
            The side of a square, or (width, height), as angles on the sky; rounded up to whole
            pixels. By default, enough for all of the list's sky. At most 100 million pixels.
        pixel_scale : `~astropy.units.Quantity`, optional
            The side of a pixel; by default 1.5 arcsec.
        wcs : `~astropy.wcs.WCS`, optional
            A TAN grid to use exactly, in place of the three above.
        shape : (int, int), optional
            That grid's rows and columns, if ``wcs`` does not hold them.
        subtract_sky : bool, optional
            Whether to subtract each visit's own sky before the coadd. That removes the steps where
            a visit covers only part of the image. The sky is one level for each visit, measured
            on the pixels of the image that hold no source.

        Returns
        -------
        SkyImage

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> example_field().to_image(size=1 * u.arcmin).shape
        (40, 40)
        """
        data = self._data()
        grid = choose_grid(data.observation, center, size, pixel_scale, wcs, shape)
        planes, meta = pictures.image_planes(data, grid, subtract_sky)
        return SkyImage._from_planes(planes, wcs=grid.wcs, meta=meta)

    def to_cube(
        self,
        center: Position | None = None,
        size: Angles | None = None,
        pixel_scale: u.Quantity | None = None,
        *,
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        wcs: WCS | None = None,
        shape: tuple[int, int] | None = None,
        path: PathLike | None = None,
        overwrite: bool = False,
    ) -> SkyCube:
        """Make an image for each bin of time. Frames without photons are kept.

        Parameters
        ----------
        center, size, pixel_scale, wcs, shape : optional
            As for `to_image`.
        time_bin_size, time_bins : optional
            As for `to_lightcurve`; by default, a frame for each visit. At most 100,000 frames.
        path : path-like, optional
            A FITS file to write the frames to as they are made, from which the cube is then
            read. A cube of over 100 million pixels in all needs one.
        overwrite : bool, optional
            Whether to replace an existing file.

        Returns
        -------
        SkyCube

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> example_field().to_cube(size=1 * u.arcmin, time_bin_size=100 * u.s).shape
        (15, 40, 40)
        """
        data = self._data()
        data.axis.refuse_folded("make a cube from")
        rule = data.axis.bin_rule(time_bin_size, time_bins)
        grid = choose_grid(data.observation, center, size, pixel_scale, wcs, shape)
        if path is not None:
            check_writable(path, overwrite)
        cube = pictures.cube_frames(data, grid, rule, in_memory=path is None)
        if path is None:
            return SkyCube._from_planes(
                cube.maker.stacked(), wcs=cube.wcs, meta=cube.meta, frames=cube.frames
            )
        registry.get_writer("auto", type(cube))(cube, path, overwrite=overwrite)
        return SkyCube.read(path)

    # Arrival times

    def barycenter(self, position: Position | None = None) -> Self:
        """Refer the times to the solar system's barycentre, in TDB.

        The spacecraft's times move to the ``galex_time`` column, and light curves made from the
        list are barycentred too. The orbit is unknown, which leaves up to 23 ms.

        Parameters
        ----------
        position : `~astropy.coordinates.SkyCoord` or str, optional
            The source; by default the position that was queried. Proper motion is followed.
        """
        data = self._data()
        target, seconds = data.axis.new_barycentre(position, data.target), data.seconds()
        convert = barycentre.converter(seconds, target)
        time = clock.from_scale_seconds(np.zeros(1), "tdb").take(np.zeros(len(self), np.int8))
        for run in data.runs():
            time[run] = clock.from_scale_seconds(convert(seconds[run]), "tdb")
        return self._retimed(data, time, seconds, "barycenter", barycenter=target)

    def fold(
        self,
        period: Duration | None = None,
        epoch_time: Time | None = None,
        epoch_phase: Phase = 0,
        wrap_phase: Phase | None = None,
        normalize_phase: bool = False,
    ) -> Self:
        """Turn ``time`` into a phase. `to_lightcurve` then gives bins of phase.

        The spacecraft's times move to the ``galex_time`` column, so the list stays usable.

        Parameters
        ----------
        period : `~astropy.units.Quantity`
            The period.
        epoch_time : `~astropy.time.Time`, optional
            When the phase is ``epoch_phase``; by default, at the first row. For a barycentred
            list it is a time at the barycentre.
        epoch_phase, wrap_phase, normalize_phase : optional
            As for `astropy.timeseries.TimeSeries.fold`.
        """
        data = self._data()
        seconds = data.seconds()
        fold = data.axis.new_fold(
            period, epoch_time, seconds[:1], epoch_phase, wrap_phase, normalize_phase
        )
        phase = fold.phase(data.axis.uniform(seconds))
        time = phase / fold.period * u.one if fold.normalized else TimeDelta(phase, format="sec")
        return self._retimed(data, time, seconds, f"fold({fold.period:.12g} s)", fold=fold)

    def signal_to_noise_bins(
        self,
        aperture: Aperture,
        annulus: Aperture | None = None,
        *,
        signal_to_noise: float,
        resolution: u.Quantity = _RESOLUTION,
    ) -> Time:
        """Find the shortest bins that reach a signal-to-noise ratio, to pass as ``time_bins``.

        Parameters
        ----------
        aperture, annulus
            As for `to_lightcurve`.
        signal_to_noise : float
            As for `LightCurve.signal_to_noise_bins`.
        resolution : `~astropy.units.Quantity`, optional
            The step on which edges may fall.

        Returns
        -------
        `~astropy.time.Time`
            Starts and stops, of shape (N, 2).
        """
        curve = self.to_lightcurve(aperture, annulus, time_bin_size=resolution)
        return curve.signal_to_noise_bins(signal_to_noise)

    def bayesian_blocks(
        self, aperture: Aperture, *, false_alarm: float = 0.05, resolution: u.Quantity = _RESOLUTION
    ) -> Time:
        """Find the spans over which an aperture's rate is constant, to pass as ``time_bins``.

        Parameters
        ----------
        aperture
            As for `to_lightcurve`.
        false_alarm : float, optional
            As for `LightCurve.bayesian_blocks`.
        resolution : `~astropy.units.Quantity`, optional
            The step on which edges may fall. A visit may hold up to 50,000 steps.

        Returns
        -------
        `~astropy.time.Time`
            Starts and stops, of shape (N, 2).
        """
        return self.to_lightcurve(aperture, time_bin_size=resolution).bayesian_blocks(false_alarm)

    def period_test(
        self, period: u.Quantity, aperture: Aperture | None = None, *, harmonics: int | None = None
    ) -> QTable:
        """Test the unbinned photons for a period, with the H test or Z-squared.

        Photons are weighted by the response, and gaps in the exposure are allowed for, as is a
        change of level between visits. Over more than one visit, `barycenter` first.

        Parameters
        ----------
        period : `~astropy.units.Quantity`
            One period, or an array of them to search.
        aperture : optional
            As for `to_lightcurve`; by default, every photon of the list.
        harmonics : int, optional
            Use Z-squared with this many harmonics. By default the H test chooses, up to 20.

        Returns
        -------
        `~astropy.table.QTable`
            A row a period: ``statistic``, ``harmonics``, its ``probability`` in one trial, the
            ``false_alarm_probability`` in as many trials as there are periods, and whether it is
            ``near_dither`` or a harmonic. With under 10 photons it is empty, with a ``reason`` in
            ``meta``.
        """
        return photon_periods.period_test(self._data(), period, aperture, harmonics)

    def to_stingray(self, aperture: Aperture | None = None) -> "stingray.EventList":
        """Convert the good, calibrated photons to stingray.

        Parameters
        ----------
        aperture : optional
            As for `to_lightcurve`; by default, every photon of the list.

        Returns
        -------
        ``stingray.EventList``
            In time order, with the good time intervals, and each photon's ``ra``, ``dec`` and
            ``weight``. Its times are GALEX seconds, or TDB seconds if barycentred, from
            ``mjdref`` 44244.
        """
        return exports.photons_to_stingray(self._data(), aperture)
