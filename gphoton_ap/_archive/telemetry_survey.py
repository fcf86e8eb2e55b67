"""A survey of raw6 files, whose photons pass from the pipeline to the aperture sums."""

import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._geometry import intervals
from .._imaging import detection
from .._inputs.targets import Targets
from .._instrument.calibration import Calibration, Recipe
from .._instrument.constants import GOOD_EVENT
from .._instrument.observation import Observation
from .._photometry import survey
from .._photometry.photon_data import photon_meta
from .._photometry.survey_kernel import weigh
from .._products.photons.photon_list import PhotonList
from .._sources.surveys import SurveyRequest
from .._support.arrays import Array, Columns
from .._support.compiling import compiled
from .._support.errors import NoCoverageWarning, holding_warnings, warn
from .._support.threads import on_callers_thread
from .._telemetry.eclipse import COLUMNS, Eclipse, peek
from .outcomes import reason
from .pointings import targets_near
from .survey_run import ExposedEclipse, finished_parts
from .surveys import Scope, find_sources
from .workers import Workers

_FOR_DETECTION = ("time", "ra", "dec", "xi", "eta", "ya", "flag")


@dataclass(frozen=True)
class Raw6File:
    """What a file's header says that it holds."""

    path: Path
    number: int
    band_name: str


_File = TypeVar("_File", Raw6File, Eclipse)


def distinct(files: Iterable[_File]) -> list[_File]:
    """One file for each eclipse and band, so that no photon counts twice."""
    kept: dict[tuple[int, str], _File] = {}
    for file in files:
        if (first := kept.setdefault((file.number, file.band_name), file)) is not file:
            warn(f"{file.path} is left out, since {first.path} is the same eclipse and band")
    return list(kept.values())


class TelemetrySurvey:
    """Reads the pointing of each file when it is made, and runs the pipeline in `parts`."""

    def __init__(self, paths: list[Path], request: SurveyRequest) -> None:
        self._pool, self._plan = Workers(request.client, request.workers), request.plan
        self._scope = Scope(request.rules.times, request.rules.field_diameter)
        self._failures: dict[Path, Exception] = {}
        files = []
        for path in paths:
            try:
                files.append(Raw6File(path, *peek(path)))
            except (ValueError, OSError) as error:
                self._failures[path] = error
        bands = [band.name for band in request.bands]
        self._paths = [file.path for file in distinct(f for f in files if f.band_name in bands)]
        given = request.targets
        self.targets = self._detect(request.threshold) if given is None else given
        jobs = [(path, self.targets, self._plan) for path in self._paths]
        found = self._run(_outline, jobs, "Planning")
        self._eclipses = sorted((pair for pair in found if pair[1]), key=lambda pair: pair[1].start)

    def _run(
        self, task: Callable[..., Any], jobs: Sequence[tuple[Any, ...]], label: str
    ) -> Generator[tuple[Path, Any], None, None]:
        """Each job's file, which is its first argument, and result; None if the file failed."""
        jobs = [job for job in jobs if job[0] not in self._failures]
        threads = self._pool.threads_each(len(jobs))
        tasks = [(path.name, (task, path, threads, self._scope, *rest)) for path, *rest in jobs]
        with closing(self._pool.stream(_attempt, tasks, label)) as results:
            for result, (path, *_) in zip(results, jobs, strict=True):
                if isinstance(result, Exception):
                    self._failures[path] = result
                yield path, None if isinstance(result, Exception) else result

    def _detect(self, threshold: float) -> Targets:
        if not 3 <= threshold < np.inf:
            raise ValueError(f"threshold must be at least 3 standard deviations, got {threshold}")
        results = self._run(_detect, [(path, threshold) for path in self._paths], "Finding sources")
        found = np.concatenate(
            [np.empty((0, 3)), *(each for _, each in results if each is not None)]
        )
        if not len(found) and not self._failures:
            warn(f"no source in the telemetry reaches {threshold:g} sigma", NoCoverageWarning)
        return detection.merge_detections(found)

    def expected_rows(self) -> Array:
        return np.concatenate([np.empty(0, int), *(each.rows for _, each in self._eclipses)])

    def parts(
        self, meta: dict[str, Any], most_rows: float
    ) -> Generator[tuple[str, Columns], None, None]:
        """A band and its sums for each eclipse, or each patch of one with too many rows."""
        exposed = [(path, each) for path, each in self._eclipses if len(each.targets)]
        if any(each.simulated for _, each in exposed):
            meta["simulated"] = True
        paths = {each: path for path, each in exposed}
        lots = [lot for each in paths for lot in each.lots(self.targets, self._plan, most_rows)]
        jobs, measured = [(paths[each], own, plan) for each, own, plan in lots], np.empty(0, int)
        with closing(self._run(_measure, jobs, "Surveying")) as results:
            for band, sums in finished_parts(
                (part for _, part in results), lots, self.targets, self._plan
            ):
                measured = np.union1d(measured, sums["source"])
                yield band, sums
        if self._failures and not len(measured):
            raise next(iter(self._failures.values()))
        for path, error in self._failures.items():
            warn(f"{path.name} is left out: {reason(error)}")
            meta.setdefault("failed_files", []).append({"file": str(path), "reason": reason(error)})
        survey.warn_of_unmeasured(self.targets, measured)


