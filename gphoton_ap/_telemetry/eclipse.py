"""One eclipse in one band, from its raw6 file to blocks of photons and their observation."""

import logging
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._formats.foreign.asprta import load_aspect
from .._geometry import intervals
from .._geometry.shapes import EVERYWHERE
from .._instrument import clock
from .._instrument import electronics as el
from .._instrument.calibration import Calibration
from .._instrument.constants import SECONDS_PER_DAY, get_band
from .._instrument.detector import Detector
from .._instrument.exposure import Load
from .._instrument.observation import Observation, Patch
from .._instrument.tally import EventTally
from .._support.arrays import Array, Columns
from .._support.compiling import compiled
from .._support.cores import usable_cores
from .._support.errors import MastError, warn
from .._support.files import PathLike, check_readable, check_writable
from .._support.progress import Progress
from .._support.threads import ThreadPool, on_callers_thread
from . import corrections, spacecraft
from .drift import solve_drift
from .names import find_companions
from .raw6 import NO_PACKETS, Packets, Raw6
from .spool import Spool, open_spool
from .stims import StimFinder, Stims
from .supported import warn_if_late

if TYPE_CHECKING:
    from .kernel import Setup

log = logging.getLogger("gphoton_ap")
_Result = TypeVar("_Result")

# In the order that the kernel takes them.
COLUMNS = {"time": "f8", "ra": "f8", "dec": "f8"}
COLUMNS |= dict.fromkeys(("xi", "eta", "x", "y"), "f4") | dict.fromkeys(
    ("xa", "ya", "q", "flag"), "u1"
)

_BLOCK = 1 << 18  # events
_MOST_THREADS = 4  # past this, reading and writing set the pace
_SCAN_COST = 0.25  # of the first pass against the second, for the progress bar


def peek(raw6: PathLike) -> tuple[int, str]:
    """A raw6 file's eclipse number and band, from its header alone."""
    file = Raw6(raw6)
    return file.number, file.band_name


def companions(raw6: PathLike) -> tuple[list[Path], Path | None]:
    """The asprta files and the scst file that lie beside a raw6 under the mission's names."""
    file = Raw6(raw6)
    return find_companions(file.path, file.number)


