"""One eclipse's part in a survey: finding its sources, and measuring them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._geometry import intervals, sphere
from .._geometry.shapes import Shape
from .._imaging import detection
from .._imaging.photometry import cutouts
from .._imaging.photometry.cutouts import Visit
from .._inputs.targets import Targets
from .._instrument.calibration import Calibration, Recipe
from .._instrument.observation import Observation
from .._photometry import cleaning, survey
from .._photometry.photon_data import photon_meta
from .._photometry.survey_kernel import weigh
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array, Columns
from .._support.compiling import compiled
from .._support.errors import DamagedFileError
from .._support.threads import ThreadPool, on_callers_thread
from . import records
from .layout import Key
from .records import Record
from .store import Store

_NEEDED = ("time", "ra", "dec", "xi", "eta", "flag")


class Scope(NamedTuple):
    """The part of each eclipse that is wanted."""

    times: Array
    field_diameter: float

    def of(self, found: list[Record]) -> Observation:
        return replace(records.joined(found).during(self.times), field_diameter=self.field_diameter)


def _record(store: Store, key: Key) -> Record:
    record = records.open_record(store, key)
    if record is None:
        raise records.damage(store, key.manifest, "it went missing during the survey")
    return record


def _runs(record: Record, groups: Array, recipe: Recipe, threads: int) -> Iterator[survey.Run]:
    """Calibrated events in file order, read and weighted ahead of the caller."""
    flat = recipe.observation.flat() * recipe.calibration.usable(recipe.observation)

    def read(batch: Array) -> survey.Run:
        events = record.photons(batch, _NEEDED)
        t, weight = events["time"], np.empty(len(events["time"]))
        spots = (survey.as_doubles(events[name]) for name in ("time", "xi", "eta", "flag"))
        compiled(weigh)(*spots, flat, recipe.observation.band.sensitivity, weight)
        return t, events["ra"], events["dec"], weight

    # This loads the compiled code. With no rows, pyarrow would take 0.3 s to import pandas.
    on_callers_thread(lambda: read(groups[:1]))
    with ThreadPool(threads) as pool:
        yield from pool.map_ahead(read, record.batches(records.BATCH, groups), threads + 1)


def _groups_near(record: Record, targets: Targets, reach: float) -> Array:
    start, stop = record.facts["span"]
    drift = np.hypot(*targets.motion[:, :2].T).max(initial=0) * (stop - start) / 2
    return record.file.groups_near(*targets.position_at((start + stop) / 2), reach + drift + 1)


def outline(
    store: Store, parts: list[Key], scope: Scope, targets: Targets, plan: survey.Plan
) -> tuple[float, bool, Array]:
    """When an eclipse starts, whether it is simulated, and the rows that it has of each target."""
    found = [_record(store, key) for key in parts]
    start, simulated = found[0].facts["span"][0], any(r.facts["simulated"] for r in found)
    return start, simulated, survey.count_rows(scope.of(found), targets, plan)


def measure(
    store: Store, parts: list[Key], scope: Scope, targets: Targets, plan: survey.Plan, threads: int
) -> tuple[str, Columns] | None:
    """The band, and the sums of one eclipse's bins."""
    found = [_record(store, key) for key in parts]
    observation = scope.of(found)
    recipe = Recipe(observation, Calibration()).completed()
    runs = (
        run
        for record in found
        for run in _runs(record, _groups_near(record, targets, plan.reach), recipe, threads)
    )
    sums = survey.measure_many(
        runs, recipe.observation, recipe.calibration, targets, plan, check_size=False
    )
    if sums is None:
        return None
    return observation.band_name, sums | {"eclipse": np.full(len(sums["start"]), parts[0].eclipse)}


def length(store: Store, parts: list[Key]) -> float:
    """About how many seconds an eclipse lasts. A damaged one is reported when it is read."""
    try:
        return float(sum(np.ptp(_record(store, key).facts["span"]) for key in parts))
    except DamagedFileError:
        return 0.0


def gather(
    store: Store, parts: list[Key], scope: Scope, circles: list[Shape]
) -> tuple[Sequence[list[Visit] | Exception], bool]:
    """Each circle's visits in one eclipse, or why they are lost; and whether it is simulated."""
    try:
        found = [_record(store, key) for key in parts]
        recipe = Recipe(scope.of(found), Calibration()).completed()
        if not len(recipe.observation.good_time):
            return [[] for _ in circles], False
        ra, dec = np.transpose([each.centre_at(found[0].facts["span"][0]) for each in circles])
        reach = np.array([each.reach for each in circles])
        runs = (
            run
            for record in found
            for run in _runs(record, _groups_about(record, ra, dec, reach), recipe, 1)
        )
        return cutouts.gather(runs, recipe, circles), any(r.facts["simulated"] for r in found)
    except DamagedFileError as error:
        return [error] * len(circles), False


def _groups_about(record: Record, ra: Array, dec: Array, reach: Array) -> Array:
    """The row groups near circles of many sizes, so that one large circle widens no other."""
    size = np.ceil(np.log2(reach))
    return np.unique(
        np.concatenate(
            [
                record.file.groups_near(ra[like], dec[like], reach[like].max() + 1)
                for like in (size == each for each in np.unique(size))
            ]
        )
    )


def detect(store: Store, key: Key, scope: Scope, threshold: float) -> Array:
    """The RA, Dec and significance of each source, a leg at a time."""
    record, found = _record(store, key), [np.empty((0, 3))]
    whole = replace(record.observation, field_diameter=scope.field_diameter)
    for leg in np.unique(whole.aspect.leg):
        observation = whole.during(
            intervals.intersect(whole.aspect.during(whole.aspect.leg == leg), scope.times)
        )
        if len(observation.good_time):
            # Imaging goes through astropy's WCS. Reading there too keeps one leg in memory.
            found.append(on_callers_thread(partial(_sources, record, observation, threshold)))
    return np.concatenate(found)


def _sources(record: Record, observation: Observation, threshold: float) -> Array:
    parts = []
    for batch in record.batches(records.BATCH):
        events = record.photons(batch, [*_NEEDED, *{"ya"} & set(record.file.names)])
        during = intervals.contains(observation.span, events["time"])
        parts.append({name: values[during] for name, values in events.items()})
    meta = photon_meta(observation, Calibration(), "survey")
    return find_sources(PhotonList._from_arrays(survey.drained(parts), meta), threshold)


def find_sources(photons: PhotonList, threshold: float) -> Array:
    """The RA, Dec and significance of each star, in the raw events of one pointing."""
    data, axis = photons._data(), None
    known = cleaning.has_ya(data)
    if len(known):  # the faintest ghosts are too faint to mask
        aspect = data.observation.aspect
        record = aspect.record_at(data.seconds(slice(1)))[0]
        eta = np.array(sphere.local_axes(aspect.ra[record], aspect.dec[record]))
        axis = eta @ aspect.frames[record, 1] * [-1, 1]  # east is to the left
        photons = photons.mask_ghosts() if known.all() else photons
    image = photons.mask_hotspots(find=True).calibrate().to_image()
    rate, counts, exposure, mask = (
        np.asarray(plane) for plane in (image.data, image.counts, image.exposure, image.mask)
    )
    x, y, significance = detection.find_sources(threshold, rate, counts, exposure, mask, axis)
    return np.column_stack([*image.wcs.pixel_to_world_values(x, y), significance])