def _attempt(task: Callable[..., Any], path: Path, threads: int, *arguments: Any) -> Any:
    """A task's result, or the error that its file caused."""
    try:
        # Each task opens the file, but only those that read its events pass on its warnings.
        with holding_warnings() as held:
            eclipse = on_callers_thread(lambda: Eclipse(path, threads=threads, progress=False))
        for warning in held if task is _measure else ():
            warn(*warning)
        return task(eclipse, *arguments)
    except (ValueError, OSError) as error:
        return error


def _within(scope: Scope, observation: Observation) -> Observation:
    return replace(observation.during(scope.times), field_diameter=scope.field_diameter)


def _outline(eclipse: Eclipse, scope: Scope, targets: Targets, plan: survey.Plan) -> ExposedEclipse:
    """The targets that the pointing passed over, and the most rows that each can have."""
    near = targets_near(eclipse.aspect, targets)
    rows = survey.count_rows(_within(scope, eclipse.planned()), targets.take(near), plan)
    start = float(eclipse.span[0, 0])
    return ExposedEclipse([], start, eclipse.simulated, near[rows > 0], rows[rows > 0])


def _measure(
    eclipse: Eclipse, scope: Scope, targets: Targets, plan: survey.Plan
) -> tuple[str, Columns] | None:
    """The band, and the sums of one eclipse's bins."""
    band, flat = eclipse.planned().band, np.empty(0)

    def to_run(block: Columns) -> survey.Run:
        t, weight = block["time"], np.empty(len(block["time"]))
        compiled(weigh)(t, block["xi"], block["eta"], block["flag"], flat, band.sensitivity, weight)
        return t, block["ra"], block["dec"], weight

    def load() -> None:
        nonlocal flat
        planned = _within(scope, eclipse.planned())
        flat = planned.flat() * Calibration().usable(planned)
        to_run({name: np.empty(0, dtype) for name, dtype in COLUMNS.items()})

    def recipe() -> Recipe:
        return Recipe(_within(scope, eclipse.observation()), Calibration()).completed()

    with closing(eclipse.processed(to_run, _scratch(), partial(on_callers_thread, load))) as rest:
        runs = chain([next(rest)], rest)  # at once, so that the file is read while numba loads
        planned = _within(scope, eclipse.planned())
        sums = survey.measure_streamed(runs, planned, recipe, targets, plan)
    if sums is None:
        return None
    return band.name, sums | {"eclipse": np.full(len(sums["start"]), eclipse.number)}


def _scratch() -> Path:
    return Path(tempfile.gettempdir())


def _detect(eclipse: Eclipse, scope: Scope, threshold: float) -> Array:
    """The RA, Dec and significance of each source, a leg at a time."""

    def good(block: Columns) -> Columns:
        rows = np.flatnonzero(block["flag"] == GOOD_EVENT)
        return {name: block[name][rows] for name in _FOR_DETECTION}

    def search(observation: Observation) -> Array:
        events = survey.drained(list(during(observation.span)))
        meta = photon_meta(observation, Calibration(), "survey")
        return find_sources(PhotonList._from_arrays(events, meta), threshold)

    def during(span: Array) -> Iterator[Columns]:
        """The events of a leg, which are taken out of their blocks to keep one copy."""
        for block in blocks:
            rows, taken = intervals.contains(span, block["time"]), {}
            for name, values in block.items():
                taken[name], block[name] = values[rows], values[~rows]
            yield taken

    if not len(intervals.intersect(eclipse.span, scope.times)):
        return np.empty((0, 3))
    blocks, found = list(eclipse.processed(good, _scratch())), [np.empty((0, 3))]
    whole, aspect = _within(scope, eclipse.observation()), eclipse.aspect
    for leg in np.unique(aspect.leg):
        if len((observation := whole.during(aspect.during(aspect.leg == leg))).good_time):
            found.append(on_callers_thread(partial(search, observation)))  # it uses astropy's WCS
    return np.concatenate(found)