class Eclipse:
    """The pipeline for one raw6 file. The arguments are those of `PhotonList.from_raw6`.

    The events are read twice, so that memory does not grow with them: first for the stims, on
    which every position depends, and then to convert them.
    """

    def __init__(
        self,
        raw6: PathLike,
        aspect: Any = None,
        scst: PathLike | None = None,
        *,
        band: str | None = None,
        ssd: PathLike | None = None,
        temperature: Any = None,
        threads: int | None = None,
        progress: bool = True,
    ) -> None:
        self._raw6 = file = Raw6(raw6)
        self.number, self.band_name, self.length = file.number, file.band_name, file.length
        self.path, self.simulated = file.path, file.simulated
        if band is not None and get_band(band).name != self.band_name:
            raise ValueError(f"band is {band!r}, but {file.path} holds {self.band_name} events")
        if not self.length:
            raise ValueError(f"{file.path} holds no events; the detector may have been off")
        warn_if_late(self.number)
        self._threads, self._progress = _thread_count(threads), progress
        self._electronics = el.electronics_of(self.band_name, self.number)
        self._ssd = None if ssd is None else Path(ssd).expanduser()
        if self._ssd is not None and not self._ssd.is_file():
            check_writable(self._ssd, overwrite=False)

        found_aspect, found_scst = find_companions(file.path, self.number)
        scst = found_scst if scst is None else check_readable(scst)
        self._temperature = (
            spacecraft.fuv_temperature(scst, temperature, self.number)
            if self.band_name == "FUV"
            else None
        )
        if aspect is None:
            aspect = found_aspect or self._aspect_from_mast()
        self.aspect = load_aspect(aspect, self.number)
        self.span = intervals.merge(self.aspect.seconds)
        self._tally: EventTally | None = None
        self._detector: Detector | None = None

    def _aspect_from_mast(self) -> Any:
        from .._mast.client import Galex

        log.info("no asprta file lies beside %s, so the aspect comes from MAST", self.path)
        try:
            return Galex.query_aspect(self.number)
        except MastError as error:
            raise MastError(
                f"no aspect was given or found beside {self.path}, and MAST did not supply "
                f"it: {error}"
            ) from None

    def blocks(self, scratch: Path | None = None) -> Generator[Columns, None, None]:
        """Every event, in file order, as arrays that the caller may keep.

        Given a ``scratch`` folder with room to spare, a gzipped file is inflated only once.
        """
        return self.processed(lambda block: block, scratch)

    def processed(
        self,
        then: Callable[[Columns], _Result],
        scratch: Path | None = None,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Generator[_Result, None, None]:
        """What ``then`` makes of each of `blocks`, in the thread that has it in its cache.

        ``meanwhile`` is called during the first pass over the file.
        """
        tally, untimed = EventTally(), 0
        label = f"Eclipse {self.number} {self.band_name}"
        with (
            Progress(label, self.length * (1 + _SCAN_COST), self._progress) as progress,
            open_spool(self._raw6, scratch) as spool,
        ):
            setup = self._prepare(progress, spool, meanwhile)

            def convert(packets: Packets) -> tuple[_Result, int, int]:
                t, repaired = self._times(packets.t)
                block = _convert(packets._replace(t=t), setup)
                tally.add(t, block["flag"])
                return then(block), len(t), repaired

            with closing(self._map_blocks(convert, spool)) as results:
                for block, events, repaired in results:
                    untimed += repaired
                    progress.advance(events)
                    yield block
        if untimed:
            warn(
                f"{untimed:,} events in {self.path} have no usable time; they are given "
                "that of the first aspect record, and no sky position"
            )
        self._tally = tally
        if not len(self.observation().good_time):
            warn(f"no event in {self.path} is good, so there is no exposure; see the flags")

    def observation(self) -> Observation:
        """The good time, load and pointing, once `blocks` has been exhausted."""
        if self._tally is None:
            raise RuntimeError("the observation is known only once every block has been read")
        open_time, load = self._tally.result()
        return replace(self.planned(), open_time=open_time, load=load)

    def planned(self) -> Observation:
        """What the pointing alone gives: an observation that was open throughout."""
        footprint = (Patch(EVERYWHERE, self.span),)
        return Observation(
            self.band_name, footprint, self.aspect, self.span, Load.empty(), detector=self._detector
        )

    def provenance(self) -> dict[str, Any]:
        """The part of a photon list's ``meta`` that is known before its events."""
        plain = {"band": self.band_name, "source": self.path.name, "eclipse": self.number}
        return plain | ({"simulated": True} if self.simulated else {}) | {"steps": ["from_raw6"]}

    def meta(self) -> dict[str, Any]:
        """A photon list's ``meta``, once `blocks` has been exhausted."""
        calibration = Calibration(has_hotspot_events=True)
        return {"observation": self.observation(), "calibration": calibration} | self.provenance()

    def _map_blocks(self, work: Callable[[Packets], Any], spool: Spool | None) -> Any:
        """The results for each block in order, with reading and working ahead of the caller."""
        with (
            closing(self._raw6.blocks(_BLOCK) if spool is None else spool.blocks()) as source,
            ThreadPool(1) as reader,
            ThreadPool(self._threads) as workers,
        ):
            starts = range(0, self.length, _BLOCK)
            blocks = reader.map_ahead(lambda _: next(source), starts, 2)
            yield from workers.map_ahead(work, blocks, self._threads + 1)
            next(source, None)  # on to the checksum

    def _is_timed(self, t: Array) -> Array:
        """Whether times are near enough to the aspect's to be believed."""
        first, last = self.aspect.t[[0, -1]]
        return np.asarray((t > first - SECONDS_PER_DAY) & (t < last + SECONDS_PER_DAY))

    def _times(self, stored: Array) -> tuple[Array, int]:
        """Snapped times, and how many were unusable. Those get a time that has no aspect."""
        with np.errstate(all="ignore"):
            t = clock.snap(stored)
        if self._is_timed(np.array([t.min(), t.max()])).all():
            return t, 0
        untimed = ~self._is_timed(t)
        t[untimed] = self.aspect.t[0]
        return t, int(untimed.sum())

    def _prepare(
        self, progress: Progress, spool: Spool | None, meanwhile: Callable[[], None]
    ) -> "Setup":
        """Scan the file for stims, while the calibration and the compiled code load."""
        with ThreadPool(1) as aside:
            scan = aside.submit(self._scan, progress, spool)
            setup, offset = on_callers_thread(self._load)
            meanwhile()
            found = aside.result(scan)
        span = self.aspect.t[[0, -1]]
        anomaly, distortion = on_callers_thread(
            lambda: solve_drift(found, self.band_name, self.number, offset, self._ssd, span)
        )
        return setup._replace(anomaly=anomaly, distortion=distortion)

    def _load(self) -> tuple["Setup", tuple[float, float]]:
        """All that does not depend on the stims, and the offset of the whole image."""
        grids = corrections.load_grids(self.band_name)
        self._check_calibration()
        offset = (
            (0.0, 0.0)
            if self._temperature is None
            else corrections.fuv_offset(self.number, self._temperature)
        )
        from .kernel import Setup

        pointing = spacecraft.pointing_of(self.aspect)
        blanks = corrections.no_anomaly(), corrections.no_distortion()
        setup = Setup(self._electronics, grids, pointing, *blanks)
        _convert(NO_PACKETS, setup)  # loads the compiled code, or compiles it
        return setup, offset

    def _check_calibration(self) -> None:
        self._detector = corrections.invented_detector(self.band_name)
        if self._detector is not None and not self.simulated:
            warn(
                f"the calibration files are the simulator's, but {self.path} is not "
                "simulated, so positions and rates will be wrong; change conf.calibration_dir"
            )

    def _scan(self, progress: Progress, spool: Spool | None) -> Stims:
        """The first pass: find the stims, and prove the file whole and the aspect its own."""
        find, parts, covered = StimFinder(self._electronics), [], False
        seconds = self.span
        blocks = self._map_blocks(lambda packets: packets, None)  # to inflate in another thread
        with np.errstate(invalid="ignore"), closing(blocks):
            for packets in blocks:
                if spool is not None:
                    spool.add(packets)
                found = find(packets)
                parts.append(found.take(self._is_timed(found.t)))
                covered = covered or bool(intervals.contains(seconds, packets.t).any())
                progress.advance(len(packets.t) * _SCAN_COST)
        if not covered:
            raise ValueError(
                f"the aspect, from {seconds[0, 0]:.0f} to {seconds[-1, 1]:.0f} GALEX seconds, does "
                f"not overlap the events in {self.path}, which end at {packets.t[-1]:.0f}; "
                f"give the aspect of eclipse {self.number}"
            )
        return Stims.concatenate(parts)


def _convert(packets: Packets, setup: "Setup") -> Columns:
    from .kernel import convert

    block = {
        name: packets.t if name == "time" else np.empty(len(packets.t), dtype)
        for name, dtype in COLUMNS.items()
    }
    compiled(convert)(packets.octets, setup, tuple(block.values()))
    return block


def _thread_count(threads: Any) -> int:
    if threads is None:
        return min(usable_cores(), _MOST_THREADS)
    if (
        isinstance(threads, bool)
        or not isinstance(threads, int | np.integer)
        or not 0 < threads <= 64
    ):
        raise ValueError(f"threads must be a whole number from 1 to 64, got {threads!r}")
    return int(threads)
